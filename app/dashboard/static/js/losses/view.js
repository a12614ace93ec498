/** The loss view: one result, and others laid over it. */

import { titleOf } from "../catalogue.js";
import { h } from "../dom.js";
import { dotted, percent, plural } from "../format.js";
import { LOSSES, METHODS } from "../terms.js";
import { sideForm, submitButton } from "../ui/controls.js";
import { Stage } from "../ui/stage.js";
import { LossForm } from "./form.js";
import { lossReport } from "./report.js";
import { enterHandler, explainRefusal, requestResult, warningRemedies } from "./requests.js";
import { exposureOf } from "./tables.js";

const MAX_OVERLAID = 6;

/** @returns {import("../main.js").View} */
export function lossView() {
  const stage = new Stage();
  const form = new LossForm({ horizon: 1 });
  let runs = [];

  function compute(overlaid) {
    const task = async (work) => {
      const { body, portfolio, model } = await form.read();
      const {
        answer: result,
        call,
        job,
      } = await requestResult("simulation", body, form.runsAsJob, work);
      const descriptors = [
        titleOf(portfolio),
        result.assumptions.currency,
        result.assumptions.amount_unit,
        titleOf(model),
        plural(body.horizon, "year"),
        METHODS[result.method],
        ...choicesIn(result.assumptions),
      ];
      const exposure = body.loss === "count" ? undefined : exposureOf(result.assumptions);
      const run = { result, call, job, descriptors, exposure, model };
      runs = [...runs.filter((kept) => overlaid && sharesAxes(kept, run)), run].slice(
        -MAX_OVERLAID,
      );
      return report(
        runs,
        warningRemedies(result, portfolio, model, stage, () => compute(overlaid)),
      );
    };
    stage.run("Computing the loss distribution", task, (error) =>
      explainRefusal(error, form, () => compute(overlaid)),
    );
  }

  const overlay = h("button", { type: "submit" }, "Overlay");
  const hint = h(
    "small",
    {},
    "To compare, change any of the above and choose Overlay. A horizon of two years" +
      " or more adds the term structure.",
  );
  const side = sideForm(
    "Loss request",
    [form.fields, form.moreFields, hint],
    [submitButton("Compute"), overlay],
    (submitter) => compute(submitter === overlay),
  );
  return {
    element: h("div.view", {}, side, stage.element),
    enter: enterHandler(form, stage, () => compute(false)),
  };
}

/** The request's assumptions that are short enough to go into a result's name. */
function choicesIn({ fallbacks, options }) {
  const { unrated, pd_source: pdSource, lgd_model: lgdModel, ccf, repayment } = options;
  const lgd = fallbacks.find(({ kind }) => kind === "lgd");
  return [
    lgd && `missing LGD ${percent(lgd.value)}`,
    lgdModel === "frye_jacobs" && "Frye–Jacobs LGDs",
    unrated && (unrated === "exclude" ? "unrated left out" : `unrated as ${unrated}`),
    pdSource && "own PDs",
    ccf !== undefined && `CCF ${percent(ccf)}`,
    repayment && `${repayment} repayment`,
  ];
}

/** Only results of the same kind of loss, at the same levels, can share charts and tables. */
function sharesAxes(one, other) {
  const axes = ({ call: { body } }) => String([body.loss, body.confidence]);
  return axes(one) === axes(other);
}

/** The subtitle says what the runs have in common, and each one's name what sets it apart. */
function report(runs, remedyFor) {
  const [first] = runs;
  const isShared = (_, at) =>
    runs.every(({ descriptors }) => descriptors[at] === first.descriptors[at]);
  const names = runs.map(({ descriptors }) =>
    dotted(...descriptors.filter((...trait) => !isShared(...trait))),
  );
  const named = runs.map((run, at) => {
    const isUnique = names[at] && names.indexOf(names[at]) === names.lastIndexOf(names[at]);
    return { ...run, name: isUnique ? names[at] : dotted(`Result ${at + 1}`, names[at]) };
  });
  const byName = () => ({
    results: Object.fromEntries(named.map((run) => [run.name, run.result])),
  });
  return lossReport({
    title: LOSSES[first.result.loss],
    subtitle: dotted(...first.descriptors.filter(isShared)),
    runs: named,
    answer: runs.length > 1 ? byName() : first.result,
    remedyFor,
  });
}
