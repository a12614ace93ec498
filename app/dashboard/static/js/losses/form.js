/** The fields of a loss request, which the stress test shares. */

import { choicesOf, stored, titleOf } from "../catalogue.js";
import { fill, h } from "../dom.js";
import { amount, dotted, plural } from "../format.js";
import {
  factorsOf,
  hasScenarios,
  kindOf,
  lossesOf,
  matchingKey,
  methodsOf,
} from "../models/traits.js";
import { LGD_MODELS, LOSSES, METHODS } from "../terms.js";
import {
  checkbox,
  field,
  folded,
  fractionOf,
  listIn,
  numberIn,
  numberInput,
  numbersInput,
  offer,
  row,
  select,
  showIf,
} from "../ui/controls.js";
import { LoanTermFields } from "./loan-terms.js";
import { answersFor, showAnswers } from "./mapping.js";
import { TrancheField } from "./tranche-field.js";

const EXAMPLE = { portfolio: "example-loan-book", model: "sp-factor" };
const MAX_TAGS = 3;
const BASIS_POINTS = 10_000;

/** The inputs last computed, with which a view opens. At first they are the built-in example. */
let latest = { ...EXAMPLE, lgd: "" };

export const latestPortfolio = () => latest.portfolio;

export class LossForm {
  #portfolio = select([], { required: true, onchange: () => this.#describe() });
  #model = select([], { required: true, onchange: () => this.#describe() });
  #aboutPortfolio = h("span");
  #aboutModel = h("span");
  #method = select(Object.entries(METHODS));
  #loss = select(Object.entries(LOSSES), { onchange: () => this.#showOffered() });
  #spreads = h("fieldset", { hidden: true, disabled: true });
  #mappings = h("fieldset", { hidden: true });
  #confidence = numbersInput("95 99 99.9");
  #lgd = numberInput({ min: 0, max: 100, placeholder: "100", value: latest.lgd });
  #lgdModel = select(Object.entries(LGD_MODELS), { onchange: () => this.#showOffered() });
  #lgdModelField = field("LGD model", this.#lgdModel);
  #tranches = new TrancheField();
  #paths = numberInput({ min: 1, step: 1, placeholder: "100000" });
  #seed = numberInput({ min: 0, max: Number.MAX_SAFE_INTEGER, step: 1 });
  #precision = numberInput({ min: 0, max: 100 });
  #asOf = h("input", { type: "date" });
  #importance = checkbox("Importance sampling");
  #ownPd = checkbox("Prefer positions' own PD");
  #asJob = checkbox("Run as a job");
  #terms = new LoanTermFields();
  #onModel;
  #onRefresh;
  #takes;
  #described;
  #scenarios = [];

