/** The axis of a chart over a history's periods. */

/** @param {string[]} labels Each period's first day; in a history without dates, any label. */
export function periodAxis(labels) {
  const dated = labels.every((label) => /^\d{4}-\d\d-\d\d$/.test(label));
  const yearly = dated && labels.every((label) => label.endsWith("-01-01"));
  const inYears = (label) => Number(label.slice(0, 4)) + (Number(label.slice(5, 7)) - 1) / 12;
  const values = dated ? labels.map(inYears) : labels.map((_, at) => at);
  const margin = (values[1] - values[0] || 1) * 0.6;
  return {
    label: dated ? "Year" : "Period",
    values,
    range: [values[0] - margin, values.at(-1) + margin],
    steps: [1, 2, 5, 10, 20, 50, 100, 200, 500],
    tick: (value) => (dated ? String(value) : (labels[value] ?? "")),
    name: (at) => (yearly ? labels[at].slice(0, 4) : labels[at]),
  };
}
