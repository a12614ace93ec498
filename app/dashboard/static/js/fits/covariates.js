/** The list of a fit's covariates, each a variable of the macro history. */

import { fill, h } from "../dom.js";
import {
  button,
  field,
  folded,
  numberIn,
  numberInput,
  plainChoices,
  removeButton,
  row,
  select,
} from "../ui/controls.js";

const TRANSFORMS = [
  ["", "Level"],
  ["difference", "Change"],
  ["growth", "Growth"],
];
const AGGREGATES = [
  ["", "Their mean"],
  ["last", "The last"],
];

export class CovariateList {
  #list = h("div.fields");
  #covariates = [];
  #variables = [];

  element = h(
    "div.fields",
    { hidden: true },
    this.#list,
    button("Add a covariate", () => this.#add().focus()),
  );

  /** Start again with these variables to choose from. Without any, the list is out of sight. */
  offer(variables, chosen = [""]) {
    this.#variables = plainChoices(variables);
    this.#covariates = [];
    fill(this.#list);
    this.element.hidden = !variables.length;
    if (variables.length) for (const name of chosen) this.#add(name);
  }

  /** The request's `covariates`. One that is used as it stands is just its name. */
  read() {
    return this.#covariates.map(({ variable, minus, transform, lag, aggregate }) => {
      const steps = {
        minus: minus.value || undefined,
        transform: transform.value || undefined,
        lag_months: numberIn(lag) || undefined,
        aggregate: aggregate.value || undefined,
      };
      const name = variable.value;
      return Object.values(steps).some(Boolean) ? { name, ...steps } : name;
    });
  }

  #add(name) {
    const covariate = {
      variable: select([["", "Choose…"], ...this.#variables], { value: name, required: true }),
      minus: select([["", "Nothing"], ...this.#variables]),
      transform: select(TRANSFORMS),
      lag: numberInput({ min: 0, step: 1, placeholder: "0" }),
      aggregate: select(AGGREGATES),
    };
    const drop = () => {
      this.#covariates = this.#covariates.filter((other) => other !== covariate);
      element.remove();
      // A macro history is of no use without a covariate.
      (this.#covariates[0]?.variable ?? this.#add()).focus();
    };
    const element = h(
      "fieldset",
      {},
      h(
        "div.removable",
        {},
        field("Covariate", covariate.variable),
        removeButton("covariate", drop),
      ),
      folded(
        "Transform or lag",
        field("Minus", covariate.minus),
        row(field("Transform", covariate.transform), field("Lag, months", covariate.lag)),
        field("Of a period's months", covariate.aggregate),
      ),
    );
    this.#covariates.push(covariate);
    this.#list.append(element);
    return covariate.variable;
  }
}
