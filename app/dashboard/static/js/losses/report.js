/** The report on one loss result, or on several side by side. */

import { colourOf } from "../charts/palette.js";
import { fill, h } from "../dom.js";
import { amount, level, plural } from "../format.js";
import { field, segmented, select } from "../ui/controls.js";
import { columns, heading, withWarnings } from "../ui/panels.js";
import { curlButton } from "../ui/sharing.js";
import { allowanceCard } from "./allowance.js";
import { assumptionsCard, differencesCard } from "./assumptions.js";
import { distributionCard, tailCard, termCard } from "./charts.js";
import { contributorsCard } from "./contributors.js";
import { lossExports } from "./exports.js";
import { accuracyCard, comparisonTable, headlineTiles, levelsCard } from "./tables.js";
import { tranchesByYearCard, tranchesCard } from "./tranches.js";

/**
 * @typedef {object} Run
 * @property {string} name
 * @property {any} result A loss result. A weighted mixture has only its measures and distribution.
 * @property {import("../ui/sharing.js").Call} call The request that produced it.
 * @property {string} [job] The simulation that holds its contributions.
 * @property {any} [model] The model, unless it has been deleted.
 * @property {number} [exposure]
 * @property {string} [colour] Assigned by `lossReport`.
 */

/** What the reader last chose to look at, which the next report keeps. */
const choice = { confidence: 0.99 };

/**
 * @param {object} report
 * @param {string} report.title
 * @param {string} report.subtitle
 * @param {Run[]} report.runs All with the same confidence levels and kind of loss.
 * @param {any} report.answer What the service sent.
 * @param {(runs: Run[]) => Node | null} [report.extra] One more card, beside the term structure.
 * @param {(warning: any) => Node | undefined} [report.remedyFor] A button that settles a warning.
 */
export function lossReport({ title, subtitle, runs: given, answer, extra, remedyFor }) {
  const runs = given.map((run, index) => ({ ...run, colour: colourOf(index) }));
  const levels = [...new Set(runs[0].result.risk.map((risk) => risk.confidence))];
  const body = h("div.report");
  const show = (confidence) => {
    choice.confidence = confidence;
    const at = runs[0].result.risk.findIndex((risk) => risk.confidence === confidence);
    const [{ result, exposure }] = runs;
    const figures =
      runs.length > 1 ? comparisonTable(runs, at) : headlineTiles(result, at, exposure);
    const warningList = distinctWarnings(runs, answer).map((one) => ({
      ...one,
      remedy: remedyFor?.(one),
    }));
    fill(
      body,
      withWarnings(figures, warningList),
      columns(distributionCard(runs, at), tailCard(runs)),
      tranchesCard(runs),
      tranchesByYearCard(runs, choice),
      allowanceCard(runs),
      differencesCard(runs),
      assumptionsCard(runs),
      columns(termCard(runs, at), extra?.(runs)),
      details(runs, at),
    );
  };
  show(levels.includes(choice.confidence) ? choice.confidence : levels.at(-1));
  const choices = levels.map((confidence) => [confidence, level(confidence)]);
  const actions = [
    levels.length > 1 && segmented("Confidence level", choices, choice.confidence, show),
    curlButton([...new Set(runs.map(({ call }) => call))]),
    lossExports(runs, answer),
  ];
  return [heading(title, subtitle, actions), body];
}

/** A result's warnings, and one more if positions were left out as already in default. */
function warningsOf(result) {
  const { warnings: warningList, already_defaulted: defaulted } = result;
  if (!defaulted?.positions) return warningList;
  const what = `${plural(defaulted.positions, "position")}, with an exposure of ${amount(defaulted.exposure)}`;
  const figures = result.expected_credit_loss?.defaulted ? "All but the allowance" : "The figures";
  return [...warningList, { code: "already_in_default", detail: `${figures} leave out ${what}.` }];
}

/** Each warning once, with the runs that it concerns unless it concerns them all. */
function distinctWarnings(runs, answer) {
  const warned = runs.filter(({ result }) => result.warnings);
  const all = warned.flatMap(({ result }) => warningsOf(result));
  // The whole answer's list repeats its results' warnings, some with a name in front.
  const own = (answer.warnings ?? []).filter(
    ({ detail }) => !all.some((one) => detail.includes(one.detail)),
  );
  const distinct = new Map(all.map((warning) => [warning.detail, warning]));
  const sourced = [...distinct.values()].map((warning) => {
    const concerned = warned.filter(({ result }) =>
      warningsOf(result).some((one) => one.detail === warning.detail),
    );
    const names = concerned.map(({ name }) => name).join(", ");
    return { ...warning, source: concerned.length < warned.length ? names : undefined };
  });
  return [...own, ...sourced];
}

/** The cards that show one run at a time, since all together would be too much. */
function details(runs, at) {
  const whole = runs.filter(({ result }) => result.accuracy);
  const body = h("div.report");
  const show = ({ result }) =>
    fill(
      body,
      contributorsCard(result, at, choice),
      columns(levelsCard(result), accuracyCard(result)),
    );
  show(whole.at(-1));
  if (whole.length === 1) return body;
  const names = whole.map(({ name }, index) => [String(index), name]);
  const picker = select(names, {
    value: names.at(-1)[0],
    onchange: () => show(whole[picker.value]),
  });
  return [h("div.inline", {}, field("Details of", picker)), body];
}
