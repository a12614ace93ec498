/** A file that the user chose, with the options given so far for reading it. */

import { pathOf, post, remove, withQuery } from "../api.js";
import { optionsOf } from "./options.js";

/** Options that take `NAME:VALUE`, where a new value for a name replaces the last. */
const ONCE_FOR_EACH_NAME = ["column", "unit", "where"];

export class Upload {
  /** The stored item from the last successful upload of the file. */
  item = null;
  /** @type {import("./options.js").Option[]} The options on offer, known after a `send`. */
  options = [];
  #given = new Map();

  /** @param {File} file */
  constructor(collection, file) {
    this.collection = collection;
    this.file = file;
  }

  /** Give an option a value: in place of its last, or beside it if it is repeatable. */
  set(option, value) {
    const repeatable = this.options.some(({ name, repeatable }) => name === option && repeatable);
    let key = repeatable ? `${option} ${value}` : option;
    if (ONCE_FOR_EACH_NAME.includes(option)) key = `${option} ${value.split(":")[0]}`;
    if (value) this.#given.set(key, [option, value]);
  }

  unset(option, value) {
    for (const [key, pair] of this.#given) {
      if (pair[0] === option && pair[1] === value) this.#given.delete(key);
    }
  }

  valuesOf(option) {
    return [...this.#given.values()].filter(([name]) => name === option).map(([, value]) => value);
  }

  /** @returns {import("../ui/sharing.js").Call} */
  get call() {
    const { name } = this.file;
    const path = withQuery(`v1/${this.collection}`, [["name", name], ...this.#given.values()]);
    return { path, file: name };
  }

  /** Upload the file. Stored items never change, so a new one replaces any from the last send. */
  async send() {
    const earlier = this.item;
    const listing = optionsOf(this.collection).then((options) => (this.options = options));
    this.item = await post(this.call.path, this.file).finally(() => listing);
    if (earlier && earlier.id !== this.item.id) await remove(pathOf(this.collection, earlier.id));
    return this.item;
  }
}
