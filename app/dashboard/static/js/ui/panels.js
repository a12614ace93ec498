/** The parts of a report. */

import { h } from "../dom.js";
import { dotted, words } from "../format.js";

/** A report's title, subtitle and action buttons. */
export function heading(title, subtitle, ...actions) {
  const titles = h("div", {}, h("h1", {}, title), subtitle && h("p", {}, subtitle));
  return h("header.heading", {}, titles, h("div.actions", {}, actions));
}

/** @param {{title: string, note?: string, tools?: import("../dom.js").Child}} head */
export function card({ title, note, tools }, ...content) {
  const titles = h("div", {}, h("h2", {}, title), note && h("p", {}, note));
  const head = h("header", {}, titles, tools && h("div.actions", {}, tools));
  return h("section.card", { "aria-label": title }, head, content);
}

/** Cards side by side, where there is room. */
export const columns = (...cards) => h("div.columns", {}, cards);

/** @param {([label: string, figure: string, note?: string] | false)[]} figures */
export function tiles(figures) {
  const tile = ([label, figure, note]) =>
    h("div", {}, h("dt", {}, label), h("dd", {}, figure), note && h("dd.note", {}, note));
  return h("dl.tiles", {}, figures.filter(Boolean).map(tile));
}

/** Labelled facts. Those without a value are left out. */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => value || value === 0);
  const fact = ([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value));
  return h("dl.facts", {}, known.map(fact));
}

/**
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: any) => import("../dom.js").Child} cell
 * @property {boolean} [text] Set to the left, like the first column, and not as a figure.
 */

/**
 * @param {string} label
 * @param {(Column | false)[]} wanted The first one heads its row.
 * @param {any[]} rows
 */
export function table(label, wanted, rows) {
  const shown = wanted.filter(Boolean);
  const kind = (column, at) => (column.text || at === 0 ? ".text" : "");
  const head = shown.map((column, at) =>
    h(`th${kind(column, at)}`, { scope: "col" }, column.title),
  );
  const cells = (row) =>
    shown.map((column, at) =>
      h(`${at ? "td" : "th"}${kind(column, at)}`, at ? {} : { scope: "row" }, column.cell(row)),
    );
  const body = h(
    "tbody",
    {},
    rows.map((row) => h("tr", {}, cells(row))),
  );
  const parts = [h("thead", {}, h("tr", {}, head)), body];
  return h("div.scrolls", {}, h("table", { "aria-label": label }, parts));
}

/** A bar as long as `share` of its cell, beside its figure. */
export function bar(share, figure) {
  const filled = h("span", { style: { width: `${100 * Math.min(Math.max(share, 0), 1)}%` } });
  return h("span.bar", {}, h("span.track", {}, filled), h("span", {}, figure));
}

/** A service's message, in which backticks mark the API's names. */
export const message = (text) =>
  text.split(/`([\w ":./]+)`/).map((part, at) => (at % 2 ? h("code", {}, part) : part));

const MAX_WARNINGS_IN_FULL = 3;
const WARNINGS_BEFORE_FOLD = 2;

/**
 * @typedef {object} Warning
 * @property {string} code
 * @property {string} detail
 * @property {"high" | "medium" | "low"} [severity] Absent in results of earlier releases.
 * @property {string} [source] The results that it concerns.
 * @property {Node} [remedy]
 */

const isHigh = ({ severity }) => severity === "high";
const rankOf = ({ severity }) => ({ high: 0, low: 2 })[severity] ?? 1;

/**
 * The list of warnings, most severe first. A long one folds away most that are not `high`.
 * @param {Warning[]} given
 */
export function warnings(given, { folds = true } = {}) {
  if (!given.length) return null;
  const warningList = given.toSorted((one, other) => rankOf(one) - rankOf(other));
  const item = (warning) => {
    const { code, detail, source, remedy } = warning;
    const title = h("strong", {}, words(code), source && ` (${source})`, ". ");
    const mark = isHigh(warning) && h("span.mark", {}, "High");
    return h(isHigh(warning) ? "li.high" : "li", {}, mark, title, message(detail), remedy);
  };
  const unfolded = Math.max(warningList.filter(isHigh).length, WARNINGS_BEFORE_FOLD);
  const isLong = folds && warningList.length > Math.max(MAX_WARNINGS_IN_FULL, unfolded + 1);
  const shown = isLong ? warningList.slice(0, unfolded) : warningList;
  const rest = warningList.slice(shown.length);
  const titles = dotted(...new Set(rest.map(({ code }) => words(code))));
  const summary = h("summary", {}, h("strong", {}, `${rest.length} more warnings: `), titles);
  const more = isLong && h("li", {}, h("details", {}, summary, h("ul", {}, rest.map(item))));
  return h("ul.warnings", { "aria-label": "Warnings" }, shown.map(item), more);
}

/**
 * Figures and their warnings, which come first if the figures may be materially wrong.
 * @param {Warning[]} warningList
 */
export function withWarnings(figures, warningList, options) {
  const list = warnings(warningList, options);
  return warningList.some(isHigh) ? [list, figures] : [figures, list];
}

/** A message and buttons, shown where there is no report yet. */
export function placeholder(title, text, ...actions) {
  const buttons = h("div.actions", {}, actions);
  return h("div.placeholder", {}, h("h1", {}, title), text && h("p", {}, text), buttons);
}
