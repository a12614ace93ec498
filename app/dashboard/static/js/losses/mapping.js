/**
 * Asking the user how a portfolio maps onto a model, and remembering the answers. A question is a
 * cause of a refusal that has an `option` and `choices`, such as an unknown rating or sector.
 */

import { stored, titleOf } from "../catalogue.js";
import { fill, h } from "../dom.js";
import { words } from "../format.js";
import { field, select, submitButton } from "../ui/controls.js";

const NOUNS = { rating_map: "Rating", sector_map: "Sector", variable_map: "Variable" };
const LABELS = { unrated: "Unrated positions" };
const TEXTS = { unrated: { exclude: "Leave them out" } };
const LETTERS = /(?<![A-Z&])(AAA|AA|A|BBB|BB|B|CCC|CC|C|D)(?![A-Za-z\d])/;
const LETTER_ORDER = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "CC", "C", "D"];

/**
 * @typedef {object} Question
 * @property {string} option
 * @property {string} [value] The label that it is about, where the option is a map.
 * @property {string[]} choices
 * @property {object} [series] A macro series. Then `value` is the model's variable, and the
 *   choices are the series' names, since any of them may be the one.
 * @property {string} [likeliest]
 * @property {string} [answer]
 */

/** @type {Map<string, Map<string, Question>>} By portfolio and model. All views share them. */
const asked = new Map();

function questionsFor({ portfolio, model }) {
  const key = `${portfolio} ${model}`;
  if (!asked.has(key)) asked.set(key, new Map());
  return asked.get(key);
}

const keyOf = ({ option, value, series }) => JSON.stringify([option, value, series?.id]);

const answeredFor = (pair, scenarios) =>
  [...questionsFor(pair).values()].filter(
    ({ answer, series }) => answer && (!series || scenarios.includes(series.id)),
  );

/**
 * The request's fields that hold the answers.
 * @param {any[]} scenarios The request's, whose variables may have been mapped.
 */
export function answersFor(pair, scenarios) {
  const fields = {};
  for (const { option, value, answer, series } of answeredFor(pair, scenarios)) {
    const [from, onto] = series ? [answer, value] : [value, answer];
    fields[option] = value === undefined ? answer : { ...fields[option], [from]: onto };
  }
  return fields;
}

/** Show in `element` what has been answered so far, to be changed. */
export function showAnswers(element, pair, scenarios) {
  const answered = answeredFor(pair, scenarios);
  element.hidden = !answered.length;
  const fields = answered.map((question) => fieldOf(question, controlOf(question, false)));
  fill(element, h("legend", {}, "Mapped onto the model"), fields);
}

/**
 * The questions of a refusal.
 * @param {import("../api.js").Cause[]} causes
 * @param {any} body The request that was refused.
 * @returns {Promise<Question[]>}
 */
export function questionsIn(causes, body) {
  const asking = causes.filter(({ option, choices }) => option && choices?.length);
  return Promise.all(
    asking.map(async ({ option, value, choices, pointer }) => {
      if (option !== "variable_map") return { option, value, choices };
      const name = pointer.split("/")[2].replaceAll("~1", "/").replaceAll("~0", "~");
      const series = await stored("macro-series", body.scenario_set[name]);
      const names = series.variables.map((variable) => variable.name);
      return { option, value: choices[0], choices: names, series, likeliest: value };
    }),
  );
}

/** @param {Question[]} given */
export function answeringForm(given, pair, onAnswered) {
  const questions = new Map(given.map((one) => [keyOf(one), { ...one, answer: one.likeliest }]));
  const controls = new Map([...questions.values()].map((one) => [one, controlOf(one, true)]));
  // Until it is answered anew, an answer that the service refused must not be sent again.
  for (const key of questions.keys()) questionsFor(pair).delete(key);
  const onsubmit = (event) => {
    event.preventDefault();
    questions.forEach((question, key) => questionsFor(pair).set(key, question));
    onAnswered();
  };
  const fields = [...controls].map(([question, control]) => fieldOf(question, control));
  return h(
    "form",
    { onsubmit },
    byLetter(controls),
    h("div.grid", {}, fields),
    submitButton("Map and compute"),
  );
}

function controlOf(question, required) {
  const texts = new Map(Object.entries(TEXTS[question.option] ?? {}));
  const choices = question.choices.map((choice) => [choice, texts.get(choice) ?? choice]);
  const onchange = (event) => (question.answer = event.target.value);
  return select([["", "Choose…"], ...choices], { value: question.answer, required, onchange });
}

function fieldOf({ option, value, series }, control) {
  if (value === undefined) return field(LABELS[option] ?? words(option), control);
  const noun = h("small", {}, NOUNS[option] ?? words(option));
  const source = series && h("small", {}, ` in ${titleOf(series)}`);
  return field([noun, ` ${value || "not given"}`, source], control);
}

/** Selects that map all labels of one letter at once, such as `CRISIL AA` and `[ICRA]AA-`. */
function byLetter(controls) {
  const ratings = [...controls].filter(([{ option }]) => option === "rating_map");
  const classes = LETTER_ORDER.map((letters) => [
    letters,
    ratings.filter(([{ value }]) => value.match(LETTERS)?.[1] === letters),
  ]).filter(([, members]) => members.length);
  if (classes.every(([, members]) => members.length === 1)) return null;
  const fields = classes.map(([letters, members]) => {
    const control = controlOf({ option: "rating_map", choices: members[0][0].choices }, false);
    control.onchange = () => {
      for (const [question, own] of members) question.answer = own.value = control.value;
    };
    return field(`Every ${letters}`, control);
  });
  return h("fieldset", {}, h("legend", {}, "Fill in by letter"), h("div.grid", {}, fields));
}
