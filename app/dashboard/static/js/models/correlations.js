/** The card of a correlation matrix. A large one is shown a block at a time. */

import { correlationMap } from "../charts/heat-map.js";
import { fill, h } from "../dom.js";
import { select } from "../ui/controls.js";
import { card } from "../ui/panels.js";

const BLOCK = 20;

/** @param {string[]} factors Without names, the factors are numbered. */
export function correlationsCard(factors, matrix) {
  const names = matrix.map((_, at) => factors[at] ?? String(at + 1));
  const blocks = Array.from({ length: Math.ceil(names.length / BLOCK) }, (_, at) => {
    const [first, last] = [at * BLOCK + 1, Math.min((at + 1) * BLOCK, names.length)];
    return [String(first - 1), `${first} to ${last}`];
  });
  const [rows, columns] = ["Rows", "Columns"].map((label) => {
    const choices = blocks.map(([start, text]) => [start, `${label} ${text}`]);
    return select(choices, { "aria-label": label, onchange: draw });
  });
  const body = h("div");

  function draw() {
    const block = ({ value }, all) => all.slice(Number(value), Number(value) + BLOCK);
    const cells = block(rows, matrix).map((row) => block(columns, row));
    fill(body, correlationMap(block(rows, names), block(columns, names), cells));
  }

  draw();
  const note = "Blue factors move together, and orange ones against each other.";
  return card({ title: "Correlations", note, tools: blocks.length > 1 && [rows, columns] }, body);
}
