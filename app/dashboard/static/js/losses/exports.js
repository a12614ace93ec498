/** Loss results as files. */

import { pathOf, send, withQuery } from "../api.js";
import { words } from "../format.js";
import { csvFile, exportMenu, jsonFile } from "../ui/sharing.js";

const MEASURES = ["horizon", "expected_loss", "standard_deviation"];
const RISKS = ["confidence", "var", "expected_shortfall", "economic_capital"];
const INTERVALS = ["var", "expected_shortfall"];
const BOUNDS = ["attachment", "detachment", "attachment_amount", "detachment_amount"];
const TRANCHE_MEASURES = ["expected_loss", "hit_probability"];

/**
 * @param {import("./report.js").Run[]} runs
 * @param {object} answer What the service sent.
 */
export function lossExports(runs, answer) {
  return exportMenu([
    ["Risk measures (CSV)", "risk-measures.csv", () => csvFile(measureRows(runs))],
    ["Distribution (CSV)", "distribution.csv", () => csvFile(distributionRows(runs))],
    ...(runs.some(({ result }) => result.tranches?.length)
      ? [["Tranches (CSV)", "tranches.csv", () => csvFile(trancheRows(runs))]]
      : []),
    ...(runs.length === 1 ? contributionFiles(runs[0]) : []),
    ["Everything (JSON)", "result.json", () => jsonFile(answer)],
  ]);
}

function measureRows(runs) {
  const bounds = INTERVALS.flatMap((key) => [`${key}_low`, `${key}_high`]);
  const rows = runs.flatMap(({ name, result }) =>
    (result.term_structure ?? [result]).flatMap((measures) =>
      measures.risk.map((risk) => [
        name,
        ...MEASURES.map((key) => measures[key]),
        ...RISKS.map((key) => risk[key]),
        ...INTERVALS.flatMap((key) => risk[`${key}_interval`] ?? [null, null]),
      ]),
    ),
  );
  return [["result", ...MEASURES, ...RISKS, ...bounds], ...rows];
}

function trancheRows(runs) {
  const figures = TRANCHE_MEASURES.flatMap((key) => [key, `${key}_low`, `${key}_high`]);
  const rows = runs.flatMap(({ name, result }) =>
    (result.term_structure ?? [result]).flatMap(({ horizon, tranches = [] }) =>
      tranches.map((one) => [
        name,
        horizon,
        ...BOUNDS.map((key) => one[key]),
        ...TRANCHE_MEASURES.flatMap((key) => [
          one[key],
          ...(one[`${key}_interval`] ?? [null, null]),
        ]),
      ]),
    ),
  );
  return [["result", "horizon", ...BOUNDS, ...figures], ...rows];
}

function distributionRows(runs) {
  const rows = runs.flatMap(({ name, result: { distribution } }) =>
    distribution.loss.map((loss, at) => [name, loss, distribution.cdf[at]]),
  );
  return [["result", "loss", "cdf"], ...rows];
}

/** Downloads of all contributions. The service writes them, as a result holds only the largest. */
function contributionFiles({ result, call, job }) {
  return Object.keys(result.contributions ?? {}).map((by) => {
    const query = Object.entries({ by, format: "xlsx" });
    const ask = () =>
      job
        ? send(withQuery(`${pathOf("jobs", job)}/contributions`, query))
        : send(withQuery("v1/losses/contributions", query), { method: "POST", body: call.body });
    const label = `Contributions: ${words(by)} (Excel)`;
    return [label, "contributions.xlsx", async () => (await ask()).blob()];
  });
}
