/** Showing an error, with its causes and what the user can do about it. */

import { Problem } from "../api.js";
import { h } from "../dom.js";
import { words } from "../format.js";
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
  // A message that starts with a pointer is only its first cause, which reads better in the list.
  const isCause = causes.length > 0 && error.message.startsWith("/");
  const addsNothing = !isCause && causes.length === 1 && error.message.includes(causes[0].detail);
  const listed = addsNothing ? [] : causes;
  // A message that only strings its causes together says nothing that their list does not.
  const strung = new Set(
    listed.map((one) => one.detail).filter((one) => error.message.includes(one)),
  );
  const isList = listed.length > 1 && strung.size === listed.length;
  return h(
    "section.failure",
    { role: "alert" },
    h("h1", {}, title ?? TITLES[status] ?? "Something went wrong"),
    (detail || !(isCause || isList)) && h("p", {}, detail ?? message(error.message)),
    !detail &&
      listed.length > 0 &&
      h(
        "ul",
        {},
        listed.map((cause) => h("li", {}, place(cause), message(cause.detail))),
      ),
    remedies,
    status === 401 && button("Enter a key", askForKey, { className: "primary" }),
    error.isTransient && retry && button("Try again", retry, { className: "primary" }),
  );
}

/** @param {import("../api.js").Cause} cause */
function place({ sheet, row, column, pointer }) {
  const parts = [sheet, row && `Row ${row}`, column, !row && pointer && fieldAt(pointer)];
  const where = parts.filter(Boolean);
  return where.length ? h("span.place", {}, where.join(", ")) : null;
}

/** `/covariates/0/lag_months` as "Covariates 1 lag months". */
function fieldAt(pointer) {
  const steps = pointer.split("/").slice(1);
  return words(steps.map((step) => (/^\d+$/.test(step) ? Number(step) + 1 : step)).join(" "));
}
