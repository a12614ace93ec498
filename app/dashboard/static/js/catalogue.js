/** What is stored, and what to call it. Stored items never change, so each is read once. */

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

/** What has no name goes by the end of its id, since ids of one day begin alike. */
export const titleOf = ({ name, kind, id }) =>
  name || `${MODEL_KINDS[kind] ?? "Unnamed"} …${id.slice(-6)}`;

/** The name of what a request gives: an id, perhaps of something deleted since, or an object. */
export async function nameOf(collection, given) {
  if (typeof given !== "string") return given.name || "given in the request";
  return stored(collection, given).then(titleOf, () => given);
}

/**
 * A collection as the choices of a select. Namesakes are told apart by when they were stored.
 * @returns {Promise<[string, string][]>}
 */
export async function choicesOf(collection) {
  const items = await list(collection);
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
