/** Button handlers that call the service, and show any failure in a dialog. */

import { h } from "../dom.js";
import { openDialog } from "./dialog.js";
import { failure } from "./failure.js";

/** A handler that runs an async action. If that fails, the error opens over the unchanged page. */
export const attempt = (action) => () =>
  action().catch((error) => openDialog(null, failure(error)));

export function confirmDeletion(what, consequence, run) {
  openDialog(`Delete ${what}?`, h("p", {}, consequence), { label: "Delete", run: attempt(run) });
}
