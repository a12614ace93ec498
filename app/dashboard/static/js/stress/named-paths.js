/** The factors that one scenario holds fixed by name, each with its path. */

import { h } from "../dom.js";
import {
  button,
  field,
  listIn,
  numbersInput,
  plainChoices,
  removeButton,
  select,
} from "../ui/controls.js";

export class NamedPaths {
  #list = h("div.fields");
  #add = button("Fix another factor", () => this.#append().focus(), { className: "quiet" });
  #rows = [];
  #names;

  /**
   * @param {string[]} names The model's factors or sectors.
   * @param {string} path That of the first, to begin with.
   */
  constructor(names, path) {
    this.#names = names;
    const hint = h("small", {}, "The others follow through their correlations.");
    this.element = h("fieldset.plain", {}, this.#list, hint, h("div", {}, this.#add));
    this.#append(path);
  }

  /** @returns {[string, number[]][]} */
  read() {
    return this.#rows.map(({ name, path }) => [name.value, listIn(path).map(Number)]);
  }

  #append(values = "") {
    const taken = this.#rows.map(({ name }) => name.value);
    const name = select(plainChoices(this.#names), {
      value: this.#names.find((one) => !taken.includes(one)),
      onchange: () => this.#check(),
    });
    const path = numbersInput(values);
    const remove = removeButton("factor", () => {
      this.#rows = this.#rows.filter((other) => other.name !== name);
      element.remove();
      this.#check();
      this.#add.focus();
    });
    const fields = [field("Factor", name), field("Its Z by period", path), remove];
    const element = h("div.removable.paired", {}, fields);
    this.#rows.push({ name, path, remove });
    this.#list.append(element);
    this.#check();
    return name;
  }

  /** Refuse a factor that is fixed twice, of which JSON would silently keep the last. */
  #check() {
    const chosen = this.#rows.map(({ name }) => name.value);
    this.#rows.forEach(({ name, remove }, at) => {
      name.setCustomValidity(chosen.indexOf(name.value) < at ? "This factor is fixed above." : "");
      remove.disabled = chosen.length === 1;
    });
    this.#add.hidden = chosen.length >= this.#names.length;
  }
}
