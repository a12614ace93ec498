/** The data view's side list of all stored items, grouped by collection. */

import { choicesOf } from "../catalogue.js";
import { fill, h } from "../dom.js";
import { button } from "../ui/controls.js";
import { KINDS } from "./kinds.js";

const GROUPS = [
  ...Object.entries(KINDS).map(([collection, { plural }]) => [collection, plural]),
  ["models", "Models"],
];

export class StoredList {
  element = h("div.stored-list");
  #onOpen;
  #markedId;

  /** @param {(collection: string, id: string) => void} onOpen */
  constructor(onOpen) {
    this.#onOpen = onOpen;
  }

  async reload() {
    fill(this.element, await Promise.all(GROUPS.map((group) => this.#group(...group))));
    this.mark(this.#markedId);
  }

  /** Show which item is open, if any. */
  mark(id) {
    this.#markedId = id;
    for (const entry of this.element.querySelectorAll("button"))
      entry.ariaCurrent = entry.dataset.id === id;
  }

  async #group(collection, heading) {
    const entry = ([id, title]) =>
      h(
        "li",
        {},
        button(title, () => this.#onOpen(collection, id), { title, "data-id": id }),
      );
    const entries = (await choicesOf(collection)).map(entry);
    return [
      h("h2", {}, heading),
      entries.length ? h("ul", {}, entries) : h("small", {}, "None yet."),
    ];
  }
}
