/** Colours that stay apart with the common kinds of colour blindness. */

const SERIES = [
  "#2563a8",
  "#d9730d",
  "#12876f",
  "#a3418f",
  "#6b7280",
  "#b8352c",
  "#3fa7d6",
  "#8a6d1d",
];

export const INK = "#16233a";
export const MUTED = "#586579";
export const GRID = "#e9edf2";
export const TAIL = "#c2570c";

export const colourOf = (index) => SERIES[index % SERIES.length];

export const faded = (colour, opacity) =>
  colour +
  Math.round(255 * opacity)
    .toString(16)
    .padStart(2, "0");