  /**
   * @param {object} options
   * @param {number} options.horizon
   * @param {(model: any) => boolean} [options.takes] Which models to offer. By default all.
   * @param {(model: any) => void} [options.onModel]
   * @param {() => Promise} [options.onRefresh]
   */
  constructor({ horizon, takes = () => true, onModel, onRefresh }) {
    this.#takes = takes;
    this.#onRefresh = onRefresh;
    this.#onModel = onModel;
    this.horizon = numberInput({ min: 0, value: horizon, required: true });
    this.fields = [
      field("Portfolio", this.#portfolio, this.#aboutPortfolio),
      field("Model", this.#model, this.#aboutModel),
      row(field("Horizon, years", this.horizon), field("Method", this.#method)),
      field("Loss", this.#loss),
      field("LGD where a position has none, %", this.#lgd),
      this.#lgdModelField,
      this.#spreads,
      this.#tranches.element,
      this.#mappings,
      this.#terms.element,
    ];
    this.moreFields = folded(
      "More options",
      field("Confidence levels, %", this.#confidence),
      field(
        "Start date",
        this.#asOf,
        "By default the scenario's, or the end of the model's history.",
      ),
      row(field("Paths", this.#paths), field("Seed", this.#seed)),
      field("Target precision of Monte Carlo, ±%", this.#precision),
      [this.#importance, this.#ownPd, this.#asJob].map(({ element }) => element),
    );
  }

  get pair() {
    return { portfolio: this.#portfolio.value, model: this.#model.value };
  }

  get runsAsJob() {
    return this.#asJob.input.checked || this.#method.value === "monte_carlo";
  }

  set runsAsJob(wanted) {
    this.#asJob.input.checked = wanted;
  }

  /** Offer what is stored now, and choose what the address asks for. */
  async refresh(query) {
    const wanted = (name) => query.get(name) || this.pair[name] || latest[name];
    // A model that a link names is always offered, so that the service says why it refuses it.
    const isOffered = (model) =>
      this.#takes(model) || [query.get("model"), this.pair.model].includes(model.id);
    const [portfolios, models] = await Promise.all([
      choicesOf("portfolios"),
      choicesOf("models", isOffered),
    ]);
    // A link to something deleted must fail, and not show the figures of something else.
    await Promise.all(
      Object.keys(this.pair).map((name) => query.get(name) && stored(`${name}s`, query.get(name))),
    );
    await this.#onRefresh?.();
    offer(this.#portfolio, portfolios, wanted("portfolio"));
    const isListed = models.some(([id]) => id === wanted("model"));
    offer(this.#model, models, isListed ? wanted("model") : EXAMPLE.model);
    await this.#describe();
  }

  /**
   * The request, and the stored items that it names.
   * @param {() => object} [readMore] Gives a stress test's fields, once the model is known.
   */
  async read(readMore) {
    const [portfolio, model] = await this.#chosen();
    latest = { ...this.pair, lgd: this.#lgd.value };
    const more = readMore?.();
    this.#scenarios = Object.values(more?.scenario_set ?? {});
    this.showAnswers();
    const migration = this.#loss.value === "migration";
    const spreads = [...this.#spreads.elements].map((one) =>
      fractionOf(numberIn(one), BASIS_POINTS),
    );
    const body = {
      ...this.pair,
      horizon: numberIn(this.horizon),
      method: this.#method.value,
      loss: this.#loss.value,
      confidence: listIn(this.#confidence).map((text) => fractionOf(Number(text))),
      lgd: fractionOf(numberIn(this.#lgd)),
      lgd_model: this.#risingLgds(),
      tranches: this.#tranches.read(),
      ...this.#terms.read(),
      spreads: migration ? spreads : undefined,
      ...answersFor(this.pair, this.#scenarios),
      pd_source: this.#ownPd.input.checked ? "position" : undefined,
      as_of: this.#asOf.value || undefined,
      paths: numberIn(this.#paths),
      seed: numberIn(this.#seed),
      target_precision: fractionOf(numberIn(this.#precision)),
      importance_sampling: this.#importance.input.checked || undefined,
      term_structure: true,
      contributions: groupingsOf(portfolio, model),
      ...more,
    };
    return { body, portfolio, model };
  }

  showAnswers() {
    showAnswers(this.#mappings, this.pair, this.#scenarios);
  }

  #chosen() {
    return Promise.all([
      stored("portfolios", this.pair.portfolio),
      stored("models", this.pair.model),
    ]);
  }

  async #describe() {
    const chosen = await this.#chosen().catch(() => null);
    // A failure is reported when the form is submitted, which asks again.
    if (!chosen || chosen[0].id !== this.pair.portfolio || chosen[1].id !== this.pair.model) return;
    const [{ summary }, model] = chosen;
    const { ratings, sectors, kind, description } = model;
    const factors = factorsOf(model);
    fill(
      this.#aboutPortfolio,
      dotted(plural(summary.obligors, "obligor"), `exposure ${amount(summary.exposure)}`),
    );
    fill(
      this.#aboutModel,
      dotted(
        kindOf(model),
        ratings.length ? plural(ratings.length, "rating") : "no ratings",
        factors.length > 0 && plural(factors.length, kind === "factor" ? "factor" : "sector"),
        sectors && plural(sectors.length, "sector"),
      ),
    );
    this.#aboutPortfolio.title = summary.description ?? "";
    this.#aboutModel.title = description ?? titleOf(model);
    this.showAnswers();
    if (this.#described?.id === model.id) return;
    this.#described = model;
    // What was typed stays, so that models on one scale can be laid over each other.
    const typed = new Map(
      [...this.#spreads.elements].map(({ dataset, value }) => [dataset.rating, value]),
    );
    const inputs = ratings.map((name) =>
      field(name, numberInput({ "data-rating": name, value: typed.get(name), required: true })),
    );
    fill(
      this.#spreads,
      h("legend", {}, "Spread by rating, basis points"),
      h("div.thirds", {}, inputs),
    );
    this.#showOffered();
    this.#onModel?.(model);
  }

  /** The request's `lgd_model`, unless that is the default or does not apply. */
  #risingLgds() {
    const { value, disabled } = this.#lgdModel;
    return disabled || value === "independent" ? undefined : value;
  }

  /** Offer only what the model takes, and what goes with the other choices. */
  #showOffered() {
    const model = this.#described;
    if (!model) return;
    offer(this.#loss, lossesOf(model));
    showIf(this.#loss.value === "migration", this.#spreads);
    showIf(
      hasScenarios(model) && this.#loss.value !== "count",
      this.#lgdModelField,
      this.#lgdModel,
    );
    offer(this.#method, methodsOf(model, this.#risingLgds()));
    this.#terms.offersCreditLoss = hasScenarios(model);
  }
}

function groupingsOf({ summary: { fields, tags } }, model) {
  if (model.kind === "multivariate_chain") return undefined;
  const names = fields.includes("obligor") ? "obligor" : "position";
  const held = ["sector", "rating"].filter((name) => fields.includes(name));
  const factors = new Set(factorsOf(model).map(matchingKey));
  // A column named as a factor holds loadings, which are nothing to group by.
  const labels = tags.filter((tag) => !factors.has(matchingKey(tag))).slice(0, MAX_TAGS);
  return [...new Set([names, ...(factors.size ? ["factor"] : []), ...held, ...labels])];
}
