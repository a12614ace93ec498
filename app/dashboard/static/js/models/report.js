/** The report on a stored model. */

import { matrixCard } from "../fits/charts.js";
import { fixed, number, plural, whole } from "../format.js";
import { viewLink } from "../ui/controls.js";
import { bar, card, facts, table, tiles } from "../ui/panels.js";
import { correlationsCard } from "./correlations.js";
import { dependenceOf } from "./dependence.js";
import { factorsOf, kindOf } from "./traits.js";

/** @returns {Promise<import("../data/contents.js").Contents>} */
export async function modelContents(model) {
  const { id, kind, ratings, sectors, period, asset_correlation: correlation } = model;
  const factors = factorsOf(model);
  const between = model.factor_correlation ?? model.sector_correlation;
  const given = correlation === "basel" ? "Basel's" : correlation ? "Several" : "By loadings";
  // The variances have a card of their own.
  const dependence = dependenceOf({ ...model, sector_variances: undefined });
  return {
    next: viewLink("Compute losses", "losses", { model: id }),
    figures: tiles([
      ["Kind", kindOf(model)],
      ratings.length
        ? ["Ratings", whole(ratings.length)]
        : ["Ratings", "None", "Positions need a PD"],
      sectors && ["Sectors", whole(sectors.length)],
      factors.length > 0 && [kind === "factor" ? "Factors" : "Sectors", whole(factors.length)],
      ["Period", plural(period, "year")],
      kind === "factor" && [
        "Asset correlation",
        typeof correlation === "number" ? fixed(3)(correlation) : given,
      ],
    ]),
    cards: [
      dependence.length > 0 && card({ title: "Dependence" }, facts(dependence)),
      Array.isArray(between) && correlationsCard(sectors ?? factors, between),
      model.sector_variances && variancesCard(model.sector_variances),
      ratings.length > 0 && (await matrixCard(model)),
    ],
  };
}

function variancesCard(variances) {
  const title = "Sectors";
  const largest = Math.max(...Object.values(variances)) || 1;
  const shown = [
    { title: "Sector", cell: ([name]) => name },
    { title: "Standard deviation", cell: ([, variance]) => fixed(3)(Math.sqrt(variance)) },
    { title: "Variance", cell: ([, variance]) => bar(variance / largest, number(variance)) },
  ];
  const note = "Each sector's factor has a mean of 1, and multiplies its obligors' default rates.";
  return card({ title, note }, table(title, shown, Object.entries(variances)));
}
