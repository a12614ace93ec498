/** The fields that name a new model's factors, and say how positions load on them. */

import { fill, h } from "../dom.js";
import { attempt } from "../ui/actions.js";
import { button, checkbox, field, numberIn, numberInput } from "../ui/controls.js";
import { labelTags, loadingNames, valuesOf } from "./portfolio-names.js";
import { matchingKey } from "./traits.js";

const HINT = "One on each line. Type them, or take them from the portfolio below.";

export class FactorNames {
  #text = h("textarea", { rows: 5, required: true, oninput: () => this.#onChange() });
  #hint = h("span");
  #columns = h("fieldset");
  #tags = h("fieldset");
  #weights = new Map();
  /** The names that each ticked column or weighted tag has brought, by its control. */
  #brought = new Map();
  /** What was there before a correlation matrix dictated the names. */
  #own;
  #pending = 0;
  #portfolio;
  #onChange;

  /** @param {() => void} onChange Called when the names have changed. */
  constructor(onChange) {
    this.#onChange = onChange;
    const names = field("Names", this.#text, this.#hint);
    this.element = h("div.fields", {}, names, this.#columns, this.#tags);
  }

  get names() {
    return [...new Set(this.#text.value.split("\n").map((line) => line.trim()))].filter(Boolean);
  }

  /** The model's `factor_tags`. */
  get tags() {
    const given = [...this.#weights].filter(([, input]) => numberIn(input));
    const weights = given.map(([tag, input]) => [tag, numberIn(input)]);
    return weights.length ? Object.fromEntries(weights) : undefined;
  }

  /** Show a correlation matrix's names, which cannot be changed; or, given none, the user's own. */
  dictate(names) {
    const own = this.#own ?? this.#text.value;
    this.#own = names.length ? own : undefined;
    this.#text.value = names.length ? names.join("\n") : own;
    this.#text.readOnly = names.length > 0;
    fill(this.#hint, names.length ? "Those of the correlation matrix." : HINT);
    this.#columns.hidden = this.#text.readOnly || !this.#columns.elements.length;
    this.#onChange();
  }

  /** Offer this portfolio's columns and tags, in place of the last one's. */
  offer(portfolio) {
    if (portfolio.id === this.#portfolio?.id) return;
    this.#portfolio = portfolio;
    for (const control of [...this.#brought.keys()]) this.#bring(control, []);
    this.#offerColumns(loadingNames(portfolio));
    this.#offerTags(portfolio);
  }

  #offerColumns(names) {
    const boxes = names.map((name) => {
      const box = checkbox(name);
      box.input.onchange = () => this.#bring(box.input, box.input.checked ? [name] : []);
      return box;
    });
    const tickAll = () => boxes.forEach(({ input }) => input.checked || input.click());
    fill(
      this.#columns,
      h("legend", {}, "The portfolio's loadings"),
      h("small", {}, "Tick each that holds the positions' weights on a factor of that name."),
      h(
        "div.grid",
        {},
        boxes.map(({ element }) => element),
      ),
      boxes.length > 1 && h("div", {}, button("All of these", tickAll, { className: "quiet" })),
    );
    this.#columns.hidden = this.#text.readOnly || !boxes.length;
  }

  #offerTags(portfolio) {
    const weightOf = (tag) => {
      let values;
      const follow = async () => {
        if (this.#text.readOnly) return;
        const isFirst = !values;
        values ??= this.#awaited(valuesOf(portfolio, tag));
        // A failure is shown once. The names can then be typed.
        const names = await (isFirst ? values : values.catch(() => []));
        if (this.#portfolio === portfolio) this.#bring(input, numberIn(input) ? names : []);
      };
      const input = numberInput({ min: -1000, max: 1000, oninput: attempt(follow) });
      return [tag, input];
    };
    this.#weights = new Map(labelTags(portfolio).map(weightOf));
    const fields = [...this.#weights].map(([tag, input]) => field(`Weight of ${tag}`, input));
    const hint =
      "Each value of a tag with a weight becomes a name. A position without loadings of its own" +
      " has that weight on the one that its value names.";
    fill(
      this.#tags,
      h("legend", {}, "The portfolio's tags"),
      h("small", {}, hint),
      h("div.grid", {}, fields),
    );
    this.#tags.hidden = !fields.length;
  }

  /** Hold the form back until these names arrive, or the model would be stored without them. */
  #awaited(names) {
    const count = (step) => {
      this.#pending += step;
      this.#text.setCustomValidity(this.#pending ? "A tag's values are still being read." : "");
    };
    count(1);
    return names.finally(() => count(-1));
  }

  /** Replace the names that a control has brought. Those that were typed stay. */
  #bring(control, names) {
    const before = this.#brought.get(control) ?? [];
    this.#brought.delete(control);
    const wanted = new Set([names, ...this.#brought.values()].flat().map(matchingKey));
    const lines = (this.#own ?? this.#text.value).split("\n").filter((line) => line.trim());
    const kept = lines.filter((line) => !before.includes(line) || wanted.has(matchingKey(line)));
    const known = new Set(kept.map(matchingKey));
    const distinct = new Map(names.map((name) => [matchingKey(name), name]));
    const added = [...distinct.values()].filter((name) => !known.has(matchingKey(name)));
    if (names.length) this.#brought.set(control, names);
    const text = [...kept, ...added].join("\n");
    if (this.#text.readOnly) this.#own = text;
    else this.#text.value = text;
    this.#onChange();
  }
}
