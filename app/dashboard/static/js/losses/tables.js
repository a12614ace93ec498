/** The tiles and tables that show loss results' risk measures. */

import { swatch } from "../charts/chart.js";
import { h } from "../dom.js";
import { amount, amountsLike, fixedPercent, level, percent, whole, words } from "../format.js";
import { METHODS } from "../terms.js";
import { card, facts, table, tiles } from "../ui/panels.js";

/** A number format with one unit for all of these results' measures. */
const formatOf = (results) =>
  amountsLike(results.flatMap(({ risk }) => risk.map((one) => one.expected_shortfall)));

const span = (format, interval) => interval?.map(format).join(" to ");

export const withInterval = (format, value, interval) => [
  format(value),
  interval && h("small", {}, span(format, interval)),
];

/** The amount of which losses are shown as shares: what is drawn, plus undrawn × CCF. */
export const exposureOf = ({ exposure, undrawn = 0 }) => exposure + undrawn;

/** @param {number} [exposure] The exposure at risk, to show losses as shares of it. */
export function headlineTiles(result, at, exposure) {
  const format = formatOf([result]);
  const risk = result.risk[at];
  const base = result.assumptions?.left_out.length ? "exposure at risk" : "exposure";
  const tile = (label, value, interval) => {
    const share = exposure ? `${fixedPercent(2)(value / exposure)} of ${base}` : undefined;
    return [label, format(value), interval ? `95% CI ${span(format, interval)}` : share];
  };
  const confidence = level(risk.confidence);
  return tiles([
    tile("Expected loss", result.expected_loss, result.expected_loss_interval),
    tile("Standard deviation", result.standard_deviation, result.standard_deviation_interval),
    tile(`VaR ${confidence}`, risk.var, risk.var_interval),
    tile(
      `Expected shortfall ${confidence}`,
      risk.expected_shortfall,
      risk.expected_shortfall_interval,
    ),
    tile(`Economic capital ${confidence}`, risk.economic_capital),
  ]);
}

/** VaR, shortfall and capital as columns, for rows from which `riskOf` takes one level. */
function riskColumns(format, riskOf, suffix = "") {
  const column = (title, key) => ({
    title: title + suffix,
    cell: (row) => withInterval(format, riskOf(row)[key], riskOf(row)[`${key}_interval`]),
  });
  return [
    column("VaR", "var"),
    column("Shortfall", "expected_shortfall"),
    column("Capital", "economic_capital"),
  ];
}

export const INTERVALS = "Under a sampled figure is its 95% interval.";

const UNCONDITIONAL =
  "With nothing held fixed all economies count, so that tail can exceed a bad scenario's.";

export function levelsCard(result) {
  const title = "Risk by confidence level";
  const sampled = result.risk.some((risk) => risk.var_interval);
  const columns = [
    { title: "Confidence", cell: (risk) => level(risk.confidence) },
    ...riskColumns(formatOf([result]), (risk) => risk),
  ];
  const note = `Capital is VaR less the expected loss. ${sampled ? INTERVALS : ""}`;
  return card({ title, note }, table(title, columns, result.risk));
}

/** @param {import("./report.js").Run[]} runs */
export function comparisonTable(runs, at) {
  const results = runs.map(({ result }) => result);
  const format = formatOf(results);
  const confidence = level(results[0].risk[at].confidence);
  const methodOf = ({ result }) => METHODS[result.method] ?? "Mixture";
  const columns = [
    { title: "Result", cell: ({ name, colour }) => [swatch(colour), name] },
    runs.some((run) => !run.name.includes(methodOf(run))) && {
      title: "Method",
      text: true,
      cell: methodOf,
    },
    {
      title: "Expected loss",
      cell: ({ result }) =>
        withInterval(format, result.expected_loss, result.expected_loss_interval),
    },
    { title: "Std. deviation", cell: ({ result }) => format(result.standard_deviation) },
    ...riskColumns(format, ({ result }) => result.risk[at], ` ${confidence}`),
    results.some((result) => result.expected_credit_loss) && {
      title: "Lifetime ECL",
      cell: ({ result }) => format(result.expected_credit_loss?.lifetime),
    },
  ];
  const isFixed = results.flatMap(({ assumptions }) => (assumptions ? !!assumptions.scenario : []));
  const notes = [
    results.some(({ risk }) => risk[at].var_interval) && INTERVALS,
    new Set(isFixed).size > 1 && UNCONDITIONAL,
  ].filter(Boolean);
  const note = notes.length > 0 && h("p.note", {}, notes.join(" "));
  return h("section.card.flush", {}, table("Results side by side", columns, runs), note);
}

export function accuracyCard({ method, accuracy, provenance }) {
  const optional = (value, format) => (value === undefined ? undefined : format(value));
  const count = optional(accuracy.scenario_count, (number) => `, ${whole(number)}`) ?? "";
  const rounded = accuracy.losses_rounded ? ", rounded" : "";
  return card(
    { title: "How it was computed" },
    facts([
      ["Method", METHODS[method]],
      ["Scenarios", optional(accuracy.scenarios, (kind) => words(kind) + count)],
      ["Paths", optional(accuracy.paths, whole)],
      ["Importance sampling", accuracy.importance_sampling && "Yes"],
      ["Widest interval", optional(accuracy.relative_error, (error) => `±${percent(error)}`)],
      ["Approximation error", optional(accuracy.approximation_error, percent)],
      ["Loss grid", optional(accuracy.loss_step, (step) => `Steps of ${amount(step)}${rounded}`)],
      ["Probability left out", accuracy.dropped_mass > 0 && accuracy.dropped_mass.toExponential(1)],
      ["Seed", accuracy.scenarios === "sampled" && String(provenance.seed)],
      ["Portfolio hash", h("code", {}, provenance.portfolio_hash.slice(0, 12))],
      ["Model hash", h("code", {}, provenance.model_hash.slice(0, 12))],
    ]),
  );
}
