/** The cards of tranches: at the horizon, and year by year. */

import { swatch } from "../charts/chart.js";
import { fill, h } from "../dom.js";
import { amount, amountsLike, level, MISSING, percent, plural } from "../format.js";
import { segmented } from "../ui/controls.js";
import { card, table } from "../ui/panels.js";
import { INTERVALS, withInterval } from "./tables.js";

const MEASURES = { expected_loss: "Expected loss", hit_probability: "Probability of a hit" };
const NEGLIGIBLE = 1e-6;

const chance = (value) =>
  value > 0 && value < NEGLIGIBLE ? `<${percent(NEGLIGIBLE)}` : percent(value);
const figureOf = (tranche, key) => withInterval(chance, tranche[key], tranche[`${key}_interval`]);

/** A row for each tranche of each run, with those of the same bounds together. */
function rowsOf(runs) {
  const rows = runs.flatMap((run) =>
    (run.result.tranches ?? []).map((tranche, at) => ({ ...tranche, run, at })),
  );
  return rows.toSorted((a, b) => a.attachment - b.attachment || a.detachment - b.detachment);
}

const nameColumns = (runs) => [
  { title: "Tranche", cell: (row) => `${level(row.attachment)} to ${level(row.detachment)}` },
  runs.length > 1 && {
    title: "Result",
    text: true,
    cell: ({ run }) => [swatch(run.colour), run.name],
  },
];

const intervalsNote = (rows) => (rows.some((row) => row.expected_loss_interval) ? INTERVALS : "");

/** @param {import("./report.js").Run[]} runs */
export function tranchesCard(runs) {
  const rows = rowsOf(runs);
  if (!rows.length) return null;
  const title = "Tranches";
  const format = amountsLike(rows.map((row) => row.detachment_amount));
  const columns = [
    ...nameColumns(runs),
    { title: "From a loss of", cell: (row) => format(row.attachment_amount) },
    { title: "Up to", cell: (row) => format(row.detachment_amount) },
    ...Object.entries(MEASURES).map(([key, title]) => ({
      title,
      cell: (row) => figureOf(row, key),
    })),
  ];
  const totals = [...new Set(rows.map((row) => amount(row.total_exposure)))].join(" or ");
  const base = runs[0].result.loss === "count" ? `${totals} obligors` : `an exposure of ${totals}`;
  const note =
    `Layers of the loss on ${base}. The expected loss is a share of the tranche's size, and a hit` +
    ` is any loss to it. ${intervalsNote(rows)}`;
  return card({ title, note }, table(title, columns, rows));
}

/**
 * Null where no run has tranches at two dates.
 * @param {import("./report.js").Run[]} runs
 * @param {{trancheMeasure?: string}} choice Keeps the reader's choice between drawings.
 */
export function tranchesByYearCard(runs, choice) {
  const rows = rowsOf(runs.filter(({ result }) => result.term_structure?.length > 1));
  if (!rows.length) return null;
  const title = "Tranches by year";
  const horizons = rows.flatMap(({ run }) => run.result.term_structure.map((one) => one.horizon));
  const years = [...new Set(horizons)].sort((a, b) => a - b);
  const body = h("div");
  const show = (key) => {
    choice.trancheMeasure = key;
    const cell = ({ run, at }, year) => {
      const measures = run.result.term_structure.find((one) => one.horizon === year);
      return measures?.tranches ? figureOf(measures.tranches[at], key) : MISSING;
    };
    const byYear = years.map((year) => ({
      title: plural(year, "year"),
      cell: (row) => cell(row, year),
    }));
    fill(body, table(title, [...nameColumns(runs), ...byYear], rows));
  };
  show(choice.trancheMeasure ?? "expected_loss");
  const tools = segmented("Measure", Object.entries(MEASURES), choice.trancheMeasure, show);
  return card({ title, note: `By the end of each year. ${intervalsNote(rows)}`, tools }, body);
}
