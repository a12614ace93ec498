/** The fields of a fit request. Each kind of model shows only those that it takes. */

import { choicesOf, stored } from "../catalogue.js";
import { fill, h } from "../dom.js";
import { FIT_KINDS, FIT_METHODS } from "../terms.js";
import { checkbox, field, folded, offer, row, select, showIf, textInput } from "../ui/controls.js";
import { CovariateList } from "./covariates.js";

/** By kind of model: its non-default method, whether it takes covariates, and its switches. */
const KINDS = {
  factor: {
    about: "One factor Z moves all ratings, and may follow macro variables.",
    method: "belkin",
    macro: true,
    switches: [["autocorrelation", "Estimate the autocorrelation", false]],
  },
  coupled: {
    about: "Obligors follow either their own chain or a common tendency.",
    method: "moments",
    switches: [
      ["asynchronous", "A tendency for each sector", false],
      ["sector_matrices", "A matrix for each sector", false],
      ["pool_sectors", "Ignore sectors", false],
    ],
  },
  macro_probit: {
    about: "Macro variables shift each rating's thresholds.",
    method: "least_squares",
    macro: true,
    switches: [["residual_factor", "Residual common factor", true]],
  },
  intensity: {
    about: "Transition rates on exact dates, with covariates and frailty.",
    method: "sem",
    macro: true,
    switches: [
      ["frailty", "Frailty", true],
      ["momentum", "Rating momentum", false],
    ],
  },
  multivariate_chain: {
    about: "For a few obligors whose ratings lead one another.",
    method: "linear_program",
    switches: [],
  },
};
const SCALES = [
  ["", "Letters, or the history's own grades"],
  ["investment_speculative", "Investment and speculative grade"],
  ["notched", "Notches"],
];

export class FitForm {
  #history = select([], { required: true });
  #kind = select(Object.entries(FIT_KINDS), { onchange: () => this.#showKind() });
  #about = h("span");
  #method = select();
  #macro = select([], { onchange: () => this.#showVariables() });
  #covariates = new CovariateList();
  #macroFields = h(
    "fieldset.plain",
    {},
    field("Macro history", this.#macro),
    this.#covariates.element,
  );
  #matrix = select();
  #obligors = textInput({ placeholder: "All" });
  #kindFields = h("div.fields", { onchange: () => this.#showMacro() });
  #scale = select(SCALES);
  #start = h("input", { type: "date" });
  #end = h("input", { type: "date" });
  #name = textInput({ maxLength: 100, placeholder: "Automatic" });
  #switches = [];

  fields = [
    field("Rating history", this.#history),
    field("Model", this.#kind, this.#about),
    field("Method", this.#method),
    this.#kindFields,
    folded(
      "More options",
      field("Rating scale", this.#scale),
      row(field("From", this.#start), field("To", this.#end)),
      field("Name of the model", this.#name),
    ),
  ];

  constructor() {
    this.#showKind();
  }

  get hasHistories() {
    return this.#history.length > 0;
  }

  /** Offer what is stored now, and choose the given ids. */
  async refresh({ history, macro, covariates } = {}) {
    const collections = ["histories", "macro-series", "matrices"];
    const [histories, series, matrices] = await Promise.all(
      collections.map((name) => choicesOf(name)),
    );
    const before = this.#macro.value;
    offer(this.#history, histories, history);
    offer(this.#macro, [["", "None"], ...series], macro);
    offer(this.#matrix, [["", "Counted from the history"], ...matrices]);
    if (covariates || this.#macro.value !== before) await this.#showVariables(covariates);
  }

  read() {
    const kind = this.#kind.value;
    const macro =
      (KINDS[kind].macro && !this.#macroFields.hidden && this.#macro.value) || undefined;
    const name = `${FIT_KINDS[kind]} fit of ${this.#history.selectedOptions[0].text}`.slice(0, 100);
    const obligors = kind === "multivariate_chain" && this.#obligors.value.trim();
    const { asynchronous, ...switches } = Object.fromEntries(
      this.#switches.map(({ name, input }) => [name, input.checked]),
    );
    return {
      kind,
      history: this.#history.value,
      name: this.#name.value.trim() || name,
      method: this.#method.value,
      macro,
      covariates: macro && this.#covariates.read(),
      matrix: (kind === "coupled" && this.#matrix.value) || undefined,
      obligors: obligors ? obligors.split(/\s*;\s*/).filter(Boolean) : undefined,
      ...switches,
      // Never true, which matrices by sector rule out.
      synchronous: asynchronous ? false : undefined,
      scale: this.#scale.value || undefined,
      start: this.#start.value || undefined,
      end: this.#end.value || undefined,
    };
  }

  #showKind() {
    const kind = this.#kind.value;
    const { about, method, macro, switches } = KINDS[kind];
    fill(this.#about, about);
    offer(
      this.#method,
      ["maximum_likelihood", method].map((name) => [name, FIT_METHODS[name]]),
    );
    this.#macro.required = kind === "macro_probit";
    this.#switches = switches.map(([name, label, on]) => ({ name, ...checkbox(label, on) }));
    fill(
      this.#kindFields,
      h(
        "div.checks",
        {},
        this.#switches.map(({ element }) => element),
      ),
      macro && this.#macroFields,
      kind === "coupled" &&
        field("Transition matrix", this.#matrix, "An uploaded one is held fixed."),
      kind === "multivariate_chain" && field("Obligors, separated by semicolons", this.#obligors),
    );
    this.#showMacro();
  }

  /** Either the factor's own autocorrelation carries the cycle, or macro variables do. */
  #showMacro() {
    const lasts = ({ name, input }) => name === "autocorrelation" && input.checked;
    showIf(!this.#switches.some(lasts), this.#macroFields);
  }

  async #showVariables(chosen) {
    const id = this.#macro.value;
    // A series that cannot be read offers no covariate, and the fit then says what is wrong.
    const { variables = [] } = id ? await stored("macro-series", id).catch(() => ({})) : {};
    if (id !== this.#macro.value) return;
    this.#covariates.offer(
      variables.map(({ name }) => name),
      chosen,
    );
  }
}
