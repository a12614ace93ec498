/** The parameters of a new factor model, beside the names of its factors. */

import { h } from "../dom.js";
import { field, numberIn, numberInput, offer, select, showIf } from "../ui/controls.js";

const SHARES = {
  loadings: "What the loadings explain",
  basel: "Basel's formula",
  given: "One number",
};
const SHARE_HINT = "A position's own comes first. Loadings are scaled to a number or to Basel's.";

export class FactorFields {
  #share = select([], { onchange: () => this.#showChosen() });
  #correlation = numberInput({ min: 0, max: 0.999, required: true });
  #correlationField = field("Asset correlation", this.#correlation, "From 0 to 0.999.");
  #autocorrelation = numberInput({ min: 0, max: 0.999, placeholder: "0" });
  #copula = select(Object.entries({ gaussian: "Gaussian", t: "Student's t" }), {
    onchange: () => this.#showChosen(),
  });
  #degrees = numberInput({ min: 1, max: 1e6, required: true });
  #degreesField = field("Degrees of freedom", this.#degrees, "Fewer give a heavier tail.");
  #hasNames;

  element = h(
    "div.pairs",
    {},
    field("Asset correlation from", this.#share, SHARE_HINT),
    h("div", {}, this.#correlationField),
    field("Copula", this.#copula, "Under Student's t, joint defaults are likelier."),
    h("div", {}, this.#degreesField),
    field(
      "Autocorrelation",
      this.#autocorrelation,
      "Of each factor with itself a year later. At 0, every year is drawn anew.",
    ),
  );

  /** Only named factors have loadings, which then give the correlation by default. */
  set hasNames(hasNames) {
    if (hasNames === this.#hasNames) return;
    this.#hasNames = hasNames;
    const choices = Object.entries(SHARES).slice(hasNames ? 0 : 1);
    offer(this.#share, choices, this.#share.value === "given" ? "given" : choices[0][0]);
    this.#showChosen();
  }

  read() {
    const isT = this.#copula.value === "t";
    return {
      asset_correlation: { basel: "basel", given: numberIn(this.#correlation) }[this.#share.value],
      autocorrelation: numberIn(this.#autocorrelation),
      copula: this.#copula.value,
      degrees_of_freedom: isT ? numberIn(this.#degrees) : undefined,
    };
  }

  #showChosen() {
    showIf(this.#share.value === "given", this.#correlationField, this.#correlation);
    showIf(this.#copula.value === "t", this.#degreesField, this.#degrees);
  }
}
