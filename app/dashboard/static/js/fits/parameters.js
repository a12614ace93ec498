/** The estimates that say how a fitted model's ratings move together. */

import { h } from "../dom.js";
import { fixed, fixedPercent, number, words } from "../format.js";
import { card, table } from "../ui/panels.js";

const CARDS = {
  factor: regression,
  coupled: weights,
  macro_probit: slopes,
  intensity: effects,
  multivariate_chain: leaders,
};

const MAX_LINKS = 20;

/** The card of a model's dependence parameters, or null if it has none. */
export const parametersCard = ({ model, diagnostics }) =>
  CARDS[model.kind]?.(model, diagnostics) ?? null;

const pValue = (p) => (p > 0 && p < 0.001 ? "<0.001" : fixed(3)(p));

function regression(_, { regression: fitted }) {
  if (!fitted) return null;
  const rows = fitted.terms.map((term, at) => ({
    term,
    estimate: fitted.coefficients[at],
    standard_error: fitted.standard_errors[at],
    p_value: fitted.p_values[at],
  }));
  const note = `The covariates explain ${fixedPercent(0)(fitted.r_squared)} of its variance.`;
  return termsCard({ title: "What drives the factor", note }, rows);
}

function effects(_, { coefficients }) {
  const rows = Object.entries(coefficients ?? {}).flatMap(([group, { terms }]) =>
    terms.map((one) => ({ ...one, term: `${words(group)}: ${one.covariate}` })),
  );
  const note = "The change in the logarithm of a group's rates, for one unit of a covariate.";
  return rows.length ? termsCard({ title: "What drives the rates", note }, rows) : null;
}

function termsCard(head, rows) {
  const shown = [
    { title: "Term", cell: (row) => row.term },
    { title: "Coefficient", cell: (row) => number(row.estimate) },
    { title: "Standard error", cell: (row) => number(row.standard_error) },
    { title: "p-value", cell: (row) => pValue(row.p_value) },
  ];
  return card(head, table(head.title, shown, rows));
}

function slopes({ ratings, slopes: values }, { covariates, standard_errors: errors }) {
  const title = "What drives the ratings";
  const byCovariate = covariates.map((name, column) => ({
    title: name,
    cell: (at) => [number(values[at][column]), h("small", {}, number(errors.slopes[at][column]))],
  }));
  const shown = [{ title: "Rating", cell: (at) => ratings[at] }, ...byCovariate];
  const note = "Each slope, and under it its standard error. A positive one worsens ratings.";
  return card({ title, note }, table(title, shown, [...ratings.keys()]));
}

function weights({ ratings, sectors, common_weight: values }) {
  const title = "Common weights";
  const names = sectors ?? ["All sectors"];
  const byRating = ratings.map((rating, row) => ({
    title: rating,
    cell: (at) => fixed(2)(values[row][at]),
  }));
  const shown = [{ title: "Sector", cell: (at) => names[at] }, ...byRating];
  const note = "The probability that an obligor follows the common tendency.";
  return card({ title, note }, table(title, shown, [...names.keys()]));
}

/** Which series of a multivariate chain follow which: the weights that are not zero. */
function leaders({ series, positive_weights: pulls, negative_weights: pushes }) {
  const title = "Who follows whom";
  const links = series.flatMap((follower, row) =>
    series.map((leader, column) => ({
      follower,
      leader,
      pull: pulls[row][column],
      push: pushes?.[row][column] ?? 0,
    })),
  );
  const strength = ({ pull, push }) => pull + push;
  const rows = links
    .filter((link) => link.follower !== link.leader && strength(link) >= 0.005)
    .sort((a, b) => strength(b) - strength(a))
    .slice(0, MAX_LINKS);
  const shown = [
    { title: "Series", cell: (link) => link.follower },
    { title: "Follows", text: true, cell: (link) => link.leader },
    { title: "Towards its grade", cell: (link) => fixed(2)(link.pull) },
    { title: "Away from it", cell: (link) => fixed(2)(link.push) },
  ];
  const note = "The largest weights between series. A series' weights, with its own, add up to 1.";
  return rows.length ? card({ title, note }, table(title, shown, rows)) : null;
}
