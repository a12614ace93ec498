/** What the loss and stress views share: asking inline or as a job, and mending a refusal. */

import { post } from "../api.js";
import { JOB_ROUTES } from "../terms.js";
import { button } from "../ui/controls.js";
import { failure } from "../ui/failure.js";
import { askForMappings } from "./mapping.js";

const INLINE_ROUTES = { simulation: "v1/losses", stress_test: "v1/stress-tests" };

/**
 * @param {"simulation" | "stress_test"} kind
 * @param {import("../ui/stage.js").Work} work
 */
export async function ask(kind, body, asJob, { signal, resultOf }) {
  const path = (asJob ? JOB_ROUTES : INLINE_ROUTES)[kind];
  const answer = await post(path, body, signal);
  if (!asJob) return { answer, call: { path, body } };
  const result = await resultOf(answer);
  // With the seed that the job drew, the same call gives the same digits.
  const { seed } = (Object.values(result.results ?? {})[0] ?? result).provenance;
  return { answer: result, call: { path, body: { ...body, seed } }, job: answer.id };
}

/**
 * A refusal with its remedy, where there is one.
 * @param {import("./form.js").LossForm} form
 */
export function mend(error, form, again) {
  const tooLong =
    !form.runsAsJob && error.status === 422 && error.message.includes("/v1/simulations");
  if (!tooLong) return askForMappings(error, form.pair, again);
  const runAsJob = () => {
    form.runsAsJob = true;
    again();
  };
  const remedy = button("Run it as a job", runAsJob, { className: "primary" });
  return failure(error, { title: "That takes too long for an answer at once" }, remedy);
}

/**
 * A view's `enter`: it computes on the first visit, and when a link names a portfolio or a model.
 * @param {import("./form.js").LossForm} form
 * @param {import("../ui/stage.js").Stage} stage
 * @param {() => void} start
 */
export function entering(form, stage, start) {
  let started = false;
  return (query) => {
    const asksForOther = Object.entries(form.pair).some(
      ([name, id]) => (query.get(name) ?? id) !== id,
    );
    // If the lists cannot be renewed, the old ones serve: the next request will say what is wrong.
    if (started && !asksForOther) return form.refresh(new URLSearchParams()).catch(() => {});
    return stage.run("Loading", async () => {
      await form.refresh(query);
      started = true;
      start();
    });
  };
}
