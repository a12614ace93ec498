/** The part of a view that shows work under way, and then its report or its failure. */

import { fill, h } from "../dom.js";
import { follow, JobEnded } from "../jobs/follow.js";
import { failure } from "./failure.js";
import { placeholder } from "./panels.js";

/**
 * @typedef {object} Work
 * @property {AbortSignal} signal Aborted when newer work replaces this.
 * @property {(job: object) => Promise<any>} resultOf Follows a job with a progress bar.
 */

export class Stage {
  element = h("div.stage", { tabIndex: -1 });
  #current = new AbortController();

  /** Show something, in place of any work under way. */
  show(...content) {
    this.#current.abort();
    this.#current = new AbortController();
    this.#put(content);
  }

  /**
   * Show a spinner while `task` runs, and then the content that it returns, or its error.
   * @param {string} doing The spinner's caption.
   * @param {(work: Work) => Promise<import("../dom.js").Child>} task
   * @param {(error: Error) => any} [explain] Gives content for the errors that it has a remedy for.
   */
  async run(doing, task, explain) {
    const waiting = h("div.waiting", { role: "status" }, h("span.spinner"), h("h1", {}, doing));
    this.show(waiting);
    const { signal } = this.#current;
    const resultOf = (job) => follow(job, waiting, signal);
    try {
      const content = await task({ signal, resultOf });
      if (!signal.aborted) this.#put(content);
    } catch (error) {
      const retry = () => this.run(doing, task, explain);
      const explained = !signal.aborted && (await explain?.(error));
      if (!signal.aborted) this.#put(explained || failureOf(error, retry));
    }
  }

  #put(content) {
    const hadFocus = this.element.contains(document.activeElement);
    fill(this.element, content);
    this.element.scrollTop = 0;
    if (hadFocus) this.element.focus();
  }
}

function failureOf(error, retry) {
  if (!(error instanceof JobEnded)) return failure(error, { retry });
  if (error.problem) return failure(error.problem, { title: "The job failed" });
  return placeholder("The job was cancelled", "It left no result.");
}
