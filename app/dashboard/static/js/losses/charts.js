/** The charts of one loss result, or of several over each other. */

import { chart } from "../charts/chart.js";
import { colourOf, INK, TAIL } from "../charts/palette.js";
import { amount, amountsLike, level, number, percent, plural } from "../format.js";
import { LOSSES } from "../terms.js";
import { card } from "../ui/panels.js";
import { cdfAt, histogram, quantile } from "./curve.js";

const BARS = 80;
const LINE_POINTS = 120;
const TAIL_POINTS = 400;

/** @typedef {import("./report.js").Run} Run */

const isSmooth = ({ method }) => method === "normal" || method === "conditional_normal";

/** The range of the loss axis: from where the distributions begin to a little past `ends`. */
function extent(runs, ends) {
  const low = Math.min(0, ...runs.map(({ result }) => quantile(result.distribution, 0.001)));
  const high = Math.max(...ends);
  return [low, high > low ? high + 0.12 * (high - low) : low + 1];
}

/**
 * @param {Run[]} runs
 * @param {number} at Which of the results' confidence levels to mark.
 */
export function distributionCard(runs, at) {
  const results = runs.map(({ result }) => result);
  const ends = results.flatMap(({ risk, distribution }) => [
    risk[at].expected_shortfall,
    quantile(distribution, 0.995),
  ]);
  const curves = results.map(({ distribution }) => distribution);
  const alone = runs.length === 1;
  const bins = histogram(
    curves,
    results.map(isSmooth),
    extent(runs, ends),
    alone ? BARS : LINE_POINTS,
  );
  const confidence = level(results[0].risk[at].confidence);
  const x = {
    label: LOSSES[results[0].loss],
    tick: amount,
    values: bins.centres,
    range: [bins.centres[0] - bins.width / 2, bins.centres.at(-1) + bins.width / 2],
    name: (bin) => [...new Set(bins.spans[bin].map(amount))].join(" to "),
  };
  const y = {
    label: "Probability",
    tick: percent,
    range: [0, 1.08 * Math.max(...bins.masses.flat())],
  };
  const note = `Probability of each step of ${amount(bins.width)}. `;
  return card(
    {
      title: "Distribution",
      note: note + (alone ? `Shaded: beyond VaR ${confidence}.` : `Dashes mark VaR ${confidence}.`),
    },
    chart({ x, y, ...(alone ? barsOf(results[0], at, bins) : linesOf(runs, at, bins)) }),
  );
}

function barsOf({ risk, expected_loss }, at, { spans, masses: [masses] }) {
  const { var: valueAtRisk, expected_shortfall } = risk[at];
  const bars = (colour, beyond) => ({
    name: "Probability",
    shape: "bars",
    colour,
    values: masses.map((mass, bin) => (spans[bin][0] > valueAtRisk === beyond ? mass : null)),
  });
  return {
    legend: false,
    series: [bars(colourOf(0), false), bars(TAIL, true)],
    marks: [
      { x: expected_loss, label: "Expected loss", colour: INK, dashed: true },
      { x: valueAtRisk, label: "VaR", colour: TAIL, shades: true },
      { x: expected_shortfall, label: "Shortfall", colour: TAIL, dashed: true },
    ],
  };
}

function linesOf(runs, at, { masses }) {
  return {
    series: runs.map(({ name, colour }, index) => ({ name, colour, values: masses[index] })),
    marks: runs.map(({ result, colour }) => ({ x: result.risk[at].var, colour, dashed: true })),
  };
}

