/** What a stored model is, and which options of a request it takes. */

import { LOSSES, METHODS, MODEL_KINDS } from "../terms.js";

const METHODS_WITHOUT_SCENARIOS = {
  creditrisk_plus: ["auto", "exact"],
  multivariate_chain: ["auto", "exact", "monte_carlo"],
};
const METHODS_FOR_RISING_LGDS = ["auto", "conditional_multinomial", "monte_carlo"];

/** The names on which positions have loadings. In CreditRisk+ they are its sectors. */
export const factorsOf = ({ factors, sector_variances: variances }) =>
  factors ?? Object.keys(variances ?? {});

/** A name as the service matches it to a factor: without case, spaces, underscores or `(%)`. */
export const matchingKey = (name) => name.toLowerCase().replace(/[\s_]|\(%\)$/g, "");

/** Stress tests, the expected credit loss and LGDs that rise with defaults all need scenarios. */
export const hasScenarios = ({ kind }) => !Object.hasOwn(METHODS_WITHOUT_SCENARIOS, kind);

export function kindOf({ kind, factors, sectors }) {
  if (kind !== "factor") return MODEL_KINDS[kind];
  return (factors ?? sectors)?.length > 1 ? "Multi-factor" : "One-factor";
}

/** @returns {import("../ui/controls.js").Choices} */
export function methodsOf({ kind }, lgdModel) {
  const usual = lgdModel === "frye_jacobs" ? METHODS_FOR_RISING_LGDS : Object.keys(METHODS);
  return (METHODS_WITHOUT_SCENARIOS[kind] ?? usual).map((name) => [name, METHODS[name]]);
}

/** @returns {import("../ui/controls.js").Choices} */
export function lossesOf({ kind, ratings }) {
  const migrates = kind !== "creditrisk_plus" && ratings.length > 0;
  return Object.entries(LOSSES).filter(([name]) => migrates || name !== "migration");
}
