/** Who the risk comes from. */

import { fill, h } from "../dom.js";
import { amountsLike, fixedPercent, level, words } from "../format.js";
import { segmented } from "../ui/controls.js";
import { bar, card, table } from "../ui/panels.js";

const SHOWN = 10;
const BUILT_IN = ["position", "obligor", "rating", "sector"];

export const groupingName = (by) => (BUILT_IN.includes(by) ? words(by) : by);

/** @param {{grouping?: string}} choice Keeps the reader's choice between drawings. */
export function contributorsCard(result, at, choice) {
  const groupings = Object.keys(result.contributions ?? {});
  if (!groupings.length) return null;
  const body = h("div");
  const show = (by) => {
    choice.grouping = by;
    fill(body, contributorsTable(result, at, by));
  };
  show(groupings.includes(choice.grouping) ? choice.grouping : groupings[0]);
  const choices = groupings.map((by) => [by, groupingName(by)]);
  const head = {
    title: "Largest contributors",
    note: `By their share of the expected shortfall at ${level(result.risk[at].confidence)}.`,
    tools: segmented("Group by", choices, choice.grouping, show),
  };
  return card(head, body);
}

function contributorsTable(result, at, by) {
  const shortfall = (row) => row.expected_shortfall[at];
  const rows = result.contributions[by]
    .toSorted((a, b) => shortfall(b) - shortfall(a))
    .slice(0, SHOWN);
  const total = result.risk[at].expected_shortfall;
  const column = (title, value) => {
    const format = amountsLike(rows.map(value));
    return { title, cell: (row) => format(value(row)) };
  };
  const share = (row) =>
    bar(shortfall(row) / shortfall(rows[0]), fixedPercent(1)(shortfall(row) / total));
  const columns = [
    { title: groupingName(by), cell: (row) => row.key ?? h("em", {}, "None") },
    column("Exposure", (row) => row.exposure),
    column("Expected loss", (row) => row.expected_loss),
    column("VaR", (row) => row.var[at]),
    column("Shortfall", shortfall),
    { title: "Share of shortfall", cell: share },
  ];
  return table("Largest contributors", columns, rows);
}
