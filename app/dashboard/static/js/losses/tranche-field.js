/** The field in which tranches are typed, as ranges in per cent. */

import { field, fractionOf, textInput } from "../ui/controls.js";

const BOUND = String.raw`(\d*\.?\d+)\s*%?`;
const RANGE = String.raw`${BOUND}\s*(?:-|–|to)\s*${BOUND}`;
const MAX_TRANCHES = 20;

export class TrancheField {
  #input = textInput({
    pattern: String.raw`\s*(${RANGE}([,;]?\s+|[,;]|$))*`,
    title: "Ranges in per cent, with a decimal point: 0-3, 3-7.5",
    oninput: () => this.#input.setCustomValidity(faultIn(this.#ranges())),
  });

  element = field("Tranches, % of exposure", this.#input, "Such as 0-3, 3-7, 7-100.");

  /** The request's `tranches`. */
  read() {
    const tranches = this.#ranges().map(([from, to]) => ({
      attachment: fractionOf(from),
      detachment: fractionOf(to),
    }));
    return tranches.length ? tranches : undefined;
  }

  #ranges() {
    const matches = [...this.#input.value.matchAll(new RegExp(RANGE, "g"))];
    return matches.map(([, from, to]) => [Number(from), Number(to)]);
  }
}

/** The service would say the same in fractions, which the user did not type. */
function faultIn(ranges) {
  if (ranges.length > MAX_TRANCHES) return `Give at most ${MAX_TRANCHES} tranches.`;
  const wrong = ranges.find(([from, to]) => from >= to || to > 100);
  return wrong ? `${wrong.join("-")} must end above its start, and at 100 at most.` : "";
}
