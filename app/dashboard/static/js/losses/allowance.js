/** The card of the expected credit loss: the allowance by stage, of one result or of several. */

import { swatch } from "../charts/chart.js";
import { MISSING, amountsLike, whole } from "../format.js";
import { STAGES } from "../terms.js";
import { card, table } from "../ui/panels.js";

const TITLE = "Allowance by stage";
const NOTE =
  "Twelve months' expected credit loss in stage 1 or without a stage, the lifetime's in stage 2," +
  " and exposure × LGD in default.";

/** @param {import("./report.js").Run[]} all */
export function allowanceCard(all) {
  // A result of an earlier release has no allowance.
  const runs = all.filter(({ result }) => result.expected_credit_loss?.allowance !== undefined);
  if (!runs.length) return null;
  const losses = runs.map(({ result }) => result.expected_credit_loss);
  const format = amountsLike(losses.flatMap((loss) => [loss.allowance, loss.lifetime]));
  const content = all.length > 1 ? sideBySide(runs, format) : byStage(runs[0].result, format);
  return card({ title: TITLE, note: NOTE }, content);
}

/** The service lists no stages where all is in the first. */
const stagesOf = ({ expected_credit_loss: loss, assumptions }) =>
  loss.by_stage ?? [{ ...assumptions, ...loss, stage: 1 }];

function byStage(result, format) {
  const stages = stagesOf(result);
  const sum = (key) => stages.reduce((total, stage) => total + (stage[key] ?? 0), 0);
  const sizes = ["positions", "exposure", "undrawn", "hedged"].map((key) => [key, sum(key)]);
  const total = { ...Object.fromEntries(sizes), ...result.expected_credit_loss };
  const size = amountsLike([total.exposure, total.undrawn, total.hedged]);
  const performing = (key) => (row) => (row.stage === 3 ? MISSING : format(row[key]));
  const columns = [
    { title: "Stage", cell: (row) => STAGES[row.stage] ?? "Total" },
    { title: "Positions", cell: (row) => whole(row.positions) },
    { title: "Exposure", cell: (row) => size(row.exposure) },
    total.undrawn > 0 && { title: "Undrawn × CCF", cell: (row) => size(row.undrawn ?? 0) },
    total.hedged > 0 && { title: "Hedged", cell: (row) => size(row.hedged ?? 0) },
    { title: "Twelve-month ECL", cell: performing("twelve_month") },
    { title: "Lifetime ECL", cell: performing("lifetime") },
    { title: "Allowance", cell: (row) => format(row.allowance) },
  ];
  return table(TITLE, columns, [...stages, total]);
}

function sideBySide(runs, format) {
  const columns = [
    { title: "Result", cell: ({ name, colour }) => [swatch(colour), name] },
    ...Object.values(STAGES).map((title, at) => ({
      title,
      cell: ({ result }) => format(stagesOf(result)[at]?.allowance ?? 0),
    })),
    { title: "Allowance", cell: ({ result }) => format(result.expected_credit_loss.allowance) },
  ];
  return table(TITLE, columns, runs);
}
