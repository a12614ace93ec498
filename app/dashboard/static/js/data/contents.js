/** The report on a stored item of each collection: headline figures, and then cards of detail. */

import { get, pathOf, withQuery } from "../api.js";
import { chart } from "../charts/chart.js";
import { heatMap } from "../charts/heat-map.js";
import { colourOf } from "../charts/palette.js";
import { periodAxis } from "../charts/periods.js";
import { fill, h } from "../dom.js";
import { matrixCard } from "../fits/charts.js";
import {
  aligned,
  amount,
  amountsLike,
  dotted,
  fixed,
  fixedPercent,
  MISSING,
  percent,
  plural,
  whole,
  words,
} from "../format.js";
import { correlationsCard } from "../models/correlations.js";
import { modelContents } from "../models/report.js";
import { plainChoices, select, viewLink } from "../ui/controls.js";
import { bar, card, columns, facts, message, table, tiles, warnings } from "../ui/panels.js";
import { labelsOf, VALUES } from "./kinds.js";
import { reconciliationCard } from "./reconciliation.js";

const MAX_SHARES = 25;

/** @typedef {{next?: Node, also?: Node, figures: Node, checks?: Node, cards: any}} Contents */

/** @type {Record<string, (item: any) => Promise<Contents>>} */
export const CONTENTS = {
  portfolios: portfolio,
  histories: history,
  matrices: matrix,
  correlations,
  "macro-series": macroSeries,
  models: modelContents,
};

async function portfolio({ id, summary }) {
  const hasLgd = summary.fields.includes("lgd");
  const inFull = `In full ${fixed(2)(summary.exposure)}`;
  const { undrawn, hedged_exposure: hedged, by_currency: currencies, by_stage: stages } = summary;
  const isMixed = currencies.filter(({ key }) => key !== null).length > 1;
  const unit = dotted(
    summary.currency ?? (isMixed && "currencies unconverted"),
    summary.amount_unit,
  );
  return {
    next: viewLink("Compute its losses", "losses", { portfolio: id }),
    also: viewLink("Make a model for it", "model", { portfolio: id }),
    figures: tiles([
      ["Positions", whole(summary.positions)],
      ["Obligors", whole(summary.obligors)],
      ["Exposure", amount(summary.exposure), dotted(inFull, unit)],
      undrawn > 0 && ["Undrawn", amount(undrawn), "Not in the exposure"],
      hedged > 0 && ["Hedges", amount(hedged), "Not in the exposure"],
      ["Average LGD", percent(summary.average_lgd), !hasLgd && "None given"],
    ]),
    checks: reconciliationCard(summary),
    cards: [
      previewCard(summary.preview),
      columns(
        sharesCard("Rating", summary.by_rating, summary),
        sharesCard("Sector", summary.by_sector, summary),
      ),
      (isMixed || stages.length > 0) &&
        columns(
          isMixed && sharesCard("Currency", currencies, summary, Boolean(summary.currency)),
          sharesCard("Stage", stages, summary),
        ),
    ],
  };
}

function previewCard(positions) {
  const title = "First positions, as understood";
  const shown = Object.entries(labelsOf("portfolios")).flatMap(([name, label]) => {
    const values = positions
      .map((position) => position[name])
      .filter((value) => (value ?? null) !== null);
    const text = typeof values[0] === "string";
    const format = text
      ? (value) => value ?? MISSING
      : aligned(values, /lgd|pd|ccf|interest/.test(name));
    const telling = values.some((value) => name !== "count" || value !== 1);
    return telling ? [{ title: label, text, cell: (position) => format(position[name]) }] : [];
  });
  return card({ title }, table(title, shown, positions));
}

/** Without `comparable`, the groups' amounts are in different units, and so have no shares. */
function sharesCard(noun, all, { exposure }, comparable = true) {
  if (!all.some(({ key }) => key !== null)) return null;
  const title = `Exposure by ${noun.toLowerCase()}`;
  const shares = all.slice(0, MAX_SHARES);
  const exposures = shares.map((share) => share.exposure);
  const format = amountsLike(exposures);
  const share = (one) =>
    bar(one.exposure / Math.max(...exposures), fixedPercent(1)(one.exposure / exposure));
  const shown = [
    { title: noun, cell: ({ key }) => key ?? h("em", {}, "None") },
    { title: "Positions", cell: ({ positions }) => whole(positions) },
    { title: "Exposure", cell: (one) => format(one.exposure) },
    comparable && exposure > 0 && { title: "Share", cell: share },
  ].filter(Boolean);
  const note = all.length > MAX_SHARES ? `The first ${MAX_SHARES}.` : undefined;
  return card({ title, note }, table(title, shown, shares));
}

