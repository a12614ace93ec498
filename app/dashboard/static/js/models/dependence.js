/** How a factor model or CreditRisk+ ties obligors together, in words. */

import { number, plural } from "../format.js";

const MAX_NAMED = 6;

function listing(texts) {
  const rest = texts.length - MAX_NAMED;
  return texts.slice(0, MAX_NAMED).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

const pairs = (numbers) =>
  listing(Object.entries(numbers ?? {}).map(([name, value]) => `${name} ${number(value)}`));

function betweenFactors(given = 0) {
  if (typeof given !== "number") return "By a matrix";
  return given ? `${number(given)} for every pair` : "None: they are independent";
}

function systematicShare(given) {
  if (given === undefined) return "What the loadings explain";
  if (given === "basel") return "Basel's formula";
  return typeof given === "number" ? number(given) : "By rating";
}

/**
 * Labelled facts about all in which a model departs from one Gaussian factor that is drawn anew.
 * @param {any} model A stored model, or one that a request spells out.
 * @returns {[string, string][]}
 */
export function dependenceOf(model) {
  const { factors, autocorrelation, degrees_of_freedom: degrees } = model;
  const statements = [
    ["Factors", factors && listing(factors)],
    [
      "Correlation between factors",
      factors?.length > 1 && betweenFactors(model.factor_correlation ?? undefined),
    ],
    ["Asset correlation", factors && systematicShare(model.asset_correlation ?? undefined)],
    ["Sector variances", pairs(model.sector_variances)],
    ["Loadings by tag", pairs(model.factor_tags)],
    ["Autocorrelation", autocorrelation && `${number(autocorrelation)} from one year to the next`],
    ["Copula", model.copula === "t" && `Student's t, ${plural(degrees, "degree")} of freedom`],
  ];
  return statements.filter(([, text]) => text);
}
