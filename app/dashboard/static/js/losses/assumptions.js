/** The cards that list the assumptions of results, and those in which several results differ. */

import { swatch } from "../charts/chart.js";
import { h } from "../dom.js";
import { amount, dotted, percent, plural, whole, words } from "../format.js";
import { dependenceOf } from "../models/dependence.js";
import { LEFT_OUT, LGD_MODELS, LOSSES, METHODS, REPAYMENTS } from "../terms.js";
import { card, facts, table } from "../ui/panels.js";

const orOwn = (format) => (value) => (value === "position" ? "Each position's own" : format(value));

const FALLBACKS = {
  lgd: ["LGD where none is given", percent],
  unrated: ["Unrated taken as"],
  rating_map: ["Ratings mapped"],
  ratings_merged: ["Ratings merged"],
  ratings_by_letter: ["Ratings taken by their letters"],
  rating_over_pd: ["Rating used, not the PD"],
  rating_for_missing_pd: ["Rating used for want of a PD"],
  own_pd: ["Own PD used"],
  sector_map: ["Sectors mapped"],
  lifetime: ["Lifetime where no maturity is given", (years) => plural(years, "year")],
  lifetime_cut: ["Lifetime cut to", (years) => plural(years, "year")],
  exchange_rates: ["Exchange rates", orOwn(textOf)],
  currency: ["Currency where none is given"],
  ccf: ["CCF where none is given", percent],
  repayment: ["Repayment where none is given", (repayment) => REPAYMENTS[repayment]],
  bullet_without_maturity: ["Not amortising, for want of a maturity"],
  past_maturity: ["Overdue, and still at risk"],
};
const OPTIONS = {
  loss: ["Loss", (loss) => LOSSES[loss]],
  horizon: ["Horizon", (years) => plural(years, "year")],
  scenario: ["Scenario's path", pathOf],
  lgd_model: ["LGD model", (name) => LGD_MODELS[name]],
  discount_rate: ["Discount rate", orOwn(percent)],
  as_of: ["Start date"],
  variable_map: ["Variables mapped"],
};
/** Options that are not listed, since the fallbacks and left-out positions show their effect. */
const SHOWN_BY_EFFECT = [
  ...["lgd", "unrated", "rating_map", "sector_map"],
  ...["currency", "exchange_rates", "ccf", "repayment"],
];

function textOf(value) {
  if (Array.isArray(value)) return value.map(textOf).join(", ");
  if (typeof value !== "object") return String(value);
  const pairs = Object.entries(value).map(([key, one]) => `${key || "none"} → ${textOf(one)}`);
  return pairs.join(", ");
}

function pathOf({ factor, tendency }) {
  if (!factor) return textOf(tendency);
  if (!Array.isArray(factor)) {
    const paths = Object.entries(factor).map(([name, path]) => `${name}: ${textOf(path)}`);
    return paths.join("; ");
  }
  if (factor.every((value) => value === 0)) return "0 throughout: median periods, not average ones";
  return factor.map(textOf).join(typeof factor[0] === "object" ? "; " : ", ");
}

const extent = ({ positions, exposure, undrawn, hedged }) =>
  `${plural(positions, "position")}, exposure ${amount(exposure)}` +
  (undrawn ? `, undrawn × CCF ${amount(undrawn)}` : "") +
  (hedged ? `, hedged ${amount(hedged)}` : "");

/** @returns {Map<string, string>} A run's assumptions in words, by their labels. */
function statementsOf({ result: { assumptions: said }, model }) {
  const told = (known, name, value) => {
    const [label, format = textOf] = known[name] ?? [words(name)];
    return [label, value === undefined ? "" : format(value)];
  };
  const options = Object.entries(said.options).filter(([name]) => !SHOWN_BY_EFFECT.includes(name));
  const statements = [
    ["Portfolio", said.portfolio],
    ["Model", said.model],
    ...(model ? dependenceOf(model) : []),
    ["Scenario", said.scenario],
    ["Currency", said.currency],
    ["Amounts in", said.amount_unit],
    ["Rating scale", said.rating_scale && words(said.rating_scale)],
    ...options.map(([name, value]) => told(OPTIONS, name, value)),
    ["At risk", extent(said)],
    ...said.fallbacks.map((fallback) => {
      const [label, value] = told(FALLBACKS, fallback.kind, fallback.value);
      return [label, dotted(value, extent(fallback))];
    }),
    ...said.left_out.map((part) => [
      `Left out: ${LEFT_OUT[part.cause] ?? part.cause}`,
      extent(part),
    ]),
  ];
  return new Map(statements.filter(([, text]) => text));
}

/** How a result was computed, in words. It may be all that sets two results apart. */
const methodStatementsOf = ({ method, accuracy, provenance }) => [
  ["Method", METHODS[method]],
  ["Paths", accuracy.paths && whole(accuracy.paths)],
  ["Seed", accuracy.scenarios === "sampled" ? String(provenance.seed) : undefined],
];

/** A weighted mixture has no assumptions of its own, nor has a result of an earlier release. */
const withAssumptions = (runs) => runs.filter(({ result }) => result.assumptions);

/** The labels under which the runs say different things, with what each run says. */
function differences(runs) {
  const said = runs.map(
    (run) => new Map([...statementsOf(run), ...methodStatementsOf(run.result)]),
  );
  const labels = new Set(said.flatMap((one) => [...one.keys()]));
  const rows = new Map([...labels].map((label) => [label, said.map((one) => one.get(label))]));
  const differs = (texts) => new Set(texts).size > 1;
  // Two inputs may bear one name.
  for (const name of ["portfolio", "model", "scenario"]) {
    const hashes = runs.map(({ result }) => result.provenance[`${name}_hash`]?.slice(0, 12));
    if (!differs(rows.get(words(name)))) rows.set(`${words(name)} hash`, hashes);
  }
  return new Map([...rows].filter(([, texts]) => differs(texts)));
}

/** @param {import("./report.js").Run[]} all */
export function differencesCard(all) {
  const runs = withAssumptions(all);
  if (runs.length < 2) return null;
  const title = "How the results differ";
  const rows = [...differences(runs)];
  if (!rows.length) return card({ title, note: "They rest on the same inputs and assumptions." });
  const columns = [
    { title: "Assumption", cell: ([label]) => label },
    ...runs.map(({ name, colour }, at) => ({
      title: [swatch(colour), name],
      text: true,
      cell: ([, texts]) => texts[at] ?? h("em", {}, "None"),
    })),
  ];
  return card({ title }, table(title, columns, rows));
}

/** @param {import("./report.js").Run[]} all */
export function assumptionsCard(all) {
  const runs = withAssumptions(all);
  if (!runs.length) return null;
  const differing = differences(runs);
  const shared = [...statementsOf(runs[0])].filter(([label]) => !differing.has(label));
  const note = runs.length > 1 ? "Those that all results share." : undefined;
  return card({ title: "Assumptions", note }, facts(shared));
}
