/** What the loss and stress views share: sending a request, and remedies for its refusal. */

import { post } from "../api.js";
import { h } from "../dom.js";
import { JOB_ROUTES } from "../terms.js";
import { button } from "../ui/controls.js";
import { failure } from "../ui/failure.js";
import { card, message } from "../ui/panels.js";
import { answeringForm, questionsIn } from "./mapping.js";

const INLINE_ROUTES = { simulation: "v1/losses", stress_test: "v1/stress-tests" };
const SCALE_WARNINGS = ["grades_look_own", "national_ratings", "national_as_global"];
const KEPT = "Your answers are kept for this portfolio and model.";

/**
 * Post a request, inline or as a job. Returns its result and the call that reproduces it.
 * @param {"simulation" | "stress_test"} kind
 * @param {import("../ui/stage.js").Work} work
 */
export async function requestResult(kind, body, asJob, { signal, resultOf }) {
  const path = (asJob ? JOB_ROUTES : INLINE_ROUTES)[kind];
  const answer = await post(path, body, signal).catch((error) => {
    throw Object.assign(error, { request: body });
  });
  if (!asJob) return { answer, call: { path, body } };
  const result = await resultOf(answer);
  // With the seed that the job drew, the same call gives the same digits.
  const { seed } = (Object.values(result.results ?? {})[0] ?? result).provenance;
  return { answer: result, call: { path, body: { ...body, seed } }, job: answer.id };
}

/**
 * A refusal with its remedy: a button to run it as a job, or a form for what the request lacks.
 * @param {import("./form.js").LossForm} form
 */
export function explainRefusal(error, form, again) {
  const needsJob = !form.runsAsJob && error.causes?.some((cause) => cause.job_route);
  if (!needsJob) return askQuestions(error, form, again);
  const runAsJob = () => {
    form.runsAsJob = true;
    again();
  };
  const remedy = button("Run it as a job", runAsJob, { className: "primary" });
  return failure(error, { title: "That takes too long for an answer at once" }, remedy);
}

/** A refusal that asks questions, with the form that answers them; or null for any other error. */
async function askQuestions(error, form, again) {
  const questions = await questionsIn(error.causes ?? [], error.request).catch(() => []);
  if (!questions.length) return null;
  const { portfolio, model } = error.request;
  const answering = answeringForm(questions, { portfolio, model }, again);
  form.showAnswers();
  const title = "The model needs to know more";
  return failure(error, { title, detail: message(error.message) }, h("small", {}, KEPT), answering);
}

/**
 * Gives a "Map the ratings" button for warnings that the ratings only look like an agency's.
 * @param {import("../ui/stage.js").Stage} stage
 * @returns {(warning: any) => Node | undefined}
 */
export function warningRemedies({ assumptions }, portfolio, model, stage, again) {
  const byLetter = assumptions.fallbacks.find(({ kind }) => kind === "ratings_by_letter");
  const choices = [...new Set([...model.ratings, "D"])];
  const open = (detail) => {
    const labels = Object.keys(byLetter.value);
    const questions = labels.map((value) => ({ option: "rating_map", value, choices }));
    const form = answeringForm(questions, { portfolio: portfolio.id, model: model.id }, again);
    stage.show(card({ title: "Map the ratings", note: `${detail} ${KEPT}` }, form));
  };
  return ({ code, detail }) =>
    byLetter && SCALE_WARNINGS.includes(code)
      ? button("Map the ratings", () => open(detail), { className: "quiet" })
      : undefined;
}

/**
 * A view's `enter`: it computes on the first visit, and when a link names a portfolio or a model.
 * @param {import("./form.js").LossForm} form
 * @param {import("../ui/stage.js").Stage} stage
 * @param {() => void} start
 */
export function enterHandler(form, stage, start) {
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
