/** The stress view: the same portfolio and model under several scenarios. */

import { titleOf } from "../catalogue.js";
import { h } from "../dom.js";
import { dotted, plural } from "../format.js";
import { LossForm } from "../losses/form.js";
import {
  enterHandler,
  explainRefusal,
  requestResult,
  warningRemedies,
} from "../losses/requests.js";
import { hasScenarios } from "../models/traits.js";
import { LOSSES } from "../terms.js";
import { sideForm, submitButton } from "../ui/controls.js";
import { Stage } from "../ui/stage.js";
import { stressReport } from "./report.js";
import { ScenarioList } from "./scenarios.js";

/** @returns {import("../main.js").View} */
export function stressView() {
  const stage = new Stage();
  const form = new LossForm({
    horizon: 3,
    takes: hasScenarios,
    onModel: (model) => scenarios.suggestFor(model),
    onRefresh: () => scenarios.refresh(),
  });
  const scenarios = new ScenarioList(form.horizon);

  function compute() {
    const task = async (work) => {
      const { body, portfolio, model } = await form.read(() => scenarios.read());
      const { answer, call } = await requestResult("stress_test", body, form.runsAsJob, work);
      const horizon = plural(body.horizon, "year");
      return stressReport(
        dotted(titleOf(portfolio), titleOf(model), horizon, LOSSES[body.loss]),
        answer,
        call,
        model,
        warningRemedies(Object.values(answer.results)[0], portfolio, model, stage, compute),
      );
    };
    stage.run("Computing each scenario's losses", task, (error) =>
      explainRefusal(error, form, compute),
    );
  }

  const fields = [form.fields, scenarios.element, form.moreFields];
  const side = sideForm("Stress test", fields, submitButton("Run the stress test"), compute);
  return {
    element: h("div.view", {}, side, stage.element),
    enter: enterHandler(form, stage, compute),
  };
}
