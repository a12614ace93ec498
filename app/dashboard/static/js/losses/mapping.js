/** Mapping a portfolio's ratings and sectors onto a model's, where the service cannot. */

import { fill, h } from "../dom.js";
import { field, plainChoices, select, submitButton } from "../ui/controls.js";
import { failure } from "../ui/failure.js";

const NOUNS = { rating_map: "Rating", sector_map: "Sector" };

/**
 * By portfolio and model, and then by option and label. All views share them.
 * @type {Map<string, Map<string, {option: string, value: string, choices: string[], onto: string}>>}
 */
const mappings = new Map();

function entriesOf({ portfolio, model }) {
  const key = `${portfolio} ${model}`;
  if (!mappings.has(key)) mappings.set(key, new Map());
  return mappings.get(key);
}

/** The request's `rating_map` and `sector_map`. */
export function mapsFor(pair) {
  const mapped = [...entriesOf(pair).values()].filter(({ onto }) => onto);
  const mapOf = (option) => {
    const entries = mapped.filter((entry) => entry.option === option);
    return entries.length
      ? Object.fromEntries(entries.map((one) => [one.value, one.onto]))
      : undefined;
  };
  return { rating_map: mapOf("rating_map"), sector_map: mapOf("sector_map") };
}

function mappingField(entry, required) {
  const choices = [["", "Choose…"], ...plainChoices(entry.choices)];
  const onchange = (event) => (entry.onto = event.target.value);
  const control = select(choices, { value: entry.onto, required, onchange });
  return field([h("small", {}, NOUNS[entry.option]), ` ${entry.value}`], control);
}

/** Show in `element` what has been mapped so far, to be changed. */
export function showMappings(element, pair) {
  const mapped = [...entriesOf(pair).values()].filter(({ onto }) => onto);
  element.hidden = !mapped.length;
  fill(
    element,
    h("legend", {}, "Mapped onto the model"),
    mapped.map((one) => mappingField(one, false)),
  );
}

/** A refusal for unknown labels, with the form that mends it; or null for any other error. */
export function askForMappings(error, pair, onMapped) {
  const unknown = error.causes?.filter(({ option }) => option in NOUNS) ?? [];
  if (!unknown.length) return null;
  const fields = unknown.map(({ option, value, choices }) => {
    const entry = { option, value, choices, onto: "" };
    entriesOf(pair).set(`${option} ${value}`, entry);
    return mappingField(entry, true);
  });
  const onsubmit = (event) => {
    event.preventDefault();
    onMapped();
  };
  const form = h("form", { onsubmit }, h("div.grid", {}, fields), submitButton("Map and compute"));
  const detail =
    "Say what each stands for in the model. Your choices are kept for this portfolio and model.";
  return failure(
    error,
    { title: "The model does not know some of the portfolio's labels", detail },
    form,
  );
}
