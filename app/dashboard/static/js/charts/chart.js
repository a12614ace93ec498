/** The one module that sets up uPlot: a chart that fits its card and is read by mouse or keys. */

import { fill, h } from "../dom.js";
import { drawMarks } from "./marks.js";
import { faded, GRID, MUTED } from "./palette.js";

const { uPlot } = globalThis;
const HEIGHT = 264;

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {string} colour
 * @property {(number | null)[]} values One for each x.
 * @property {"line" | "bars" | "dots"} [shape] `dots` is a line with its points marked.
 * @property {boolean} [dashed]
 * @property {[number[], number[]]} [band] Its low and high edges.
 */

/**
 * @typedef {object} Axis
 * @property {string} label
 * @property {(value: number) => string} tick
 * @property {[number, number]} [range]
 * @property {number[]} [steps] The distances between ticks to choose from.
 * @property {boolean} [log]
 */

/**
 * @param {object} spec
 * @param {Axis & {values: number[], name?: (index: number) => string}} spec.x
 * @param {Axis & {format?: (value: number) => string}} spec.y
 * @param {Series[]} spec.series
 * @param {import("./marks.js").Mark[]} [spec.marks]
 * @param {boolean} [spec.legend] By default, where there are several series.
 */
export function chart(spec) {
  const { x, y, series, legend = series.length > 1 } = spec;
  const readout = h("div.readout", { hidden: true, "aria-live": "polite" });
  const label = `${y.label} by ${x.label.toLowerCase()}. The arrow keys read out its values.`;
  const frame = h("div.plot", { tabIndex: 0, role: "group", "aria-label": label });
  const edges = series.flatMap(({ band }) => band ?? []);
  const data = [x.values, ...series.map(({ values }) => values), ...edges];

  let plot;
  new ResizeObserver(([{ contentRect }]) => {
    // A chart that has left the page is taken down, since uPlot keeps a list of the live ones.
    plot?.destroy();
    plot = null;
    if (!contentRect.width) return;
    plot = new uPlot(optionsOf(spec, Math.floor(contentRect.width), readout), data, frame);
    plot.over.append(readout);
  }).observe(frame);
  frame.style.height = `${HEIGHT}px`;
  frame.onkeydown = (event) => plot && moveCursor(plot, event);
  frame.onblur = () => plot?.setCursor({ left: -10, top: -10 });
  return h("div.chart", {}, frame, legend && legendOf(series));
}

export const swatch = (colour, dashed = false) =>
  h(dashed ? "span.swatch.dashed" : "span.swatch", { style: { color: colour } });

const legendOf = (series) =>
  h(
    "ul.legend",
    {},
    series.map((one) => h("li", {}, swatch(one.colour, one.dashed), one.name)),
  );

function optionsOf(spec, width, readout) {
  const { x, y, series, marks = [] } = spec;
  const banded = series.filter(({ band }) => band);
  const edge = { width: 0, points: { show: false } };
  const firstEdge = (at) => 1 + series.length + 2 * at;
  return {
    width,
    height: HEIGHT,
    padding: [12, 18, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: {
      x: { time: false, range: x.range && (() => x.range) },
      y: { distr: y.log ? 3 : 1, range: y.range && (() => y.range) },
    },
    axes: [
      {
        ...axisOf(x),
        size: 28,
        space: 64,
        grid: { show: false },
        ticks: { stroke: GRID, size: 5 },
      },
      { ...axisOf(y), size: widthOfTicks, space: 36, ticks: { show: false } },
    ],
    series: [{}, ...series.map(styleOf), ...banded.flatMap(() => [edge, edge])],
    bands: banded.map(({ colour }, at) => ({
      series: [firstEdge(at) + 1, firstEdge(at)],
      fill: faded(colour, 0.16),
    })),
    hooks: {
      draw: [(plot) => drawMarks(plot, marks, fontOf(11 * uPlot.pxRatio, 600))],
      setCursor: [(plot) => readOut(plot, spec, readout)],
    },
  };
}

const fontOf = (size, weight = 400) =>
  `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;

/** @param {Axis} axis */
function axisOf({ label, tick, steps, log, range }) {
  const decades = () => {
    const [low, high] = range.map((end) => Math.round(Math.log10(end)));
    return Array.from({ length: high - low + 1 }, (_, at) => 10 ** (low + at));
  };
  return {
    label,
    labelSize: 20,
    labelFont: fontOf(12),
    font: fontOf(12),
    stroke: MUTED,
    grid: { stroke: GRID, width: 1 },
    values: (_, ticks) => ticks.map(tick),
    ...(steps && { incrs: steps }),
    ...(log && { splits: decades, filter: (_, ticks) => ticks }),
  };
}

const widthOfTicks = (_, ticks) =>
  14 + 7 * Math.max(2, ...(ticks ?? []).map((tick) => tick.length));

/** @param {Series} series */
function styleOf({ colour, shape = "line", dashed }) {
  const points = { show: shape === "dots", size: 6, fill: colour };
  if (shape !== "bars")
    return { stroke: colour, width: 2, dash: dashed ? [6, 4] : [], points, pxAlign: 0 };
  const paths = uPlot.paths.bars({ size: [1, 60], gap: 1 });
  return { stroke: colour, fill: faded(colour, 0.8), width: 0, paths, points };
}

function readOut(plot, { x, y, series }, readout) {
  const { idx: index, left } = plot.cursor;
  readout.hidden = index === null || left < 0;
  if (readout.hidden) return;
  const format = y.format ?? y.tick;
  const line = ({ name, colour, dashed, values, band }) => {
    const range = band && ` (${band.map((edge) => format(edge[index])).join(" to ")})`;
    const figure = h("b", {}, format(values[index]), range);
    return h("div", {}, swatch(colour, dashed), h("span", {}, name), figure);
  };
  const lines = series.filter(({ values }) => values[index] !== null).map(line);
  fill(readout, h("strong", {}, x.name?.(index) ?? x.tick(x.values[index])), lines);
  readout.classList.toggle("at-left", left > plot.over.clientWidth / 2);
}

function moveCursor(plot, event) {
  const [xs] = plot.data;
  const stride = Math.ceil(xs.length / 80);
  const from = plot.cursor.idx ?? -stride;
  const moves = { ArrowLeft: from - stride, ArrowRight: from + stride, Home: 0, End: xs.length };
  if (!(event.key in moves)) return;
  event.preventDefault();
  const index = Math.min(Math.max(moves[event.key], 0), xs.length - 1);
  plot.setCursor({ left: Math.max(plot.valToPos(xs[index], "x"), 0), top: 1 });
}
