/** The labels that the page shows for the API's names. */

export const METHODS = {
  auto: "Automatic",
  exact: "Exact",
  conditional_multinomial: "Conditional multinomial",
  conditional_normal: "Conditional normal",
  normal: "Normal",
  monte_carlo: "Monte Carlo",
};

export const LOSSES = {
  default: "Default loss",
  count: "Number of defaults",
  migration: "Migration loss",
};

export const LGD_MODELS = {
  independent: "Independent of defaults",
  frye_jacobs: "Rising with defaults (Frye–Jacobs)",
};

export const REPAYMENTS = {
  bullet: "All at maturity",
  linear: "Linear",
  annuity: "Annuity",
};

export const STAGES = {
  1: "Stage 1: twelve months",
  2: "Stage 2: lifetime",
  3: "Stage 3: in default",
};

export const FIT_KINDS = {
  factor: "One-factor",
  coupled: "Coupled Markov chains",
  macro_probit: "Macro probit",
  intensity: "Intensity",
  multivariate_chain: "Multivariate chain",
};

export const MODEL_KINDS = { ...FIT_KINDS, factor: "Factor model", creditrisk_plus: "CreditRisk+" };

export const FIT_METHODS = {
  maximum_likelihood: "Maximum likelihood",
  belkin: "Belkin's extraction",
  moments: "Moments",
  least_squares: "Least squares",
  sem: "Stochastic EM",
  linear_program: "Linear program",
};

export const JOB_KINDS = {
  simulation: "Simulation",
  fit: "Fit",
  stress_test: "Stress test",
  comparison: "Comparison",
  what_if: "What-if",
};

/** Where each kind of job is posted. */
export const JOB_ROUTES = {
  simulation: "v1/simulations",
  fit: "v1/fits",
  stress_test: "v1/simulations/stress-tests",
  comparison: "v1/simulations/comparisons",
  what_if: "v1/simulations/what-ifs",
};

/** The reasons for which positions are left out of the figures. */
export const LEFT_OUT = {
  unrated: "unrated",
  already_defaulted: "already in default",
  matured: "matured",
  filtered: "filtered at upload",
  negative: "negative exposures",
};
