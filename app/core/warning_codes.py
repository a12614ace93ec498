"""Every kind of warning that the service gives, with its usual severity.

docs/errors.md explains each code, and a test holds the two lists together.
"""

from enum import auto
from typing import Self

from app.core.choices import Choice


class Severity(Choice):
    """How much a warning should worry whoever relies on the figures, most severe first."""

    HIGH = auto()
    """The figures may be materially wrong."""
    MEDIUM = auto()
    """A figure may be somewhat off."""
    LOW = auto()
    """The warning only says how a file was read or a figure was computed."""


class WarningCode(Choice):
    """The `code` of a warning, by which programs tell its kind."""

    usual_severity: Severity

    def __new__(cls, code: str, usual_severity: Severity = Severity.MEDIUM) -> Self:
        member = str.__new__(cls, code)
        member._value_, member.usual_severity = code, usual_severity
        return member

    # Files and portfolios
    CENTURY_ASSUMED = "century_assumed", Severity.MEDIUM
    COLUMN_NOT_READ = "column_not_read", Severity.MEDIUM
    DATE_ORDER_ASSUMED = "date_order_assumed", Severity.MEDIUM
    DECIMAL_ASSUMED = "decimal_assumed", Severity.MEDIUM
    DECIMAL_YEARS = "decimal_years", Severity.LOW
    EMPTY_ROWS_DROPPED = "empty_rows_dropped", Severity.LOW
    ENCODING_ASSUMED = "encoding_assumed", Severity.LOW
    EXCEL_DATES = "excel_dates", Severity.LOW
    EXPOSURE_ASSUMED = "exposure_assumed", Severity.MEDIUM
    EXPOSURE_PER_OBLIGOR = "exposure_per_obligor", Severity.MEDIUM
    EXPOSURE_SHARED = "exposure_shared", Severity.LOW
    FEW_OBLIGORS = "few_obligors", Severity.HIGH
    FILTER_UNUSED = "filter_unused", Severity.MEDIUM
    FOOTNOTES_DROPPED = "footnotes_dropped", Severity.LOW
    GRADES_LOOK_OWN = "grades_look_own", Severity.HIGH
    HEADERS_JOINED = "headers_joined", Severity.LOW
    HEADINGS_DROPPED = "headings_dropped", Severity.LOW
    HIDDEN_ROWS = "hidden_rows", Severity.MEDIUM
    INDUSTRIES_UNRATED = "industries_unrated", Severity.MEDIUM
    ISSUERS_MERGED = "issuers_merged", Severity.MEDIUM
    LATER_ROWS_READ = "later_rows_read", Severity.MEDIUM
    LATER_TABLE_DROPPED = "later_table_dropped", Severity.MEDIUM
    LGD_FROM_RECOVERY = "lgd_from_recovery", Severity.LOW
    MATURITY_IGNORED = "maturity_ignored", Severity.MEDIUM
    MIXED_CURRENCIES = "mixed_currencies", Severity.HIGH
    MIXED_DATES = "mixed_dates", Severity.MEDIUM
    NATIONAL_RATINGS = "national_ratings", Severity.HIGH
    NEGATIVES_DROPPED = "negatives_dropped", Severity.MEDIUM
    NEGATIVES_REVERSED = "negatives_reversed", Severity.MEDIUM
    NEGATIVES_SHORT = "negatives_short", Severity.MEDIUM
    OBLIGOR_MISSING = "obligor_missing", Severity.MEDIUM
    OBLIGOR_RATINGS_SETTLED = "obligor_ratings_settled", Severity.MEDIUM
    OBLIGORS_MERGED = "obligors_merged", Severity.MEDIUM
    OBLIGORS_NOT_READ = "obligors_not_read", Severity.HIGH
    OTHER_KIND_OF_FILE = "other_kind_of_file", Severity.HIGH
    OVERDRAWN = "overdrawn", Severity.LOW
    PARTS_DROPPED = "parts_dropped", Severity.MEDIUM
    PAST_MATURITY = "past_maturity", Severity.MEDIUM
    PD_HORIZON_ASSUMED = "pd_horizon_assumed", Severity.HIGH
    PD_IMPLAUSIBLE = "pd_implausible", Severity.HIGH
    PERCENT_EXPOSURE = "percent_exposure", Severity.MEDIUM
    RATINGS_COMBINED = "ratings_combined", Severity.MEDIUM
    RATINGS_MERGED = "ratings_merged", Severity.MEDIUM
    REPAYMENT_REPLACED = "repayment_replaced", Severity.MEDIUM
    REPEATED_HEADERS = "repeated_headers", Severity.LOW
    REPEATED_IDS = "repeated_ids", Severity.MEDIUM
    ROWS_FILTERED = "rows_filtered", Severity.MEDIUM
    SHEET_CHOSEN = "sheet_chosen", Severity.LOW
    SIDE_TABLE_DROPPED = "side_table_dropped", Severity.MEDIUM
    SIMILAR_NAMES = "similar_names", Severity.MEDIUM
    TABLES_STACKED = "tables_stacked", Severity.HIGH
    TERM_ASSUMED = "term_assumed", Severity.MEDIUM
    TOTAL_DIFFERS = "total_differs", Severity.HIGH
    TOTALS_DROPPED = "totals_dropped", Severity.LOW
    TOTALS_KEPT = "totals_kept", Severity.HIGH
    UNDRAWN_WITHOUT_CCF = "undrawn_without_ccf", Severity.HIGH
    UNEVEN_ROWS = "uneven_rows", Severity.MEDIUM
    UNKNOWN_RATINGS = "unknown_ratings", Severity.MEDIUM
    UNRATED_POSITIONS = "unrated_positions", Severity.MEDIUM

    # Histories, matrices and macro series
    AGENCIES_KEPT_APART = "agencies_kept_apart", Severity.MEDIUM
    AGENCIES_MERGED = "agencies_merged", Severity.MEDIUM
    AGENCY_WITHOUT_DEFAULTS = "agency_without_defaults", Severity.HIGH
    AVERAGED_TO_MONTHS = "averaged_to_months", Severity.LOW
    BLANKS_AS_ZEROS = "blanks_as_zeros", Severity.LOW
    BLOCK_CHOSEN = "block_chosen", Severity.MEDIUM
    CAPTIONS_DROPPED = "captions_dropped", Severity.LOW
    CODE_ROWS_DROPPED = "code_rows_dropped", Severity.LOW
    COHORT_SIZE_ASSUMED = "cohort_size_assumed", Severity.HIGH
    COHORT_SIZES_INFERRED = "cohort_sizes_inferred", Severity.MEDIUM
    COHORTS_DROPPED = "cohorts_dropped", Severity.MEDIUM
    COLUMN_ASSUMED = "column_assumed", Severity.LOW
    CORRELATION_UNDEFINED = "correlation_undefined", Severity.LOW
    CORRELATIONS_OUT_OF_RANGE = "correlations_out_of_range", Severity.MEDIUM
    CORRELATIONS_REPAIRED = "correlations_repaired", Severity.MEDIUM
    COUNT_ASSUMED = "count_assumed", Severity.MEDIUM
    COVARIATE_AS_TEXT = "covariate_as_text", Severity.LOW
    DATES_IN_HEADERS = "dates_in_headers", Severity.LOW
    DATES_OFF_GRID = "dates_off_grid", Severity.MEDIUM
    DATES_SIDE_BY_SIDE = "dates_side_by_side", Severity.LOW
    DATES_SNAPPED = "dates_snapped", Severity.MEDIUM
    DEFAULT_ASSUMED = "default_assumed", Severity.HIGH
    DEFAULT_GRADE = "default_grade", Severity.MEDIUM
    DEFAULT_MADE_ABSORBING = "default_made_absorbing", Severity.MEDIUM
    DEFAULT_NOT_NAMED = "default_not_named", Severity.HIGH
    DEFAULTS_FROM_ACTIONS = "defaults_from_actions", Severity.MEDIUM
    DEFAULTS_NOT_READ = "defaults_not_read", Severity.HIGH
    DEFAULTS_WHILE_UNRATED = "defaults_while_unrated", Severity.MEDIUM
    DUPLICATES = "duplicates", Severity.LOW
    ENDS_BEYOND_HISTORY = "ends_beyond_history", Severity.MEDIUM
    EXITS_READ = "exits_read", Severity.LOW
    FEW_PERIODS = "few_periods", Severity.HIGH
    FREQUENCY_ASSUMED = "frequency_assumed", Severity.LOW
    GENERATOR_READ = "generator_read", Severity.MEDIUM
    GENERATOR_REPAIRED = "generator_repaired", Severity.MEDIUM
    GRADES_ASSUMED = "grades_assumed", Severity.MEDIUM
    HORIZON_CHOSEN = "horizon_chosen", Severity.LOW
    HORIZON_CONVERTED = "horizon_converted", Severity.LOW
    LABELS_ASSUMED = "labels_assumed", Severity.MEDIUM
    LABELS_FILLED_DOWN = "labels_filled_down", Severity.LOW
    LAPSES = "lapses", Severity.MEDIUM
    LONGER_PERIODS_DROPPED = "longer_periods_dropped", Severity.LOW
    MATRICES_POOLED = "matrices_pooled", Severity.MEDIUM
    MATRIX_TRANSPOSED = "matrix_transposed", Severity.MEDIUM
    MISSING_RATINGS = "missing_ratings", Severity.MEDIUM
    MIXED_FREQUENCIES = "mixed_frequencies", Severity.MEDIUM
    NEIGHBOURS_READ = "neighbours_read", Severity.LOW
    NO_MIGRATION = "no_migration", Severity.MEDIUM
    NO_OBSERVED_DEFAULT = "no_observed_default", Severity.HIGH
    OLD_RATINGS_UNUSED = "old_ratings_unused", Severity.MEDIUM
    ONE_PERIOD = "one_period", Severity.LOW
    ONE_POOL = "one_pool", Severity.LOW
    PANEL_READ = "panel_read", Severity.LOW
    PARTIAL_PERIOD_DROPPED = "partial_period_dropped", Severity.LOW
    PD_MIDPOINT = "pd_midpoint", Severity.MEDIUM
    PDS_OUT_OF_ORDER = "pds_out_of_order", Severity.MEDIUM
    PERIOD_ASSUMED = "period_assumed", Severity.MEDIUM
    PERIOD_CONVERTED = "period_converted", Severity.MEDIUM
    PERIODS_OVERLAP = "periods_overlap", Severity.MEDIUM
    RATES_AS_PERCENT = "rates_as_percent", Severity.MEDIUM
    RATES_DIFFER = "rates_differ", Severity.MEDIUM
    RATING_NEVER_HELD = "rating_never_held", Severity.MEDIUM
    RATINGS_DISAGREE = "ratings_disagree", Severity.MEDIUM
    ROWS_RESCALED = "rows_rescaled", Severity.MEDIUM
    SAME_DAY_CONFLICTS = "same_day_conflicts", Severity.MEDIUM
    SECTOR_MISSING = "sector_missing", Severity.MEDIUM
    SECTORS_MERGED = "sectors_merged", Severity.LOW
    SEQUENCES_MERGED = "sequences_merged", Severity.HIGH
    SNAPSHOTS = "snapshots", Severity.HIGH
    SPARSE_DATES = "sparse_dates", Severity.MEDIUM
    SPELLINGS_MERGED = "spellings_merged", Severity.MEDIUM
    SURVIVORS_POSSIBLE = "survivors_possible", Severity.MEDIUM
    TIMES_DATED = "times_dated", Severity.LOW
    UNIT_ASSUMED = "unit_assumed", Severity.MEDIUM
    VALUES_FLAGGED = "values_flagged", Severity.MEDIUM
    VALUES_REPEATED = "values_repeated", Severity.LOW
    WINDOW_BEYOND_HISTORY = "window_beyond_history", Severity.MEDIUM
    WINDOW_CUT = "window_cut", Severity.MEDIUM
    WITHDRAWALS_REMOVED = "withdrawals_removed", Severity.MEDIUM
    WITHDRAWN_ROW_DROPPED = "withdrawn_row_dropped", Severity.LOW

    # Models and losses
    AS_OF_IGNORED = "as_of_ignored", Severity.LOW
    CERTAIN_DEFAULT = "certain_default", Severity.MEDIUM
    COARSE_LOSS_GRID = "coarse_loss_grid", Severity.MEDIUM
    CONTRIBUTIONS_CUT = "contributions_cut", Severity.LOW
    CONTRIBUTIONS_NOISY = "contributions_noisy", Severity.MEDIUM
    CONTRIBUTIONS_ROUGH = "contributions_rough", Severity.MEDIUM
    CONVERTED_TWICE = "converted_twice", Severity.HIGH
    COUNTS_MOVE_TOGETHER = "counts_move_together", Severity.MEDIUM
    COVARIATE_ASSUMED = "covariate_assumed", Severity.MEDIUM
    COVARIATE_OUT_OF_RANGE = "covariate_out_of_range", Severity.MEDIUM
    CURRENCY_ASSUMED = "currency_assumed", Severity.MEDIUM
    DEFAULT_IS_GAIN = "default_is_gain", Severity.MEDIUM
    DEFAULT_NOT_ABSORBING = "default_not_absorbing", Severity.MEDIUM
    DEFAULTS_SPREAD_EVENLY = "defaults_spread_evenly", Severity.LOW
    DEPENDENCE_IGNORED = "dependence_ignored", Severity.MEDIUM
    DISCOUNT_RATE_IGNORED = "discount_rate_ignored", Severity.LOW
    DOWNGRADE_EXCEEDS_DEFAULT = "downgrade_exceeds_default", Severity.MEDIUM
    FACTORS_INDEPENDENT = "factors_independent", Severity.MEDIUM
    FRAILTY_CARRIED_FORWARD = "frailty_carried_forward", Severity.MEDIUM
    FRAILTY_START = "frailty_start", Severity.LOW
    FRAILTY_START_UNUSUAL = "frailty_start_unusual", Severity.MEDIUM
    LAST_MOVE_ASSUMED = "last_move_assumed", Severity.MEDIUM
    LGD_ASSUMED = "lgd_assumed", Severity.HIGH
    LGD_RISE_LIMITED = "lgd_rise_limited", Severity.HIGH
    LGD_SD_IGNORED = "lgd_sd_ignored", Severity.MEDIUM
    LGDS_POOLED = "lgds_pooled", Severity.LOW
    LIFETIME_ASSUMED = "lifetime_assumed", Severity.MEDIUM
    LIFETIME_CUT = "lifetime_cut", Severity.MEDIUM
    LOADINGS_ASSUMED = "loadings_assumed", Severity.MEDIUM
    LOSSES_POOLED = "losses_pooled", Severity.LOW
    MAP_KEY_UNUSED = "map_key_unused", Severity.MEDIUM
    MATURITIES_ROUNDED = "maturities_rounded", Severity.LOW
    MEDIAN_SCENARIO = "median_scenario", Severity.MEDIUM
    NATIONAL_AS_GLOBAL = "national_as_global", Severity.MEDIUM
    NORMAL_APPROXIMATION = "normal_approximation", Severity.HIGH
    NOTHING_AT_RISK = "nothing_at_risk", Severity.MEDIUM
    OBLIGOR_PARTLY_DEFAULTED = "obligor_partly_defaulted", Severity.MEDIUM
    OWN_PD_WITHOUT_MIGRATION = "own_pd_without_migration", Severity.HIGH
    PATHS_CUT = "paths_cut", Severity.MEDIUM
    PD_IGNORED = "pd_ignored", Severity.MEDIUM
    PD_MISSING = "pd_missing", Severity.MEDIUM
    PDS_POOLED = "pds_pooled", Severity.LOW
    POISSON_DEFAULTS = "poisson_defaults", Severity.MEDIUM
    PRECISION_MISSED = "precision_missed", Severity.MEDIUM
    RARE_LOSSES = "rare_losses", Severity.HIGH
    RATING_VALUES_LARGE = "rating_values_large", Severity.HIGH
    REPAYMENT_IGNORED = "repayment_ignored", Severity.MEDIUM
    SCENARIO_ENDED = "scenario_ended", Severity.MEDIUM
    SCENARIOS_SAMPLED = "scenarios_sampled", Severity.LOW
    SHORT_PERIODS = "short_periods", Severity.HIGH
    SPREADS_LARGE = "spreads_large", Severity.HIGH
    TENDENCY_INFEASIBLE = "tendency_infeasible", Severity.HIGH
    TENDENCY_MARGINALS_DIFFER = "tendency_marginals_differ", Severity.MEDIUM
    TENDENCY_RESCALED = "tendency_rescaled", Severity.LOW
    TOO_FEW_PATHS = "too_few_paths", Severity.HIGH
    UNDRAWN_LEFT_OUT = "undrawn_left_out", Severity.HIGH
    UNRATED_ASSUMED = "unrated_assumed", Severity.MEDIUM
    UNRATED_EXCLUDED = "unrated_excluded", Severity.MEDIUM
    VAR_AT_GAP = "var_at_gap", Severity.MEDIUM
    VAR_CHANGE_AVERAGED = "var_change_averaged", Severity.MEDIUM
    VAR_CHANGE_INTERPOLATED = "var_change_interpolated", Severity.LOW

    # Forecasts and stress tests
    CORRELATIONS_LEFT_OUT = "correlations_left_out", Severity.LOW
    DIFFERENT_STARTS = "different_starts", Severity.MEDIUM
    EXPLOSIVE_VAR = "explosive_var", Severity.HIGH
    FORECAST_SAMPLED = "forecast_sampled", Severity.LOW
    MACRO_PATHS_DRAWN = "macro_paths_drawn", Severity.LOW
    OUTSIDE_FITTED_RANGE = "outside_fitted_range", Severity.MEDIUM
    SCENARIO_NOT_REACHED = "scenario_not_reached", Severity.HIGH
    SCENARIO_RESAMPLED = "scenario_resampled", Severity.LOW
    VAR_WITHOUT_MEMORY = "var_without_memory", Severity.MEDIUM
    WEIGHTS_RESCALED = "weights_rescaled", Severity.LOW

    # Fits
    AUTOCORRELATION_UNCERTAIN = "autocorrelation_uncertain", Severity.MEDIUM
    COVARIATE_IMPUTED = "covariate_imputed", Severity.MEDIUM
    CURED_WITHIN_PERIOD = "cured_within_period", Severity.MEDIUM
    DATES_NOT_EXACT = "dates_not_exact", Severity.MEDIUM
    DEFAULT_UNREACHABLE = "default_unreachable", Severity.HIGH
    DEPENDENCE_NOT_SIGNIFICANT = "dependence_not_significant", Severity.MEDIUM
    EMPTY_CELLS = "empty_cells", Severity.MEDIUM
    FACTOR_UNBOUNDED = "factor_unbounded", Severity.MEDIUM
    FEW_ADVERSE_PERIODS = "few_adverse_periods", Severity.MEDIUM
    FEW_DEFAULTS = "few_defaults", Severity.HIGH
    FEW_EVENTS = "few_events", Severity.MEDIUM
    FRAILTY_AT_BOUND = "frailty_at_bound", Severity.MEDIUM
    FRAILTY_NOT_SIGNIFICANT = "frailty_not_significant", Severity.MEDIUM
    IMPOSSIBLE_MOVES_DROPPED = "impossible_moves_dropped", Severity.MEDIUM
    IMPRECISE_SLOPES = "imprecise_slopes", Severity.MEDIUM
    MATRIX_FAR_FROM_HISTORY = "matrix_far_from_history", Severity.HIGH
    MOVES_WITHOUT_COEFFICIENTS = "moves_without_coefficients", Severity.MEDIUM
    NO_COMMON_FACTOR = "no_common_factor", Severity.HIGH
    NO_DOWNGRADES = "no_downgrades", Severity.MEDIUM
    NO_OBSERVED_DEFAULT_IN_SECTOR = "no_observed_default_in_sector", Severity.MEDIUM
    NO_RESIDUAL_FACTOR = "no_residual_factor", Severity.HIGH
    NO_SECTORS = "no_sectors", Severity.MEDIUM
    NOISY_FACTOR = "noisy_factor", Severity.MEDIUM
    NOT_CONVERGED = "not_converged", Severity.HIGH
    OBSERVED_MOVES_RULED_OUT = "observed_moves_ruled_out", Severity.HIGH
    ROWS_NOT_IDENTIFIED = "rows_not_identified", Severity.MEDIUM
    TENDENCY_LAW_NOT_PROVEN = "tendency_law_not_proven", Severity.MEDIUM
    TENDENCY_LAW_OVERFITS = "tendency_law_overfits", Severity.MEDIUM
    UNIDENTIFIED_PARAMETERS = "unidentified_parameters", Severity.MEDIUM
    UNSEEN_MOVES = "unseen_moves", Severity.MEDIUM
    WEIGHTS_AT_BOUND = "weights_at_bound", Severity.MEDIUM
    WEIGHTS_NOT_IDENTIFIED = "weights_not_identified", Severity.MEDIUM
    WEIGHTS_OUT_OF_RANGE = "weights_out_of_range", Severity.MEDIUM
