/** The fit view: estimate a model from a rating history, as a job. */

import { post } from "../api.js";
import { loadExamples } from "../data/examples.js";
import { h } from "../dom.js";
import { JOB_ROUTES } from "../terms.js";
import { button, sideForm, submitButton, viewLink } from "../ui/controls.js";
import { placeholder } from "../ui/panels.js";
import { Stage } from "../ui/stage.js";
import { FitForm } from "./form.js";
import { fitReport } from "./report.js";

const EXAMPLE_COVARIATES = ["GDP growth", "Credit spread"];

/** @returns {import("../main.js").View} */
export function fitView() {
  const stage = new Stage();
  const form = new FitForm();
  let hasFitted = false;

  function fit() {
    hasFitted = true;
    const call = { path: JOB_ROUTES.fit, body: form.read() };
    stage.run("Fitting the model", async ({ signal, resultOf }) => {
      const job = await post(call.path, call.body, signal);
      return fitReport(await resultOf(job), call);
    });
  }

  const fitExample = () =>
    stage.run("Loading the example files", async () => {
      const { histories: history, "macro-series": macro } = await loadExamples();
      await form.refresh({ history, macro, covariates: EXAMPLE_COVARIATES });
      fit();
    });

  function invitation() {
    const example = button("Fit the synthetic example", fitExample, { className: "primary" });
    const text =
      "A fit reads from a rating history how often ratings move, and how much they move together." +
      " The model is stored, ready for losses and stress tests.";
    if (form.hasHistories) return placeholder("Choose a history and a model", text, example);
    return placeholder(
      "There is no rating history yet",
      text,
      viewLink("Upload a history", "data", { kind: "histories" }),
      example,
    );
  }

  function enter(query) {
    const refresh = () => form.refresh({ history: query.get("history") });
    // If the lists cannot be renewed, the old ones serve: the next request will say what is wrong.
    if (hasFitted) refresh().catch(() => {});
    else stage.run("Loading", () => refresh().then(invitation));
  }

  const side = sideForm("Fit request", form.fields, submitButton("Fit"), fit);
  return { element: h("div.view", {}, side, stage.element), enter };
}
