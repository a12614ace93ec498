/** The list of a stress test's scenarios. What a scenario can be depends on the model. */

import { choicesOf, stored } from "../catalogue.js";
import { fill, h } from "../dom.js";
import {
  button,
  field,
  fractionOf,
  listIn,
  numberIn,
  numberInput,
  numbersInput,
  offer,
  removeButton,
  select,
  textInput,
} from "../ui/controls.js";

const FREE = "free";
const USUAL = ["Baseline", "Adverse"];
const PATHS = {
  factor: { choice: "A path of the factor", label: "Z in each period; positive is bad" },
  tendency: { choice: "A path of tendencies", label: "Tendencies in each period; 0 is adverse" },
};

export class ScenarioList {
  #list = h("div.fields");
  #scenarios = [];
  #model;
  #series = [];
  /** The stored macro series named like a standard scenario, with their variables. */
  #usual = [];
  #horizon;

  /** @param {HTMLInputElement} horizon A path's last value is held until the horizon. */
  constructor(horizon) {
    this.#horizon = horizon;
    const add = button("Add a scenario", () =>
      this.#add({ name: `Scenario ${this.#scenarios.length + 1}` }).focus(),
    );
    const hint =
      "A path's last value holds to the horizon. Weights are optional, and add up to 100.";
    this.element = h("div.fields", {}, this.#list, add, h("small", {}, hint));
  }

  /** Offer the macro series that are stored now. */
  async refresh() {
    this.#series = await choicesOf("macro-series");
    const usual = this.#series.filter(([, title]) => USUAL.some((name) => mentions(title, name)));
    this.#usual = await Promise.all(usual.map(([id]) => stored("macro-series", id)));
    for (const { source } of this.#scenarios) offer(source, this.#sources());
  }

  /** Start again with scenarios that suit this model. */
  suggestFor(model) {
    this.#model = model;
    this.#scenarios = [];
    fill(this.#list);
    for (const scenario of suggestions(model, this.#usual)) this.#add(scenario);
  }

  /** The request's `scenario_set` and `weights`. */
  read() {
    const periods = Math.round(numberIn(this.#horizon) / this.#model.period);
    const byName = (value) =>
      Object.fromEntries(this.#scenarios.map((one) => [one.name.value.trim(), value(one)]));
    const weighted = this.#scenarios.some(({ weight }) => weight.value !== "");
    return {
      scenario_set: byName((one) => scenarioOf(one, periods)),
      weights: weighted ? byName(({ weight }) => fractionOf(numberIn(weight) ?? 0)) : undefined,
    };
  }

  #sources() {
    const path = pathKindOf(this.#model);
    return [
      ...(this.#model.macro ? this.#series : []),
      ...(path ? [[path, PATHS[path].choice]] : []),
      [FREE, "Nothing held fixed"],
    ];
  }

  #add({ name: title, source: chosen, path: values = "" }) {
    const name = textInput({ value: title, required: true, oninput: () => this.#checkNames() });
    const weight = numberInput({ min: 0, max: 100 });
    const source = select(this.#sources(), { value: chosen, "aria-label": "Held fixed" });
    const path = numbersInput(values);
    const pathField = field(PATHS[pathKindOf(this.#model)]?.label, path);
    source.onchange = () => (pathField.hidden = path.disabled = !(source.value in PATHS));
    source.onchange();

    const scenario = { name, weight, source, path };
    const drop = () => {
      this.#scenarios = this.#scenarios.filter((other) => other !== scenario);
      element.remove();
      this.#checkNames();
      this.element.querySelector("input, button").focus();
    };
    const head = h(
      "div.removable.weighted",
      {},
      field("Scenario", name),
      field("Weight, %", weight),
      removeButton("scenario", drop),
    );
    const element = h("fieldset", { "aria-label": "Scenario" }, head, source, pathField);
    this.#scenarios.push(scenario);
    this.#list.append(element);
    this.#checkNames();
    return name;
  }

  /** Refuse two scenarios with one name, of which JSON would silently keep the last. */
  #checkNames() {
    const names = this.#scenarios.map(({ name }) => name.value.trim());
    this.#scenarios.forEach(({ name }, at) =>
      name.setCustomValidity(
        names.indexOf(names[at]) < at ? "Another scenario has this name." : "",
      ),
    );
  }
}

const pathKindOf = ({ kind }) => ({ factor: "factor", coupled: "tendency" })[kind];

function scenarioOf({ source: { value: source }, path }, periods) {
  if (source === FREE) return null;
  if (!(source in PATHS)) return source;
  const given = source === "factor" ? listIn(path).map(Number) : listIn(path);
  const held = Array(Math.min(Math.max(periods - given.length, 0), 1200)).fill(given.at(-1));
  return { [source]: [...given, ...held].slice(0, Math.max(periods, 1)) };
}

const mentions = (title, name) => title.toLowerCase().includes(name.toLowerCase());

function suggestions(model, series) {
  if (model.macro) {
    const needed = model.macro.covariates.flatMap((one) => [one.name ?? one, one.minus]);
    const suitable = series.filter(({ variables }) =>
      needed.every((name) => !name || variables.some((one) => one.name === name)),
    );
    const named = USUAL.flatMap((name) => {
      const found = suitable.find((one) => mentions(one.name, name));
      return found ? [{ name, source: found.id }] : [];
    });
    if (named.length) return named;
  }
  if (model.kind === "factor") {
    return [
      { name: "Baseline", source: "factor", path: "0" },
      { name: "Adverse", source: "factor", path: "1.5 1 0" },
      { name: "Severe", source: "factor", path: "2.5 1.5 0.5" },
    ];
  }
  if (model.kind === "coupled") {
    const keys = Object.keys(model.tendency_law).sort((a, b) => adverse(a) - adverse(b));
    return [
      { name: "Calm", source: "tendency", path: keys[0] },
      { name: "One bad period", source: "tendency", path: `${keys.at(-1)} ${keys[0]}` },
    ];
  }
  return [{ name: "Unconditional", source: FREE }];
}

const adverse = (key) => key.replaceAll("1", "").length;
