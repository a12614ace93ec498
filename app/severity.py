"""How much each kind of warning should worry whoever relies on the figures."""

from typing import Literal, get_args

Severity = Literal["high", "medium", "low"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

# The figures may be materially wrong.
_HIGH = """
    totals_kept total_differs mixed_currencies grades_look_own national_ratings few_obligors
    other_kind_of_file
    obligors_not_read pd_horizon_assumed pd_implausible agency_without_defaults sequences_merged
    snapshots default_assumed lgd_assumed rating_values_large spreads_large tendency_infeasible
    normal_approximation too_few_paths rare_losses explosive_var scenario_not_reached
    not_converged few_periods few_defaults no_observed_default no_common_factor
    no_residual_factor default_unreachable matrix_far_from_history observed_moves_ruled_out
"""
# It says how a file was read or a figure computed, and leaves no real doubt about the figure.
_LOW = """
    encoding_assumed sheet_chosen repeated_headers footnotes_dropped totals_dropped
    headings_dropped captions_dropped code_rows_dropped excel_dates decimal_years
    empty_rows_dropped exposure_shared lgd_from_recovery duplicates panel_read exits_read
    times_dated sectors_merged one_period partial_period_dropped horizon_converted
    withdrawn_row_dropped blanks_as_zeros horizon_chosen dates_in_headers dates_side_by_side
    longer_periods_dropped averaged_to_months frequency_assumed values_repeated
    correlation_undefined tendency_rescaled lgds_pooled pds_pooled defaults_spread_evenly
    maturities_rounded scenarios_sampled losses_pooled var_change_interpolated
    contributions_cut as_of_ignored frailty_start macro_paths_drawn scenario_resampled
    forecast_sampled correlations_left_out weights_rescaled headers_joined
"""
_BY_CODE: dict[str, Severity] = {
    **dict.fromkeys(_HIGH.split(), "high"),
    **dict.fromkeys(_LOW.split(), "low"),
}


def severity_of(code: str) -> Severity:
    """The usual severity of a warning. Whatever is not listed may move a figure somewhat."""
    return _BY_CODE.get(code, "medium")
