/** The dialog that asks for the API key. */

import { apiKey } from "../api.js";
import { h } from "../dom.js";
import { field } from "./controls.js";
import { openDialog } from "./dialog.js";

export function offerKey(trigger) {
  trigger.onclick = askForKey;
  if (apiKey.get()) trigger.append(h("span.badge", {}, "set"));
}

export function askForKey() {
  const input = h("input", {
    type: "password",
    value: apiKey.get() ?? "",
    autocomplete: "off",
    pattern: String.raw`\s*[!-~]*\s*`,
    title: "A key has only ASCII letters, digits and punctuation",
  });
  const hint = "It is kept until this tab closes. Leave it empty for a service without keys.";
  const run = () => {
    apiKey.set(input.value.trim());
    // Nothing of the last key's tenant may stay on the page.
    location.reload();
  };
  openDialog("API key", field("Key", input, hint), { label: "Use this key", run });
}
