/** The model view: write a model from known parameters, for those who have no history to fit. */

import { post } from "../api.js";
import { h } from "../dom.js";
import { attempt } from "../ui/actions.js";
import { submitButton } from "../ui/controls.js";
import { heading } from "../ui/panels.js";
import { Stage } from "../ui/stage.js";
import { ModelForm } from "./form.js";

/** @returns {import("../main.js").View} */
export function modelView() {
  const stage = new Stage();
  const form = new ModelForm();
  const submit = submitButton("Store it and compute losses");

  async function store() {
    const { id } = await post("v1/models", await form.read());
    location.hash = `#/losses?${new URLSearchParams({ portfolio: form.portfolio, model: id })}`;
  }

  function onsubmit(event) {
    event.preventDefault();
    // A second click must not store a second model.
    submit.disabled = true;
    attempt(() => store().finally(() => (submit.disabled = false)))();
  }

  const content = [
    heading("A new model", "From parameters that you know. To estimate them, fit a history."),
    h("form.report", { "aria-label": "New model", onsubmit }, form.fields, h("div", {}, submit)),
  ];
  const enter = (query) => stage.run("Loading", () => form.refresh(query).then(() => content));
  return { element: h("div.view.whole.narrow", {}, stage.element), enter };
}
