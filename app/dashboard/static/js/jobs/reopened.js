/** One job at its own address, `#/jobs/ID`: its progress, and then its report. */

import { get, pathOf } from "../api.js";
import { nameOf, stored } from "../catalogue.js";
import { h } from "../dom.js";
import { fitReport } from "../fits/report.js";
import { lossReport } from "../losses/report.js";
import { stressReport } from "../stress/report.js";
import { JOB_KINDS, JOB_ROUTES } from "../terms.js";
import { Stage } from "../ui/stage.js";
import { describe } from "./describe.js";

/** @returns {import("../main.js").View} */
export function reopenedJobView() {
  const stage = new Stage();
  const enter = (_, id) =>
    stage.run("Opening the job", async ({ signal, resultOf }) => {
      const path = pathOf("jobs", id);
      const [job, body] = await Promise.all([get(path, signal), get(`${path}/request`, signal)]);
      return reportOf(job, await resultOf(job), { path: JOB_ROUTES[job.kind], body });
    });
  return { element: h("div.view.whole", {}, stage.element), enter };
}

async function reportOf({ id, kind }, answer, call) {
  if (kind === "fit") return fitReport(answer, call);
  const subtitle = await describe(kind, call.body);
  if (kind === "stress_test")
    return stressReport(subtitle, answer, call, await modelOf(call.body.model));
  const runOf = async ([name, result, model = call.body.model]) => ({
    name,
    result,
    call,
    job: id,
    model: await modelOf(model),
  });
  const runs = await Promise.all((await runsOf(kind, answer, call.body)).map(runOf));
  return lossReport({ title: JOB_KINDS[kind], subtitle, runs, answer });
}

/** A request's model, given by its id or spelled out. Undefined if it has been deleted. */
const modelOf = (given) =>
  typeof given === "string" ? stored("models", given).catch(() => undefined) : given;

/** Each of the answer's loss results, after its name and, in a comparison, before its model. */
async function runsOf(kind, answer, request) {
  if (kind === "simulation") return [["Result", answer]];
  if (kind === "what_if") return Object.entries({ Before: answer.before, After: answer.after });
  const results = Object.entries(answer.results);
  if (!Array.isArray(request.models))
    return results.map(([name, result]) => [name, result, request.models[name]]);
  return Promise.all(results.map(async ([id, result]) => [await nameOf("models", id), result, id]));
}
