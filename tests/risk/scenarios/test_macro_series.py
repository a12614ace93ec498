import numpy as np
import pytest

from app.core.problems import InvalidInput
from app.risk.scenarios.macro_series import (
    Covariate,
    MacroSeries,
    available_months,
    covariate_values,
)

Y2K = 12 * 2000
X = np.array([1.0, 2, 3, 6, 5, 4, 9, 10])
QUARTERLY = MacroSeries(Y2K, 3, {"x": X, "y": np.ones(8)})


@pytest.mark.parametrize(
    ("covariate", "first_months", "period", "expected"),
    [
        (Covariate("x"), [0, 12], 12, [3, 7]),
        (Covariate("X "), [2, 3, 4], 1, [1, 2, 2]),
        (Covariate("x", aggregate="last"), [0, 12], 12, [6, 10]),
        (Covariate("x", minus="y"), [0], 12, [2]),
        (Covariate("x", lag_months=4), [12], 12, [(3 + 3 * 6 + 3 * 5 + 3 * 4 + 2 * 9) / 12]),
        (Covariate("x", transform="difference"), [12], 12, [4]),
        (Covariate("x", transform="difference"), [9, 10, 11, 12], 1, [3, 3, 3, -1]),
        (Covariate("x", transform="growth"), [12, 15], 3, [4, 1]),
        (Covariate("x", transform="growth", aggregate="last"), [12], 12, [10 / 6 - 1]),
    ],
)
def test_values_worked_out_on_paper(covariate, first_months, period, expected):
    values = covariate.over(QUARTERLY, Y2K + np.array(first_months), period)
    np.testing.assert_allclose(values, expected)


@pytest.mark.parametrize("period", [1, 3, 12])
@pytest.mark.parametrize("aggregate", ["mean", "last"])
@pytest.mark.parametrize("transform", ["level", "difference", "growth"])
def test_available_months_are_exactly_those_with_a_value(transform, aggregate, period):
    series = MacroSeries(Y2K, 3, {"x": np.r_[np.nan, X, X, np.nan]})
    covariate = Covariate("x", None, transform, 5, aggregate)
    starts = Y2K + np.arange(-30, 90)
    known = starts[np.isfinite(covariate.over(series, starts, period, strict=False))]
    assert available_months([covariate], series, period) == range(known[0], known[-1] + period)


def test_paths_go_through_a_covariate_as_each_would_alone():
    covariates = [Covariate("x", "y", "difference", 3), Covariate("y")]
    months = Y2K + np.array([12, 15])
    paths = MacroSeries(Y2K, 3, {"x": np.stack([X, X**2]), "y": np.ones(8)})
    values = covariate_values(covariates, paths, months, 3)
    np.testing.assert_allclose(values, [[[3, 1], [-1, 1]], [[27, 1], [-11, 1]]])


def test_a_gap_a_missing_variable_and_a_growth_from_zero_are_named():
    series = MacroSeries(Y2K, 3, {"x": np.array([0, np.nan, 3, 4, 5])})
    with pytest.raises(InvalidInput, match=r"'x' has no value for 2000-04.*lag 6"):
        Covariate("x", lag_months=6).over(series, np.array([Y2K + 9]), 3)
    with pytest.raises(InvalidInput, match=r"no variable 'z'\. It has 'x'"):
        Covariate("x", minus="z").available(series, 3)
    with pytest.raises(InvalidInput, match="not positive in 2000-01"):
        Covariate("x", transform="growth").over(series, np.array([Y2K + 12]), 3)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (MacroSeries(Y2K + 6, 3, {"x": np.array([7.0])}), [1, 2, 7]),
        (MacroSeries(Y2K + 3, 1, {"x": np.arange(6.0)}), [1, 1, 4]),
        (MacroSeries(Y2K + 12, 12, {"x": np.array([8.0])}), [1, 2, 3, 6, 8, 8, 8, 8]),
        (MacroSeries(Y2K + 27, 3, {"x": np.array([7.0])}), [*X, np.nan, 7]),
    ],
)
def test_a_scenario_replaces_the_history_from_its_start(scenario, expected):
    spliced = QUARTERLY.only(["x"]).spliced(scenario)
    assert (spliced.first_month, spliced.months_per_step) == (Y2K, 3)
    np.testing.assert_array_equal(spliced.columns["x"], expected)
