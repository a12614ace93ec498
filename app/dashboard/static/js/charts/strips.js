/** Several probabilities over the same periods, as rows of shaded cells. Lines would tangle. */

import { h } from "../dom.js";
import { fixedPercent } from "../format.js";
import { faded, TAIL } from "./palette.js";

const MAX_LABELS = 4;

/**
 * @param {string[]} periods
 * @param {{name: string, values: number[]}[]} series
 */
export function strips(label, periods, series) {
  const cell = (probability, at) => {
    const text = `${periods[at]}: ${fixedPercent(0)(probability)}`;
    const style = { background: faded(TAIL, 0.06 + 0.94 * probability) };
    return h("td", { style, title: text, "aria-label": text });
  };
  const rows = series.map(({ name, values }) =>
    h("tr", {}, h("th", { scope: "row" }, name), values.map(cell)),
  );
  const stride = Math.ceil(periods.length / MAX_LABELS);
  const ticks = periods.map((period, at) => {
    const colSpan = Math.min(stride, periods.length - at);
    return at % stride === 0 && h("td", { colSpan }, colSpan > stride * 0.7 && period);
  });
  const parts = [h("tbody", {}, rows), h("tfoot", {}, h("tr", {}, h("th"), ticks))];
  return h("div.scrolls", {}, h("table.strips", { "aria-label": label }, parts));
}
