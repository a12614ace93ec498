/** Formatting numbers, dates and names for display. */

const LOCALE = "en-GB";
const UNITS = [
  [1e12, "tn"],
  [1e9, "bn"],
  [1e6, "m"],
];
export const MISSING = "–";

/** @typedef {(value: number | null | undefined) => string} Format */

/** @returns {Format} */
function formatter(options) {
  const numbers = new Intl.NumberFormat(LOCALE, { signDisplay: "negative", ...options });
  return (value) => (Number.isFinite(value) ? numbers.format(value).replace("-", "−") : MISSING);
}

const places = (digits) => ({ minimumFractionDigits: digits, maximumFractionDigits: digits });

export const fixed = (digits) => formatter(places(digits));
export const fixedPercent = (digits) => formatter({ style: "percent", ...places(digits) });
export const whole = fixed(0);
export const number = formatter({ maximumSignificantDigits: 4 });
const exactly = formatter({ maximumFractionDigits: 6 });
export const percent = formatter({ style: "percent", maximumSignificantDigits: 3 });
export const level = formatter({ style: "percent", maximumFractionDigits: 6 });

const unitOf = (size) => UNITS.find(([unit]) => size >= unit) ?? [1, ""];
const inUnit =
  ([unit, suffix], format) =>
  (value) =>
    Number.isFinite(value) ? `${format(value / unit)}${suffix && `\u202f${suffix}`}` : MISSING;

/**
 * A format for amounts that are read together: one unit, and four or five digits of the largest.
 * @param {number[]} values
 * @returns {Format}
 */
export function amountsLike(values) {
  const largest = Math.max(0, ...values.map(Math.abs));
  // Until a figure has five digits, the smaller unit keeps more of its neighbours' detail.
  const unit = unitOf(largest / 10);
  const digits = largest ? 3 - Math.floor(Math.log10(largest / unit[0])) : 0;
  return inUnit(unit, fixed(Math.min(Math.max(digits, unit[1] ? 1 : 0), 12)));
}

/**
 * A format for a column of numbers, with as many decimals as any of them needs, up to six.
 * @param {number[]} values
 * @returns {Format}
 */
export function aligned(values, inPercent) {
  const decimalsOf = (value) => exactly(inPercent ? 100 * value : value).split(".")[1]?.length ?? 0;
  return (inPercent ? fixedPercent : fixed)(Math.max(0, ...values.map(decimalsOf)));
}

/** An amount on its own, in up to four digits. */
export const amount = (value) => inUnit(unitOf(Math.abs(value)), number)(value);

export const plural = (count, noun) => `${exactly(count)} ${noun}${count === 1 ? "" : "s"}`;

export const moment = (text, timeStyle = "short") =>
  new Date(text).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle });

export function duration(seconds) {
  if (seconds < 60) return `${fixed(1)(seconds)} s`;
  return `${Math.floor(seconds / 60)} min ${Math.floor(seconds % 60)} s`;
}

/** `stress_test` as "Stress test". */
export const words = (name) =>
  name
    .replace(/^re_/, "re-")
    .replaceAll("_", " ")
    .replace(/\b(lgd|pd)(?=s?\b)|^./g, (text) => text.toUpperCase());

/** The non-empty parts, joined by middle dots. */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");
