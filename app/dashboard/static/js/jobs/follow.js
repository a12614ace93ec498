/** Following a job to its end. */

import { get, pathOf, post, Problem } from "../api.js";
import { h } from "../dom.js";
import { dotted, fixedPercent, words } from "../format.js";
import { attempt } from "../ui/actions.js";
import { button } from "../ui/controls.js";

const FIRST_PAUSE_MS = 150;
const LONGEST_PAUSE_MS = 1000;
const MAX_MISSED_POLLS = 30;

export const isActive = (job) => job.status === "queued" || job.status === "running";

export const cancel = (job) => post(`${pathOf("jobs", job.id)}/cancel`);

export const jobLink = (job, label) => h("a", { href: `#/jobs/${job.id}` }, label);

/** A job that failed, with its problem, or was cancelled. */
export class JobEnded extends Error {
  constructor(job) {
    super(job.status);
    this.problem = job.status === "failed" ? new Problem(job.error) : null;
  }
}

/** Add a progress bar and a cancel button to `panel`, and give the job's result. */
export async function follow(job, panel, signal) {
  const progress = h("progress", { "aria-label": "Progress", value: 0 });
  const state = h("p", { "aria-live": "off" });
  if (isActive(job)) {
    const note = h(
      "small",
      {},
      "It goes on if you leave. ",
      jobLink(job, "This link"),
      " reopens it.",
    );
    panel.append(
      progress,
      state,
      button(
        "Cancel",
        attempt(() => cancel(job)),
      ),
      note,
    );
  }
  const path = pathOf("jobs", job.id);
  for (let pause = FIRST_PAUSE_MS, missed = 0; isActive(job); pause *= 1.3) {
    progress.value = job.progress;
    const status = missed ? "Waiting for the service" : words(job.status);
    state.textContent = dotted(status, fixedPercent(0)(job.progress));
    await new Promise((resolve) => setTimeout(resolve, Math.min(pause, LONGEST_PAUSE_MS)));
    try {
      job = await get(path, signal);
      missed = 0;
    } catch (error) {
      // A job outlives a restart of the service, so its watcher should too.
      if (!error.isTransient || ++missed > MAX_MISSED_POLLS) throw error;
    }
  }
  if (job.status !== "succeeded") throw new JobEnded(job);
  return get(`${path}/result`, signal);
}