async function history({ id, kind, start, end, ratings, sectors, summary }) {
  const estimate = await get(`${pathOf("histories", id)}/matrix`).then(
    (answer) => [
      answer.defaults_only
        ? defaultRatesTable(answer)
        : heatMap(answer.ratings, [...answer.ratings, "Default"], answer.matrix),
      warnings(answer.warnings),
    ],
    (error) => h("p", {}, message(error.message)),
  );
  const cleaning = Object.entries(summary.cleaning).map(([rule, rows]) => [
    words(rule),
    rows > 0 && whole(rows),
  ]);
  return {
    next: viewLink("Fit a model", "fit", { history: id }),
    figures: tiles([
      kind === "events"
        ? ["Obligors", whole(summary.obligors)]
        : ["Periods", whole(summary.periods)],
      kind === "events"
        ? ["Rating actions", whole(summary.events)]
        : [kind === "counts" ? "Transitions" : "Obligor-periods", whole(summary.obligor_periods)],
      start && ["From", start],
      end && ["To", end],
      ["Ratings", whole(ratings.length)],
      ["Sectors", whole(sectors.length)],
    ]),
    cards: [
      card(
        kind === "defaults"
          ? { title: "Observed default rates", note: "Within one year. No migration was observed." }
          : { title: "Observed transitions", note: "Within one year, by cohorts, in per cent." },
        estimate,
      ),
      cleaning.some(([, rows]) => rows) &&
        card({ title: "What became of the rows" }, facts(cleaning)),
    ],
  };
}

function defaultRatesTable({ ratings, matrix: rates, lower, upper }) {
  const rate = (rows, at) => fixedPercent(2)(rows[at].at(-1));
  const shown = [
    { title: "Rating", cell: (at) => ratings[at] },
    { title: "Default rate", cell: (at) => rate(rates, at) },
    { title: "95% interval", cell: (at) => `${rate(lower, at)} to ${rate(upper, at)}` },
  ];
  return table("Observed default rates", shown, [...ratings.keys()]);
}

async function matrix(item) {
  const { ratings, period, summary } = item;
  return {
    next: viewLink("Make a model of it", "model", { matrix: item.id }),
    figures: tiles([
      ["Ratings", whole(ratings.length)],
      ["Period", plural(period, "year")],
      summary && ["Numbers read as", VALUES[summary.values] ?? words(summary.values)],
    ]),
    checks: summary && reconciliationCard(summary),
    cards: await matrixCard(item),
  };
}

async function correlations({ id, factors, matrix: rows }) {
  const pairs = rows.flatMap((row, at) => row.slice(0, at)).sort((a, b) => a - b);
  const mean = pairs.reduce((sum, one) => sum + one, 0) / pairs.length;
  return {
    next: viewLink("Make a model of it", "model", { correlation: id }),
    figures: tiles([
      ["Factors", whole(rows.length), !factors.length && "Without names"],
      ["Lowest correlation", fixed(2)(pairs[0])],
      ["Mean correlation", fixed(2)(mean)],
      ["Highest correlation", fixed(2)(pairs.at(-1))],
    ]),
    cards: correlationsCard(factors, rows),
  };
}

async function macroSeries({ id, frequency, start, end, variables }) {
  const body = h("div");
  const picker = select(plainChoices(variables.map(({ name }) => name)), {
    "aria-label": "Variable",
    onchange: () => draw().catch((error) => fill(body, h("p", {}, message(error.message)))),
  });

  async function draw() {
    const name = picker.value;
    const answer = await get(withQuery(`${pathOf("macro-series", id)}/values`, [["name", name]]));
    if (name !== picker.value) return;
    const series = [{ name, colour: colourOf(0), values: Object.values(answer.columns)[0] }];
    fill(body, chart({ x: periodAxis(answer.dates), y: { label: name, tick: amount }, series }));
  }

  await draw();
  return {
    figures: tiles([
      ["Variables", whole(variables.length)],
      ["Frequency", words(frequency)],
      ["From", start],
      ["To", end],
    ]),
    cards: card({ title: "Values", tools: picker }, body),
  };
}
