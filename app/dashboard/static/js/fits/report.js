/** The report on a fitted model. */

import { h } from "../dom.js";
import { dotted, fixed, fixedPercent, plural, whole } from "../format.js";
import { FIT_METHODS, MODEL_KINDS } from "../terms.js";
import { viewLink } from "../ui/controls.js";
import { card, columns, heading, table, tiles, warnings } from "../ui/panels.js";
import { curlButton, exportMenu, jsonFile } from "../ui/sharing.js";
import { cycleCard, defaultRatesCard, matrixCard } from "./charts.js";
import { parametersCard } from "./parameters.js";

/** @param {import("../ui/sharing.js").Call} call */
export async function fitReport(result, call) {
  const { model, model_id: id, diagnostics } = result;
  const { periods } = diagnostics.cycle;
  const span = periods.length > 0 && `${plural(periods.length, "period")} from ${periods[0]}`;
  const actions = [
    curlButton([call]),
    exportMenu([
      ["Model (JSON)", "model.json", () => jsonFile(model)],
      ["Everything (JSON)", "fit.json", () => jsonFile(result)],
    ]),
    viewLink("Run a stress test", "stress", { model: id }),
    viewLink("Compute losses", "losses", { model: id }),
  ];
  actions.at(-1).classList.add("primary");
  return [
    heading(
      model.name ?? `${MODEL_KINDS[model.kind]} model`,
      dotted(FIT_METHODS[call.body.method], span),
      actions,
    ),
    h(
      "div.report",
      {},
      figures(result),
      warnings(result.warnings),
      columns(
        cycleCard(model.kind, diagnostics.cycle),
        defaultRatesCard(diagnostics.default_rates),
      ),
      await matrixCard(model),
      columns(cumulativeCard(diagnostics.default_rates), parametersCard(result)),
    ),
  ];
}

function figures({ converged, log_likelihood, bic, model, diagnostics }) {
  const error = diagnostics.standard_errors?.asset_correlation;
  const independent = (key) =>
    diagnostics.independent && `${fixed(1)(diagnostics.independent[key])} if independent`;
  return tiles([
    ["Converged", converged ? "Yes" : "No"],
    ["Log-likelihood", fixed(1)(log_likelihood), independent("log_likelihood")],
    ["BIC", fixed(1)(bic), independent("bic") ?? "Lower is better"],
    Number.isFinite(diagnostics.parameters) && ["Parameters", whole(diagnostics.parameters)],
    model.kind === "factor" && [
      "Asset correlation",
      fixed(3)(model.asset_correlation),
      error && `Standard error ${fixed(3)(error)}`,
    ],
  ]);
}

function cumulativeCard(rates) {
  if (!rates?.cumulative.length) return null;
  const title = "Cumulative default rates";
  const format = fixedPercent(2);
  const byHorizon = rates.cumulative.map(({ years, model, observed }) => ({
    title: plural(years, "year"),
    cell: (at) => [format(model[at]), h("small", {}, format(observed[at]))],
  }));
  const shown = [{ title: "Rating", cell: (at) => rates.ratings[at] }, ...byHorizon];
  const note = "The model's, and under each the observed.";
  return card({ title, note }, table(title, shown, [...rates.ratings.keys()]));
}
