/** Stored items and their display names. They never change, so each is fetched once. */

import { get, list, pathOf } from "./api.js";
import { moment } from "./format.js";
import { MODEL_KINDS } from "./terms.js";

const known = new Map();

export function stored(collection, id) {
  const path = pathOf(collection, id);
  if (!known.has(path)) {
    const reading = get(path);
    reading.catch(() => known.delete(path));
    known.set(path, reading);
  }
  return known.get(path);
}

/** An item's name, or else its kind and the end of its id, since ids of one day begin alike. */
export const titleOf = ({ name, kind, id }) =>
  name || `${MODEL_KINDS[kind] ?? "Unnamed"} …${id.slice(-6)}`;

/** The display name of a request's input: an id, perhaps of a deleted item, or an object. */
export async function nameOf(collection, given) {
  if (typeof given !== "string") return given.name || "given in the request";
  return stored(collection, given).then(titleOf, () => given);
}

/**
 * A collection as the choices of a select. Items with one name also show when they were stored.
 * @param {(item: any) => boolean} [isWanted]
 * @returns {Promise<[string, string][]>}
 */
export async function choicesOf(collection, isWanted = () => true) {
  const items = (await list(collection)).filter(isWanted);
  const counts = new Map();
  for (const title of items.map(titleOf)) counts.set(title, (counts.get(title) ?? 0) + 1);
  return items.map((item) => {
    const ambiguous = item.created_at && counts.get(titleOf(item)) > 1;
    return [
      item.id,
      ambiguous ? `${titleOf(item)} (${moment(item.created_at, "medium")})` : titleOf(item),
    ];
  });
}
