/** The sector variances of a new CreditRisk+ model. */

import { fill, h } from "../dom.js";
import { field, numberIn, numberInput } from "../ui/controls.js";

const varianceInput = (properties) => numberInput({ min: 0, max: 1000, ...properties });

export class VarianceFields {
  #common = varianceInput({ oninput: () => this.#showCommon() });
  #grid = h("div.grid");
  /** Every input so far, by sector, so that a name that comes back has its number. */
  #inputs = new Map();
  #sectors = [];

  element = h(
    "div.fields",
    {},
    h(
      "div.pairs",
      {},
      field("Variance where none is given", this.#common, "Each sector's factor has a mean of 1."),
    ),
    this.#grid,
  );

  set sectors(names) {
    this.#sectors = names;
    for (const name of names) if (!this.#inputs.has(name)) this.#inputs.set(name, varianceInput());
    fill(
      this.#grid,
      names.map((name) => field(`Variance of ${name}`, this.#inputs.get(name))),
    );
    this.#showCommon();
  }

  read() {
    const varianceOf = (name) => numberIn(this.#inputs.get(name)) ?? numberIn(this.#common);
    return Object.fromEntries(this.#sectors.map((name) => [name, varianceOf(name)]));
  }

  #showCommon() {
    const { value } = this.#common;
    for (const input of this.#inputs.values())
      Object.assign(input, { placeholder: value, required: value === "" });
  }
}
