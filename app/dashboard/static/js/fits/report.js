/** The report on a fitted model. */

import { h } from "../dom.js";
import { dotted, fixed, fixedPercent, plural, whole, words } from "../format.js";
import { hasScenarios } from "../models/traits.js";
import { FIT_KINDS, FIT_METHODS } from "../terms.js";
import { viewLink } from "../ui/controls.js";
import { card, columns, heading, table, tiles, withWarnings } from "../ui/panels.js";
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
    hasScenarios(model) && viewLink("Run a stress test", "stress", { model: id }),
    viewLink("Compute losses", "losses", { model: id }),
  ];
  actions.at(-1).classList.add("primary");
  return [
    heading(
      model.name ?? `${FIT_KINDS[model.kind]} model`,
      dotted(FIT_METHODS[call.body.method], span),
      actions,
    ),
    h(
      "div.report",
      {},
      withWarnings(figures(result), result.warnings),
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
  const errorOf = (key) => {
    const error = diagnostics.standard_errors?.[key];
    return error && `Standard error ${fixed(3)(error)}`;
  };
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
      errorOf("asset_correlation"),
    ],
    diagnostics.autocorrelation && autocorrelationTile(diagnostics.autocorrelation),
    model.kind === "macro_probit" && [
      "Residual factor's deviation",
      fixed(3)(model.residual_sd),
      errorOf("residual_sd"),
    ],
    ...Object.entries(diagnostics.frailty ?? {}).map(frailtyTile),
  ]);
}

function autocorrelationTile({ estimate, interval }) {
  const note = `95% CI ${interval.map(fixed(2)).join(" to ")}, over one year`;
  return ["Autocorrelation", fixed(2)(estimate), note];
}

/** The interval of α is open above where the data allow no frailty at all. */
function frailtyTile([group, { alpha, alpha_interval: interval, at_bound: isAtBound }]) {
  const label = `${words(group)} frailty α`;
  const [low, high] = interval;
  if (isAtBound && !high) return [label, "No frailty"];
  const format = fixed(1);
  return [label, format(alpha), `95% CI ${format(low ?? 1)} to ${high ? format(high) : "∞"}`];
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
