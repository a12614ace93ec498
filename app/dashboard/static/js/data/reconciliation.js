/** The total that a file prints, beside what was read of it and what was left out. */

import { fixed, plural } from "../format.js";
import { LEFT_OUT } from "../terms.js";
import { card, table } from "../ui/panels.js";

const inFull = fixed(2);

/** For the summary of a portfolio, or of a matrix whose file has row totals. */
export function reconciliationCard({ reconciliation: total, left_out: parts = [], exposure }) {
  if (!total && !parts.length) return null;
  const place = total?.row
    ? `, in row ${total.row}`
    : total?.column
      ? `, under ${total.column}`
      : "";
  const rows = [
    ["Read", total?.read ?? exposure],
    ...parts.map(({ cause, positions, exposure }) => [
      `Left out: ${LEFT_OUT[cause] ?? cause} (${plural(positions, "position")})`,
      exposure,
    ]),
    total && [`The file's total${place}${total.label ? ` (${total.label})` : ""}`, total.stated],
    total && ["Difference", total.difference],
  ];
  const title = total ? "Against the file's total" : "Left out of the file";
  const verdict = total?.agrees ? "They agree." : "They do not agree: check what was read.";
  const columns = [
    { title: "Rows", cell: ([label]) => label },
    { title: "Sum", cell: ([, sum]) => inFull(sum) },
  ];
  return card({ title, note: total && verdict }, table(title, columns, rows.filter(Boolean)));
}
