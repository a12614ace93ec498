/** What is drawn over a chart's series: upright lines, and points with intervals. */

import { faded } from "./palette.js";

/**
 * @typedef {object} Mark
 * @property {number} x
 * @property {number} [y] With it the mark is a point, and without it a line.
 * @property {string} colour
 * @property {string} [label]
 * @property {[number, number]} [interval] Along x.
 * @property {boolean} [dashed]
 * @property {boolean} [shades] Whether a line tints all that lies to its right.
 */

/** @param {Mark[]} marks */
export function drawMarks(plot, marks, font) {
  const { ctx: pen, bbox: box } = plot;
  const px = devicePixelRatio;
  const across = (x) => Math.min(plot.valToPos(x, "x", true), box.left + box.width);
  const stroke = (...ends) => {
    pen.beginPath();
    ends.forEach((end) => pen.lineTo(...end));
    pen.stroke();
  };
  const write = (label, x, y) => {
    const fits = x + 8 * px + pen.measureText(label).width < pen.canvas.width;
    const start = x + (fits ? 6 : -6) * px;
    pen.textAlign = fits ? "left" : "right";
    pen.save();
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 4 * px, lineJoin: "round" });
    pen.setLineDash([]);
    pen.strokeText(label, start, y);
    pen.restore();
    pen.fillText(label, start, y);
  };

  pen.save();
  Object.assign(pen, { font, textBaseline: "middle", lineWidth: 1.5 * px });
  // Each line starts lower than the one to its left, so that no label is crossed.
  const lines = marks.filter(({ y }) => y === undefined).sort((a, b) => a.x - b.x);
  lines.forEach(({ x, colour, label, dashed, shades }, rank) => {
    const top = box.top + (label ? rank * 20 * px : 0);
    pen.fillStyle = faded(colour, 0.07);
    if (shades)
      pen.fillRect(across(x), top, across(Infinity) - across(x), box.top + box.height - top);
    pen.strokeStyle = pen.fillStyle = colour;
    pen.setLineDash(dashed ? [4 * px, 3 * px] : []);
    stroke([across(x), top], [across(x), box.top + box.height]);
    if (label) write(label, across(x), top + 7 * px);
  });
  pen.setLineDash([]);
  for (const { x, y, colour, label, interval } of marks.filter((mark) => !lines.includes(mark))) {
    const height = plot.valToPos(y, "y", true);
    pen.strokeStyle = pen.fillStyle = colour;
    if (interval) {
      const ends = interval.map(across);
      stroke(...ends.map((end) => [end, height]));
      for (const end of ends) stroke([end, height - 5 * px], [end, height + 5 * px]);
    }
    pen.beginPath();
    pen.arc(across(x), height, 3.5 * px, 0, 2 * Math.PI);
    pen.fill();
    if (label) write(label, across(x), height - 11 * px);
  }
  pen.restore();
}