/** @param {Run[]} runs */
export function tailCard(runs) {
  const risks = runs.flatMap(({ result, colour }) =>
    result.risk.map((risk) => ({ ...risk, colour })),
  );
  const rarest = Math.min(0.01, ...risks.map(({ confidence }) => 1 - confidence));
  const floor = 10 ** Math.floor(Math.log10(rarest) - 0.5);
  const [low, high] = extent(
    runs,
    runs.map(({ result }) => quantile(result.distribution, 1 - floor)),
  );
  const spacing = (high - low) / TAIL_POINTS;
  const losses = Array.from({ length: TAIL_POINTS + 1 }, (_, at) => low + at * spacing);
  const series = runs.map(({ name, colour, result }) => {
    const blur = isSmooth(result) ? Infinity : 0;
    // A logarithm cannot show zero, so the line leaves through the floor.
    const beyond = (loss) => Math.max(1 - cdfAt(result.distribution, loss, blur), floor / 100);
    return { name, colour, values: losses.map(beyond) };
  });
  const marks = risks.map((risk) => ({
    x: risk.var,
    y: 1 - risk.confidence,
    interval: risk.var_interval,
    ...(runs.length > 1
      ? { colour: risk.colour }
      : { colour: TAIL, label: `VaR ${level(risk.confidence)}` }),
  }));
  const sampled = risks.some((risk) => risk.var_interval);
  const format = (chance) => (chance < floor ? `under ${percent(floor)}` : percent(chance));
  return card(
    {
      title: "Tail",
      note: `On a log scale. Dots mark VaR${sampled ? ", with its 95% interval" : " at each level"}.`,
    },
    chart({
      x: {
        label: LOSSES[runs[0].result.loss],
        tick: amount,
        values: losses,
        name: (at) => `More than ${amount(losses[at])}`,
      },
      y: { label: "Exceedance probability", tick: percent, format, log: true, range: [floor, 1] },
      series,
      marks,
    }),
  );
}

/** One run's measures year by year, or each run's VaR. Null where no run has two dates. */
export function termCard(runs, at) {
  const dated = runs.filter(({ result }) => result.term_structure?.length > 1);
  if (!dated.length) return null;
  const horizons = dated.flatMap(({ result }) => result.term_structure.map((one) => one.horizon));
  const years = [...new Set(horizons)].sort((a, b) => a - b);
  const line = ({ result }, name, colour, measure) => {
    const rows = years.map((year) => result.term_structure.find((one) => one.horizon === year));
    const column = (key) => rows.map((row) => row && { ...row, ...row.risk[at] }[key]);
    const intervals = column(`${measure}_interval`);
    const band = intervals.every(Boolean) && [0, 1].map((end) => intervals.map((one) => one[end]));
    const values = column(measure).map((value) => value ?? null);
    return { name, colour, values, shape: "dots", band: band || undefined };
  };
  const confidence = level(runs[0].result.risk[at].confidence);
  const series =
    runs.length > 1
      ? dated.map((run) => line(run, run.name, run.colour, "var"))
      : [
          line(runs[0], "Expected loss", colourOf(0), "expected_loss"),
          line(runs[0], `VaR ${confidence}`, TAIL, "var"),
          line(runs[0], `Shortfall ${confidence}`, colourOf(3), "expected_shortfall"),
        ];
  const values = series.flatMap((one) => one.values);
  const what = runs.length > 1 ? `VaR ${confidence}` : "The measures";
  const bands = series.some(({ band }) => band) ? ", with 95% intervals" : "";
  return card(
    { title: "Term structure", note: `${what} by the end of each year${bands}.` },
    chart({
      x: yearAxis(years),
      y: {
        label: LOSSES[runs[0].result.loss],
        tick: amount,
        format: amountsLike(values),
        range: [Math.min(0, ...values), 1.1 * Math.max(...values) || 1],
      },
      series,
      legend: true,
    }),
  );
}

export const yearAxis = (years) => ({
  label: "Years ahead",
  tick: number,
  values: years,
  range: [years[0] - 0.2, years.at(-1) + 0.2],
  steps: years.at(-1) < 2 ? [0.25, 0.5, 1] : [1, 2, 5, 10, 20],
  name: (at) => plural(years[at], "year"),
});
