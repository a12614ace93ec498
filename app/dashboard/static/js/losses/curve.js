/** Reading the API's `distribution`, points of a CDF, as what a chart draws. */

/** @typedef {{loss: number[], cdf: number[]}} Curve */

/** The first index at which increasing `values` exceed `limit`, or else their length. */
function firstAbove(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] > limit) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** @param {Curve} curve */
export const quantile = ({ loss, cdf }, probability) =>
  loss[Math.min(firstAbove(cdf, probability), loss.length - 1)];

/**
 * P(loss ≤ x). Points closer than `blur` stand for what lies between them, and are joined by a
 * line. Those further apart are separate outcomes, between which nothing happens.
 * @param {Curve} curve
 */
export function cdfAt({ loss, cdf }, x, blur) {
  const next = firstAbove(loss, x);
  if (next === 0) return 0;
  const gap = loss[next] - loss[next - 1];
  const rise = gap <= blur ? ((cdf[next] - cdf[next - 1]) * (x - loss[next - 1])) / gap : 0;
  return cdf[next - 1] + rise;
}

/** The step of which all losses are multiples, as 1 is for a count of defaults; or 0. */
function latticeOf({ loss }) {
  const step = Math.min(...loss.slice(1).map((value, at) => value - loss[at]));
  const isMultiple = (value) => Math.abs(value / step - Math.round(value / step)) < 1e-4;
  return Number.isFinite(step) && loss.every(isMultiple) ? step : 0;
}

/** The least round number that is at least `size`. */
function roundUp(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 2.5, 4, 5, 10].find((digit) => digit * power >= size * (1 - 1e-9));
}

/**
 * Several curves on about `maxBins` shared bins. The first bin's lower edge counts as inside it.
 * @param {Curve[]} curves
 * @param {boolean[]} smooth For each, whether it is known to have no separate outcomes.
 * @returns {{width: number, centres: number[], spans: number[][], masses: number[][]}} `spans`
 *   are the least and the greatest loss in each bin.
 */
export function histogram(curves, smooth, [low, high], maxBins) {
  const rough = (high - low) / maxBins;
  // Bins must hold equally many of a lattice's points, or the bars would alternate in height.
  const lattices = curves.map((curve, at) => (smooth[at] ? 0 : latticeOf(curve)));
  const step = Math.max(0, ...lattices.filter((lattice) => lattice > rough / 10));
  const width = step ? step * Math.ceil(rough / step) : roundUp(rough);
  const first = Math.floor(low / width);
  const starts = Array.from(
    { length: Math.floor(high / width) - first + 1 },
    (_, at) => (first + at) * width,
  );
  const edges = [...starts, starts.at(-1) + width].map((edge) => edge - step / 2);
  const masses = curves.map((curve, at) => {
    const blur = smooth[at] ? Infinity : step && lattices[at] ? 0 : width;
    const below = edges.map((edge) => cdfAt(curve, edge, blur));
    if (!smooth[at] && curve.loss[0] >= edges[0]) below[0] = 0;
    return starts.map((_, bin) => below[bin + 1] - below[bin]);
  });
  const spans = starts.map((start) => [start, start + width - step]);
  return { width, centres: spans.map(([from, to]) => (from + to) / 2), spans, masses };
}
