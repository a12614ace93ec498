/** The report on a stress test: each scenario's losses, and the default rates behind them. */

import { chart } from "../charts/chart.js";
import { fill, h } from "../dom.js";
import { percent } from "../format.js";
import { yearAxis } from "../losses/charts.js";
import { lossReport } from "../losses/report.js";
import { plainChoices, select } from "../ui/controls.js";
import { card } from "../ui/panels.js";

export function stressReport(subtitle, answer, call, model, remedyFor) {
  const weights = answer.weighted?.weights;
  const runs = Object.entries(answer.results).map(([name, result]) => ({
    name: weights ? `${name} (${percent(weights[name])})` : name,
    result,
    call,
    model,
  }));
  if (answer.weighted) runs.push({ name: "Weighted", result: answer.weighted, call });
  const extra = defaultCurvesCard;
  return lossReport({ title: "Stress test", subtitle, runs, answer, extra, remedyFor });
}

function defaultCurvesCard(all) {
  const runs = all.filter(({ result }) => result.pd_curves);
  const { ratings, years } = runs[0].result;
  if (!ratings.length) return null;
  const body = h("div");
  const picker = select(plainChoices(ratings), {
    value: ratings[Math.floor(ratings.length * 0.6)],
    "aria-label": "Rating",
    onchange: draw,
  });

  function draw() {
    const series = runs.map(({ name, colour, result }) => {
      const values = [0, ...result.pd_curves.cumulative_pd[picker.selectedIndex]];
      return { name, colour, values, shape: "dots" };
    });
    const y = { label: "Cumulative PD", tick: percent };
    fill(body, chart({ x: yearAxis([0, ...years]), y, series }));
  }

  draw();
  const note = "Of an obligor that starts in this rating.";
  return card({ title: "Probability of default", note, tools: picker }, body);
}
