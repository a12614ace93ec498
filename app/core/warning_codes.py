"""How much each kind of warning should worry whoever relies on the figures."""

from typing import Literal, get_args

Severity = Literal["high", "medium", "low"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

# The figures may be materially wrong.
_HIGH = """
    agency_without_defaults cohort_size_assumed default_assumed default_not_named
    default_unreachable defaults_not_read explosive_var few_defaults few_obligors few_periods
    grades_look_own lgd_assumed matrix_far_from_history mixed_currencies national_ratings
    no_common_factor no_observed_default no_residual_factor normal_approximation not_converged
    obligors_not_read observed_moves_ruled_out other_kind_of_file pd_horizon_assumed pd_implausible
    rare_losses rating_values_large scenario_not_reached sequences_merged snapshots spreads_large
    tables_stacked tendency_infeasible too_few_paths total_differs totals_kept
"""
# It says how a file was read or a figure computed, and leaves no real doubt about the figure.
_LOW = """
    as_of_ignored averaged_to_months blanks_as_zeros captions_dropped code_rows_dropped
    column_assumed contributions_cut correlation_undefined correlations_left_out covariate_as_text
    dates_in_headers dates_side_by_side decimal_years defaults_spread_evenly
    duplicates empty_rows_dropped encoding_assumed excel_dates exits_read exposure_shared
    footnotes_dropped forecast_sampled frailty_start frequency_assumed headers_joined
    headings_dropped horizon_chosen horizon_converted labels_filled_down lgd_from_recovery
    lgds_pooled longer_periods_dropped losses_pooled macro_paths_drawn maturities_rounded
    neighbours_read one_period one_pool panel_read partial_period_dropped pds_pooled
    repeated_headers scenario_resampled scenarios_sampled sectors_merged sheet_chosen
    tendency_rescaled times_dated totals_dropped values_repeated var_change_interpolated
    weights_rescaled withdrawn_row_dropped
"""
_BY_CODE: dict[str, Severity] = {
    **dict.fromkeys(_HIGH.split(), "high"),
    **dict.fromkeys(_LOW.split(), "low"),
}


def severity_of(code: str) -> Severity:
    """The usual severity of a warning. Whatever is not listed may move a figure somewhat."""
    return _BY_CODE.get(code, "medium")
