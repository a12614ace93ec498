/** The names of factors that a portfolio suggests: its columns of numbers, and its tags' values. */

import { post } from "../api.js";

const LABEL_FIELDS = ["sector", "currency"];
const NUMBER = /^[-−+(]?\d*[.,]?\d+(e[-+]?\d+)?\s*%?\)?$/i;
const CODE = /^\d{2,}$/;
const MAX_FACTORS = 1000;
/** A summary lists no more sectors than this. */
const MAX_SUMMED = 200;
/** Any model serves to list a tag's values, once every position is given one of its ratings. */
const ANY_MODEL = {
  kind: "factor",
  ratings: ["Any"],
  matrix: [[0.99, 0.01]],
  asset_correlation: 0,
};

const byName = new Intl.Collator("en", { numeric: true }).compare;

/** A column that was read as a loan term or an asset correlation stays a tag too. */
const plainTags = ({ tags, columns }) =>
  tags.filter((tag) => !Object.values(columns).includes(tag));

const previewOf = ({ preview }, tag) => preview.map(({ tags }) => tags[tag]).filter(Boolean);

/** The factors that columns of numbers are named as, and those in the first positions' loadings. */
export function loadingNames({ summary }) {
  const columns = plainTags(summary).filter((tag) =>
    previewOf(summary, tag).every((text) => NUMBER.test(text)),
  );
  const stated = summary.preview.flatMap(({ loadings }) =>
    [...(loadings ?? "").matchAll(/(?:^|; )(.+?): [-\d]/g)].map(([, name]) => name),
  );
  return [...new Set([...stated, ...columns.map((tag) => tag.replace(/\s*\(%\)$/, ""))])];
}

/** The fields and tags whose values may name factors: words, or codes such as an industry's. */
export function labelTags({ summary }) {
  const isLabel = (text) => !NUMBER.test(text) || CODE.test(text);
  const tags = plainTags(summary).filter((tag) => previewOf(summary, tag).some(isLabel));
  return [...new Set([...LABEL_FIELDS.filter((name) => summary.fields.includes(name)), ...tags])];
}

/** All the values of a field or tag. Only contributions list those of a tag. */
export async function valuesOf({ id, summary }, tag) {
  const keys = (rows) => rows.map(({ key }) => key).filter(Boolean);
  const summed = LABEL_FIELDS.includes(tag) ? summary[`by_${tag}`] : [];
  if (keys(summed).length && summed.length < MAX_SUMMED) return keys(summed).sort(byName);
  const { contributions } = await post("v1/losses", {
    portfolio: id,
    model: ANY_MODEL,
    method: "normal",
    rating_map: Object.fromEntries(keys(summary.by_rating).map((label) => [label, "Any"])),
    unrated: "Any",
    confidence: [0.99],
    contributions: [tag],
    contribution_limit: MAX_FACTORS + 1,
  });
  return keys(contributions[tag]).sort(byName);
}
