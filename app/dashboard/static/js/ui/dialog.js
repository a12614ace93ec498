/** Modal dialogs. The browser traps the focus, closes on Escape and gives the focus back. */

import { h } from "../dom.js";
import { button } from "./controls.js";

/** @param {{label: string, run: () => void}} [action] What the main button does. */
export function openDialog(title, content, action) {
  const close = button(action ? "Cancel" : "Close", () => dialog.close());
  const main = action && h("button.primary", { type: "submit" }, action.label);
  const onsubmit = (event) => {
    event.preventDefault();
    dialog.close();
    action.run();
  };
  const parts = [title && h("h2", {}, title), content, h("div.actions", {}, close, main)];
  const dialog = h(
    "dialog",
    { "aria-label": title ?? "Error", onclose: () => dialog.remove() },
    h("form", { onsubmit }, parts),
  );
  document.body.append(dialog);
  dialog.showModal();
}
