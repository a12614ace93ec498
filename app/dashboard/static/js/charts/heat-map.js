/** Matrices as coloured tables, which a screen reader can read too. */

import { h } from "../dom.js";
import { fixed } from "../format.js";
import { colourOf, faded, TAIL } from "./palette.js";

const DECADES = 4;
const MAX_ROOMY_COLUMNS = 16;
const MAX_LETTERS_ACROSS = 100;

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
  return colouredTable("Transition matrix", ["From \\ to", ...to], from, matrix, cell);
}

/** A block of a correlation matrix, with the names of its rows and columns. */
export function correlationMap(rows, columns, matrix) {
  const cell = (correlation) => {
    const depth = Math.abs(correlation);
    const background = faded(correlation < 0 ? TAIL : colourOf(0), depth);
    const style = { background, color: depth > 0.8 ? "#fff" : "" };
    return h("td", { style }, fixed(2)(correlation));
  };
  const map = colouredTable("Correlations", ["Factor", ...columns], rows, matrix, cell);
  map.firstChild.classList.toggle("upright", columns.join("").length > MAX_LETTERS_ACROSS);
  return map;
}

function colouredTable(label, titles, names, matrix, cell) {
  const head = titles.map((name) => h("th", { scope: "col" }, name));
  const rows = matrix.map((row, at) =>
    h("tr", {}, h("th", { scope: "row" }, names[at]), row.map(cell)),
  );
  const parts = [h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows)];
  // A notched scale must fit a laptop too, or default, the last column, is cut off.
  const kind = titles.length - 1 > MAX_ROOMY_COLUMNS ? "table.heat.dense" : "table.heat";
  return h("div.scrolls", {}, h(kind, { "aria-label": label }, parts));
}
