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
  showIf,
  textInput,
} from "../ui/controls.js";
import { NamedPaths } from "./named-paths.js";

const FREE = "free";
const MEDIAN = "median";
const NAMED = "named";
const MAX_PERIODS = 1200;
const USUAL = ["Baseline", "Adverse"];
const PATHS = {
  factor: { choice: "A path of the factor", label: "Z in each period" },
  tendency: { choice: "A path of tendencies", label: "Tendencies in each period; 0 is adverse" },
};
const HINTS = {
  factor: "A positive Z is bad. 0 is a median year, with less than the mean loss. ",
  path: "A short path is filled up to the horizon with its last value, and a long one is cut. ",
  weights: "Weights are optional, and add up to 100.",
};

export class ScenarioList {
  #list = h("div.fields");
  #hint = h("small");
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
    this.element = h("div.fields", {}, this.#list, add, this.#hint);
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
    const path = pathKindOf(model);
    fill(this.#hint, path === "factor" && HINTS.factor, path && HINTS.path, HINTS.weights);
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
    const hasSeveral = namesOf(this.#model).length > 1;
    return [
      ...(this.#model.macro ? this.#series : []),
      ...(hasSeveral ? [[NAMED, "Paths of some factors, by name"]] : []),
      ...(path ? [[path, hasSeveral ? "One path for all factors" : PATHS[path].choice]] : []),
      ...(path === "factor" ? [[MEDIAN, "Median years: Z is 0"]] : []),
      [FREE, "Nothing held fixed"],
    ];
  }

  #add({ name: title, source: chosen, path: values = "" }) {
    const name = textInput({ value: title, required: true, oninput: () => this.#checkNames() });
    const weight = numberInput({ min: 0, max: 100 });
    const source = select(this.#sources(), { value: chosen, "aria-label": "Held fixed" });
    const path = numbersInput(values);
    const pathField = field(PATHS[pathKindOf(this.#model)]?.label, path);
    const named = new NamedPaths(namesOf(this.#model), values);
    const showSource = () => {
      showIf(source.value in PATHS, pathField, path);
      showIf(source.value === NAMED, named.element);
    };
    source.onchange = () => {
      showSource();
      // A median year is no baseline, so it does not inherit that name.
      if (source.value === MEDIAN && name.value === "Baseline") name.value = "Median year";
      this.#checkNames();
    };
    showSource();

    const scenario = { name, weight, source, path, named };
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
    const parts = [head, source, pathField, named.element];
    const element = h("fieldset", { "aria-label": "Scenario" }, parts);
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

/** The factors that a scenario can fix by name. Under a macro regression they are all one. */
const namesOf = ({ kind, macro, factors, sectors }) =>
  (kind === "factor" && !macro && (factors ?? sectors)) || [];

function scenarioOf({ source: { value: source }, path, named }, periods) {
  const length = Math.min(Math.max(periods, 1), MAX_PERIODS);
  const held = (given) => Array.from({ length }, (_, at) => given[at] ?? given.at(-1));
  if (source === FREE) return null;
  if (source === MEDIAN) return { factor: held([0]) };
  if (source === NAMED)
    return { factor: Object.fromEntries(named.read().map(([name, own]) => [name, held(own)])) };
  if (!(source in PATHS)) return source;
  return { [source]: held(source === "factor" ? listIn(path).map(Number) : listIn(path)) };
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
    // Named factors may be unrelated or opposed, so that all of them together are never this bad.
    const source = model.factors?.length > 1 ? NAMED : "factor";
    return [
      { name: "Baseline", source: FREE },
      { name: "Adverse", source, path: "1.5 1 0" },
      { name: "Severe", source, path: "2.5 1.5 0.5" },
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
