/** Form fields for a refused upload's questions: the causes with an `option` and `choices`. */

import { h } from "../dom.js";
import { words } from "../format.js";
import { button, checkbox, field, select } from "../ui/controls.js";
import { labelsOf } from "./kinds.js";

/** @typedef {(control: HTMLElement, apply: (value: string) => void) => HTMLElement} Watch */

/**
 * Each question once, although several faulty rows may ask it.
 * @param {import("../api.js").Cause[]} causes
 */
export function questionsOf(causes) {
  const asking = causes.filter(({ option, choices }) => option && choices?.length);
  return [...new Map(asking.map((one) => [`${one.option} ${one.choices}`, one])).values()];
}

/**
 * @param {import("./upload.js").Upload} upload
 * @param {Watch} watched
 */
export function questionFields(questions, upload, watched) {
  const leavesOut = ({ option, choices }) => option === "where_not" && choices.length === 1;
  const others = questions.filter((question) => !leavesOut(question));
  const fields = others.map((question) => choiceField(question, upload, watched));
  return [
    fields.length > 0 && h("div.grid.wide", {}, fields),
    rowsToLeaveOut(questions.filter(leavesOut), upload, watched),
  ];
}

/** `Kind:cash` as "Kind is “cash”". */
function condition(choice) {
  const [, header, value] = choice.match(/^([^:]*):(.*)$/s);
  return `${header} is ${value ? `“${value}”` : "empty"}`;
}

function rowsToLeaveOut(questions, upload, watched) {
  if (!questions.length) return null;
  const boxes = questions.map(({ option, choices: [choice] }) => {
    const box = checkbox(condition(choice));
    watched(box.input, () => box.input.checked && upload.set(option, choice));
    return box;
  });
  const tickAll = () => boxes.forEach(({ input }) => input.checked || input.click());
  return h(
    "fieldset",
    {},
    h("legend", {}, "Leave out the rows where"),
    boxes.map(({ element }) => element),
    boxes.length > 1 && h("div", {}, button("All of these", tickAll, { className: "quiet" })),
  );
}

function choiceField(question, upload, watched) {
  const { label, textOf } = wording(question, upload);
  const offered = question.choices.map((choice) => [choice, textOf(choice)]);
  const control = select([["", "Choose…"], ...offered]);
  // Not the control's trimmed value: a header or a sheet may end in a space.
  return field(
    label,
    watched(control, () => upload.set(question.option, control.value)),
  );
}

/** Choices such as `exposure:EAD` and `exposure:Limit` are shown as Exposure column: EAD, Limit. */
function wording({ option, choices }, upload) {
  if (option === "where_not") return { label: "Leave out the rows where", textOf: condition };
  const [prefix = ""] = choices[0].match(/^[^:]*:/) ?? [];
  if (option !== "sheet" && prefix && choices.every((choice) => choice.startsWith(prefix))) {
    const subject = prefix.slice(0, -1);
    const name = labelsOf(upload.collection)[subject] ?? words(subject);
    return {
      label: option === "where" ? `${subject} to keep` : `${name} ${option}`,
      textOf: (choice) => choice.slice(prefix.length) || (option === "where" ? "Empty" : "None"),
    };
  }
  const known = upload.options.find(({ name }) => name === option);
  const texts = new Map(known?.choices);
  return { label: known?.label ?? words(option), textOf: (choice) => texts.get(choice) ?? choice };
}
