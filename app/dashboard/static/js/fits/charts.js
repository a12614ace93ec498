/** The pictures of a fit: its matrix, its cycle, and its default rates beside the observed. */

import { post } from "../api.js";
import { chart } from "../charts/chart.js";
import { heatMap } from "../charts/heat-map.js";
import { colourOf, INK, TAIL } from "../charts/palette.js";
import { periodAxis } from "../charts/periods.js";
import { strips } from "../charts/strips.js";
import { fill, h } from "../dom.js";
import { number, percent, plural, words } from "../format.js";
import { select } from "../ui/controls.js";
import { card, message } from "../ui/panels.js";

const MAX_LINES = 3;
const CYCLES = {
  factor: { label: "Factor Z", note: "A positive Z is a bad period." },
  coupled: { label: "Probability", note: "How likely each tendency was adverse.", tick: percent },
  macro_probit: { label: "Shift", note: "A positive shift is a bad period." },
  intensity: { label: "Multiplier", note: "Above 1, more ratings moved." },
  multivariate_chain: { label: "Share", note: "The share of series downgraded.", tick: percent },
};

/** A card that shows one of several things, which a select chooses. */
function pickedCard(head, label, names, draw) {
  const body = h("div", {}, draw(0));
  const choices = names.map((name, at) => [String(at), name]);
  const picker = select(choices, {
    "aria-label": label,
    onchange: () => fill(body, draw(picker.selectedIndex)),
  });
  return card({ ...head, tools: names.length > 1 && picker }, body);
}

export async function matrixCard(model) {
  const title = "Transition matrix";
  const within = `Within ${plural(model.period ?? 1, "year")}, in per cent`;
  const own = model.matrices
    ? Object.entries(model.matrices)
    : model.matrix && [["", model.matrix]];
  const draw = (matrix) => {
    const states = [...model.ratings, "Default"];
    return heatMap(states.slice(0, matrix.length), states.slice(0, matrix[0].length), matrix);
  };
  if (own) {
    const names = own.map(([name]) => name);
    return pickedCard({ title, note: `${within}.` }, "Matrix", names, (at) => draw(own[at][1]));
  }
  // A model of rates has no matrix of its own, so its forecast stands in.
  const content = await post("v1/forecasts", {
    model: model.id ?? model,
    horizon: model.period,
  }).then(
    ({ matrices }) => draw(matrices[0]),
    (error) => h("p", {}, message(error.message)),
  );
  return card({ title, note: `${within}, for the period after the history.` }, content);
}

export function cycleCard(kind, { periods, series: lines }) {
  if (!lines.length) return null;
  const title = "Credit cycle";
  const { label, note, tick = number } = CYCLES[kind];
  const x = periodAxis(periods);
  const isCrowded = lines.length > MAX_LINES;
  if (isCrowded && kind === "coupled") {
    const names = periods.map((_, at) => x.name(at));
    return card({ title, note: `${note} Darkest is certain.` }, strips(title, names, lines));
  }
  const series = lines.map(({ name, values, low, high }, at) => ({
    name: kind === "intensity" ? words(name) : name,
    values,
    colour: colourOf(isCrowded ? 0 : at),
    band: low && [low, high],
  }));
  const bands = series.some(({ band }) => band) ? " Bands are 95% intervals." : "";
  const groups = isCrowded ? series.map((one) => [one]) : [series];
  const draw = (at) => chart({ x, y: { label, tick }, series: groups[at], legend: true });
  const names = groups.map(([{ name }]) => name);
  return pickedCard({ title, note: note + bands }, "Series", names, draw);
}

export function defaultRatesCard(rates) {
  if (!rates) return null;
  const { ratings, periods, overall, by_period: byPeriod } = rates;
  const draw = (choice) => {
    const of = (side) => (choice ? byPeriod[side].map((row) => row[choice - 1]) : overall[side]);
    const series = [
      { name: "Observed", colour: "#9db4d0", shape: "bars", values: of("observed") },
      overall.fitted && { name: "Fitted, with the cycle", colour: TAIL, values: of("fitted") },
      { name: "Model's forecast", colour: INK, dashed: true, values: of("model") },
    ].filter(Boolean);
    const highest = Math.max(...series.flatMap(({ values }) => values));
    const y = { label: "Default rate", tick: percent, range: [0, 1.08 * highest || 0.01] };
    return chart({ x: periodAxis(periods), y, series });
  };
  const head = { title: "Default rates", note: "Fitted against observed, in each period." };
  return pickedCard(head, "Rating", ["All ratings", ...ratings], draw);
}
