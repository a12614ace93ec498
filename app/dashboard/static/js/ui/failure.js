/** Telling why something did not work. */

import { Problem } from "../api.js";
import { h } from "../dom.js";
import { button } from "./controls.js";
import { askForKey } from "./key.js";
import { message } from "./panels.js";

const TITLES = {
  0: "The service does not answer",
  401: "The service needs an API key",
  404: "Not found",
  413: "That is too large",
  422: "The input cannot be used",
  429: "The service is busy",
};

/**
 * @param {Error} error
 * @param {{title?: string, detail?: string, retry?: () => void}} [options]
 * @param {...import("../dom.js").Child} remedies
 */
export function failure(error, { title, detail, retry } = {}, ...remedies) {
  if (!(error instanceof Problem)) reportError(error);
  const { status, causes = [] } = error;
  const addsNothing = causes.length === 1 && error.message.includes(causes[0].detail);
  const listed = addsNothing ? [] : causes;
  return h(
    "section.failure",
    { role: "alert" },
    h("h1", {}, title ?? TITLES[status] ?? "Something went wrong"),
    h("p", {}, detail ?? message(error.message)),
    !detail &&
      listed.length > 0 &&
      h(
        "ul",
        {},
        listed.map((cause) => h("li", {}, place(cause), message(cause.detail))),
      ),
    remedies,
    status === 401 && button("Enter a key", askForKey, { className: "primary" }),
    error.isPassing && retry && button("Try again", retry, { className: "primary" }),
  );
}

/** @param {import("../api.js").Cause} cause */
function place({ row, column, pointer }) {
  const where = [row && `Row ${row}`, column, !row && pointer].filter(Boolean).join(", ");
  return where ? h("span.place", {}, where) : null;
}
