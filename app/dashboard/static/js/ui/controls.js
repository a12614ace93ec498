/** Buttons and the parts of forms. */

import { fill, h, uniqueId } from "../dom.js";

export const button = (label, onclick, properties = {}) =>
  h("button", { type: "button", onclick, ...properties }, label);

export const submitButton = (label) => h("button.primary", { type: "submit" }, label);

/** The × button that removes one fieldset from a list. */
export const removeButton = (noun, onclick) =>
  button("×", onclick, { className: "quiet", "aria-label": `Remove this ${noun}` });

/** A link to another view that looks like a button. */
export const viewLink = (label, view, query) =>
  h("a.button", { href: `#/${view}?${new URLSearchParams(query)}` }, label);

/** A control under its label, and over a hint if it has one. */
export function field(label, control, hint) {
  control.id ||= uniqueId();
  const described = hint && h("small", { id: uniqueId() }, hint);
  if (described) control.setAttribute("aria-describedby", described.id);
  return h("div.field", {}, h("label", { htmlFor: control.id }, label), control, described);
}

/** Show or hide a part of a form. A hidden control is disabled, so the browser does not check it. */
export function showIf(isShown, element, control = element) {
  element.hidden = control.disabled = !isShown;
}

/** Fields side by side. */
export const row = (...fields) => h("div.row", {}, fields);

export const textInput = (properties) => h("input", { type: "text", ...properties });

export const numberInput = (properties) =>
  h("input", { type: "number", step: "any", ...properties });

/** The number in an input, or undefined (which JSON leaves out) where it is empty. */
export const numberIn = (input) => (input.value === "" ? undefined : input.valueAsNumber);

/** 99.9 as 0.999, and not as 0.9990000000000001. */
export const fractionOf = (value, whole = 100) =>
  value === undefined ? undefined : Number((value / whole).toPrecision(12));

/** A text input for numbers that spaces separate. The browser refuses to submit anything else. */
export function numbersInput(value) {
  const number = String.raw`-?\d*\.?\d+`;
  const pattern = String.raw`\s*${number}(,?\s+${number})*\s*`;
  const title = "Numbers with a decimal point, separated by spaces";
  return textInput({ value, required: true, pattern, title });
}

export const listIn = (input) => input.value.trim().split(/,?\s+/);

export function checkbox(label, checked = false) {
  const input = h("input", { type: "checkbox", checked });
  return { input, element: h("label.check", {}, input, h("span", {}, label)) };
}

/** @typedef {[value: string, label: string][]} Choices */

/** Labels that are their own values. */
export const plainChoices = (labels) => labels.map((label) => [label, label]);

/** @param {Choices} choices */
export function select(choices = [], { value, ...properties } = {}) {
  return offer(h("select", properties), choices, value);
}

/** Replace a select's choices. It selects `wanted` if offered, or else keeps its value. */
export function offer(control, choices, wanted) {
  const kept = [wanted, control.value].find((one) => choices.some(([value]) => value === one));
  fill(
    control,
    choices.map(([value, label]) => h("option", { value }, label)),
  );
  if (kept !== undefined) control.value = kept;
  return control;
}

/** A few choices in a strip: radio buttons, so that the arrow keys work. */
export function segmented(label, choices, chosen, onChoose) {
  const name = uniqueId();
  const segments = choices.map(([value, text]) => {
    const radio = { type: "radio", name, value, checked: value === chosen };
    return h("label", {}, h("input", { ...radio, onchange: () => onChoose(value) }), text);
  });
  return h("div.segmented", { role: "radiogroup", "aria-label": label }, segments);
}

/** A part of a form that is folded away until it is wanted. */
export function folded(title, ...content) {
  const details = h("details.folded", {}, h("summary", {}, title), h("div.fields", {}, content));
  // A browser cannot point at a wrong value that is out of sight.
  details.addEventListener("invalid", () => (details.open = true), true);
  return details;
}

/** The form at the left of a view. Its buttons stay in sight while its fields scroll. */
export function sideForm(label, fields, buttons, onSubmit) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit(event.submitter);
  };
  const parts = [h("div.fields", {}, fields), h("div.buttons", {}, buttons)];
  return h("form.side", { "aria-label": label, onsubmit }, parts);
}
