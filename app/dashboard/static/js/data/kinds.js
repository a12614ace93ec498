/** The kinds of file that can be uploaded, by collection. */

export const VALUES = {
  count: "Counts",
  fraction: "Fractions",
  percent: "Percentages",
  bps: "Basis points",
  generator: "Rates per year",
};

const RATING_SCALE = ["Ratings are", { agency: "The agencies' global ones", own: "Own grades" }];

/** The options of files that hold transitions. */
const TRANSITION_OPTIONS = {
  grades: "Own grades, best first (1,2,3)",
  rating_scale: RATING_SCALE,
  default: "Labels that mean default",
  withdrawn: "Labels that mean withdrawn",
  values: ["Numbers are", VALUES],
  period: "Years in a period",
  normalize: ["Rows that miss 100%", { false: "Refuse the file", true: "Rescale them" }],
};

export const KINDS = {
  portfolios: {
    noun: "Portfolio",
    one: "a portfolio",
    plural: "Portfolios",
    needs: "A row for each loan or bond, with its exposure and its rating or PD.",
    fields: {
      id: "Position id",
      obligor: "Obligor",
      rating: "Rating",
      sector: "Sector",
      exposure: "Exposure",
      lgd: "LGD",
      recovery: "Recovery",
      lgd_sd: "LGD deviation",
      pd: "PD",
      count: "Count",
      maturity: "Maturity",
      duration: "Duration",
    },
    // Fields that few files have, so that the form folds them away unless they were read.
    terms: {
      currency: "Currency",
      exchange_rate: "Exchange rate",
      undrawn: "Undrawn",
      limit: "Credit limit",
      ccf: "CCF",
      repayment: "Repayment",
      interest_rate: "Interest rate",
      schedule: "Schedule",
      stage: "Stage",
      side: "Side",
      rating_values: "Rating values",
    },
    dependence: { asset_correlation: "Asset correlation", loadings: "Loadings" },
    options: {
      as_of: "Count maturities from (YYYY-MM-DD)",
      rating_scale: RATING_SCALE,
      rating_rule: [
        "Of several agencies' ratings",
        {
          worst: "The worst",
          second_best: "The second best",
          best: "The best",
          first: "The first column's",
        },
      ],
      obligor_rating: [
        "Of an obligor's ratings or PDs",
        { worst: "The worst", best: "The best", largest: "That of the largest exposure" },
      ],
      negative: [
        "Negative exposures",
        { drop: "Leave them out", short: "They are hedges", absolute: "Ignore the sign" },
      ],
      bought: ["A purchase is", { long: "A bond or loan (long)", short: "Protection (short)" }],
      amortising: [
        "Amortising loans repay",
        { linear: "Equal principal", annuity: "Level payments" },
      ],
      obligor_names: [
        "Obligors' names",
        { issuer: "Find the issuer in each", as_written: "As written" },
      ],
      subtotals: [
        "Rows that may be totals",
        { drop: "Leave them out", keep: "They are positions" },
      ],
      unit: "Unit (lgd:percent)",
    },
  },
  histories: {
    noun: "History",
    one: "a rating history",
    plural: "Rating histories",
    needs:
      "A row for each rating action, with obligor, date and rating; or counts of transitions or of defaults.",
    fields: {
      obligor: "Obligor",
      date: "Date",
      rating: "Rating",
      sector: "Sector",
      agency: "Agency",
    },
    options: {
      ...TRANSITION_OPTIONS,
      unknown_ratings: ["Unknown ratings", { refuse: "Refuse the file", skip: "Skip their rows" }],
      same_day: [
        "Of ratings on one day",
        { worst: "The worst", first: "The first", last: "The last" },
      ],
      valid_months: "Months a rating is valid",
      cohort_size: "Obligors behind each rate",
      period_dates: ["A period is named by", { start: "Its start", end: "Its end" }],
    },
  },
  matrices: {
    noun: "Matrix",
    one: "a transition matrix",
    plural: "Transition matrices",
    needs:
      "A row for each starting rating, in fractions, percentages or counts; or grades and PDs.",
    fields: { from: "From", to: "To", count: "Count" },
    options: TRANSITION_OPTIONS,
  },
  correlations: {
    noun: "Correlations",
    one: "a correlation matrix",
    plural: "Correlation matrices",
    needs: "The correlations between factors: a full grid, one triangle, or a list of pairs.",
    fields: {},
    options: {
      values: [
        "Numbers are",
        { fraction: "Fractions", percent: "Percentages", covariance: "Covariances" },
      ],
      repair: ["Correlations that contradict each other", { nearest: "Mend them" }],
      missing: ["Pairs that are not given", { zero: "Are uncorrelated" }],
    },
  },
  "macro-series": {
    noun: "Macro",
    one: "a macro series",
    plural: "Macro series",
    needs: "A history or a scenario: a column of dates, and one for each variable.",
    fields: { date: "Date" },
    options: {},
  },
};

/** The labels of all the fields that a collection's files may have, by name. */
export const labelsOf = (collection) => ({
  ...KINDS[collection].fields,
  ...KINDS[collection].terms,
  ...KINDS[collection].dependence,
});

/** Labels for the query options of every upload: a label, or a label and its choices. */
export const READING_OPTIONS = {
  sheet: "Sheet",
  encoding: "Encoding",
  decimal: ["Decimal mark", { point: "Point (1,234.5)", comma: "Comma (1.234,5)" }],
  date_order: ["Dates", { dmy: "Day first", mdy: "Month first" }],
  where: "Only rows (Header:value)",
  where_not: "Without rows (Header:value)",
};
