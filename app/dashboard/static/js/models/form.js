/** The fields of a new factor model or CreditRisk+ model. */

import { choicesOf, stored } from "../catalogue.js";
import { h } from "../dom.js";
import { number, plural } from "../format.js";
import { latestPortfolio } from "../losses/form.js";
import { attempt } from "../ui/actions.js";
import { field, numberIn, numberInput, offer, select, showIf, textInput } from "../ui/controls.js";
import { card } from "../ui/panels.js";
import { FactorFields } from "./factor-fields.js";
import { FactorNames } from "./names.js";
import { VarianceFields } from "./variance-fields.js";

const KINDS = { one: "One-factor", named: "Multi-factor", creditrisk_plus: "CreditRisk+" };
const USUAL_RATINGS = "models/sp-factor";
const LONGEST_TITLE = 60;

/** A part of the form whose controls are not checked while it is hidden. */
const part = (...content) => h("fieldset.plain", {}, content);

export class ModelForm {
  #kind = select(Object.entries(KINDS), { onchange: attempt(() => this.#showChosen()) });
  #portfolio = select([], { onchange: attempt(() => this.#showChosen()) });
  /** Its values are a collection and an id, since a stored model can lend its matrix too. */
  #matrix = select([], { onchange: () => (this.#isMatrixChosen = true) });
  #isMatrixChosen = false;
  #name = textInput({ maxLength: 100, placeholder: "Automatic" });
  #between = select([], { onchange: attempt(() => this.#showChosen()) });
  #everyPair = numberInput({ min: -1, max: 1, required: true });
  #everyPairField = field("Correlation of every pair", this.#everyPair, "0 for independence.");
  #factor = new FactorFields();
  #variances = new VarianceFields();
  #names = new FactorNames(() => (this.#variances.sectors = this.#names.names));
  #betweenPart = part(
    h(
      "div.pairs",
      {},
      field("Correlation between factors", this.#between, [
        h("a", { href: "#/data?kind=correlations" }, "Upload a matrix"),
        " to choose it here. It brings its names.",
      ]),
      h("div", {}, this.#everyPairField),
    ),
  );
  #namesPart = part(
    card(
      { title: "Factors or sectors" },
      h("div.fields", {}, this.#betweenPart, this.#names.element),
    ),
  );
  #factorPart = part(card({ title: "Dependence" }, this.#factor.element));
  #variancesPart = part(card({ title: "Sector variances" }, this.#variances.element));

  fields = [
    card(
      { title: "Model" },
      h(
        "div.pairs",
        {},
        field("Kind", this.#kind),
        field("Name of the model", this.#name),
        field("Portfolio", this.#portfolio, "It suggests names, and its losses are computed."),
        field("Ratings and their PDs", this.#matrix, "Without ratings, every position needs a PD."),
      ),
    ),
    this.#namesPart,
    this.#factorPart,
    this.#variancesPart,
  ];

  get portfolio() {
    return this.#portfolio.value;
  }

  /** Offer what is stored now, and choose the `portfolio`, `matrix` or `correlation` of a link. */
  async refresh(query) {
    const lendsMatrix = ({ kind, ratings }) => kind === "factor" && ratings.length > 0;
    const [portfolios, correlations, matrices, models] = await Promise.all([
      ...["portfolios", "correlations", "matrices"].map((name) => choicesOf(name)),
      choicesOf("models", lendsMatrix),
    ]);
    const sources = [
      ["", "No ratings"],
      ...matrices.map(([id, title]) => [`matrices/${id}`, title]),
      ...models.map(([id, title]) => [`models/${id}`, `Those of ${title}`]),
    ];
    offer(
      this.#portfolio,
      portfolios,
      query.get("portfolio") || this.portfolio || latestPortfolio(),
    );
    offer(this.#matrix, sources, query.has("matrix") && `matrices/${query.get("matrix")}`);
    offer(this.#between, [["", "One number"], ...correlations], query.get("correlation"));
    this.#isMatrixChosen ||= query.has("matrix");
    if (query.has("correlation")) this.#kind.value = "named";
    await this.#showChosen();
  }

  /** The model, as it is posted. */
  async read() {
    const model = { ...this.#dependence(), ...(await this.#ratings()) };
    return { name: this.#name.value.trim() || this.#nameFor(model), ...model };
  }

  #dependence() {
    const { names, tags } = this.#names;
    const kind = this.#kind.value;
    if (kind === "creditrisk_plus")
      return { kind, sector_variances: this.#variances.read(), factor_tags: tags };
    const named = kind === "named" && {
      factors: names,
      factor_correlation: this.#between.value || numberIn(this.#everyPair),
      factor_tags: tags,
    };
    return { kind: "factor", ...named, ...this.#factor.read() };
  }

  async #ratings() {
    const [collection, id] = this.#matrix.value.split("/");
    if (!id) return {};
    const { ratings, matrix, period, rating_groups: groups } = await stored(collection, id);
    if (collection === "matrices") return { ratings, matrix: id };
    return { ratings, matrix, period, rating_groups: groups };
  }

  #nameFor({ factors, sector_variances: variances, asset_correlation: correlation, matrix }) {
    if (variances) return `CreditRisk+, ${plural(Object.keys(variances).length, "sector")}`;
    const titleIn = (control) => control.selectedOptions[0].text.slice(0, LONGEST_TITLE);
    const source = this.#between.value && ` of ${titleIn(this.#between)}`;
    if (factors) return plural(factors.length, "factor") + source;
    const subject = typeof matrix === "string" ? titleIn(this.#matrix) : KINDS.one;
    return `${subject}, correlation ${correlation === "basel" ? "by Basel" : number(correlation)}`;
  }

  async #showChosen() {
    const kind = this.#kind.value;
    showIf(kind !== "one", this.#namesPart);
    showIf(kind === "named", this.#betweenPart);
    showIf(!this.#between.value, this.#everyPairField, this.#everyPair);
    showIf(kind !== "creditrisk_plus", this.#factorPart);
    showIf(kind === "creditrisk_plus", this.#variancesPart);
    this.#factor.hasNames = kind === "named";

    const chosen = () => [this.portfolio, this.#kind.value === "named" ? this.#between.value : ""];
    const ids = chosen();
    const [portfolio, correlations] = await Promise.all([
      stored("portfolios", ids[0]),
      ids[1] ? stored("correlations", ids[1]) : { factors: [] },
    ]);
    if (String(ids) !== String(chosen())) return;
    this.#names.offer(portfolio);
    this.#names.dictate(correlations.factors);
    if (!this.#isMatrixChosen)
      this.#matrix.value = portfolio.summary.fields.includes("pd") ? "" : USUAL_RATINGS;
  }
}
