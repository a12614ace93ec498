/** The synthetic example files, which the service carries. */

import { list, post, send, withQuery } from "../api.js";

const FILES = [
  ["portfolios", "synthetic-loans.csv"],
  ["histories", "synthetic-rating-history.csv"],
  ["matrices", "synthetic-matrix.csv"],
  ["macro-series", "synthetic-adverse.csv"],
  ["macro-series", "synthetic-baseline.csv"],
  ["macro-series", "synthetic-macro-history.csv"],
];

/** Upload the examples that are not stored yet. Returns the last one's id, by collection. */
export async function loadExamples() {
  const ids = {};
  for (const [collection, name] of FILES) {
    let item = (await list(collection)).find((one) => one.name === name);
    if (!item) {
      const file = await (await send(`examples/${name}`)).blob();
      item = await post(withQuery(`v1/${collection}`, [["name", name]]), file);
    }
    ids[collection] = item.id;
  }
  return ids;
}
