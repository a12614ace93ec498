/** A transition matrix as a coloured table, which a screen reader can read too. */

import { h } from "../dom.js";
import { fixed } from "../format.js";
import { colourOf, faded, TAIL } from "./palette.js";

const DECADES = 4;
const MAX_ROOMY_COLUMNS = 16;

/**
 * @param {string[]} from
 * @param {string[]} to With one more than `from`, the last is default.
 * @param {number[][]} matrix
 */
export function heatMap(from, to, matrix) {
  const cell = (probability, column) => {
    // On a linear scale only the diagonal would show.
    const depth = Math.max(1 + Math.log10(probability) / DECADES, 0) ** 2;
    const colour = column === from.length ? TAIL : colourOf(0);
    const style = { background: faded(colour, depth), color: depth > 0.8 ? "#fff" : "" };
    const text = probability > 0 && probability < 5e-5 ? "<0.01" : fixed(2)(100 * probability);
    return probability === 0 ? h("td.zero", {}, "0") : h("td", { style }, text);
  };
  const head = ["From \\ to", ...to].map((name) => h("th", { scope: "col" }, name));
  const rows = matrix.map((row, at) =>
    h("tr", {}, h("th", { scope: "row" }, from[at]), row.map(cell)),
  );
  const parts = [h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows)];
  // A notched scale must fit a laptop too, or default, the last column, is cut off.
  const kind = to.length > MAX_ROOMY_COLUMNS ? "table.heat.dense" : "table.heat";
  return h("div.scrolls", {}, h(kind, { "aria-label": "Transition matrix" }, parts));
}
