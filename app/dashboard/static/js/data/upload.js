/** A file in hand, and what has been said about how to read it. */

import { pathOf, post, remove, withQuery } from "../api.js";

/** Options that take `NAME:VALUE`, once for each name. */
const PAIRED = ["column", "unit", "where"];

export class Upload {
  /** What the service made of the file, when it last could. */
  item = null;
  #options = new Map();

  /** @param {File} file */
  constructor(collection, file) {
    this.collection = collection;
    this.file = file;
  }

  /** Set an option, or with an empty value leave it to the service. */
  set(option, value) {
    const key = PAIRED.includes(option) ? `${option} ${value.split(":")[0]}` : option;
    if (value) this.#options.set(key, [option, value]);
    else this.unset(option);
  }

  unset(option) {
    for (const [key, [name]] of this.#options) if (name === option) this.#options.delete(key);
  }

  valuesOf(option) {
    return [...this.#options.values()]
      .filter(([name]) => name === option)
      .map(([, value]) => value);
  }

  /** @returns {import("../ui/sharing.js").Call} */
  get call() {
    const { name } = this.file;
    const path = withQuery(`v1/${this.collection}`, [["name", name], ...this.#options.values()]);
    return { path, file: name };
  }

  /** Stored items never change, so a mended reading is a new item, which replaces the last. */
  async send() {
    const earlier = this.item;
    this.item = await post(this.call.path, this.file);
    if (earlier && earlier.id !== this.item.id) await remove(pathOf(this.collection, earlier.id));
    return this.item;
  }
}
