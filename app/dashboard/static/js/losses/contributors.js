/** The card of risk contributions, by obligor, rating or another grouping. */

import { fill, h } from "../dom.js";
import { amountsLike, fixedPercent, level, words } from "../format.js";
import { segmented } from "../ui/controls.js";
import { bar, card, table } from "../ui/panels.js";
import { INTERVALS, withInterval } from "./tables.js";

const SHOWN = 10;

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
  const choices = groupings.map((by) => [by, words(by)]);
  const { confidence, var_interval: sampled } = result.risk[at];
  const order = `By their share of the expected shortfall at ${level(confidence)}.`;
  const head = {
    title: "Largest contributors",
    note: sampled ? `${order} ${INTERVALS}` : order,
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
  const loss = amountsLike(rows.map(shortfall));
  const exposure = amountsLike(rows.map((row) => row.exposure));
  const share = (row) =>
    bar(shortfall(row) / shortfall(rows[0]), fixedPercent(1)(shortfall(row) / total));
  const measure = (key) => (row) => withInterval(loss, row[key][at], row[`${key}_interval`]?.[at]);
  const columns = [
    {
      title: words(by),
      cell: (row) => row.key ?? h("em", {}, by === "factor" ? "No factor" : "None"),
    },
    { title: "Exposure", cell: (row) => exposure(row.exposure) },
    { title: "Expected loss", cell: (row) => loss(row.expected_loss) },
    { title: "VaR", cell: measure("var") },
    { title: "Shortfall", cell: measure("expected_shortfall") },
    { title: "Share of shortfall", cell: share },
  ];
  return table("Largest contributors", columns, rows);
}
