"""Factor and macro probit fits over HTTP, on a history whose parameters are known."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.losses import codes
from tests.support.macro import (
    GRADES,
    answered,
    fitted,
    quarterly_series,
    refused,
    yearly_counts,
)
from tests.support.probit import THREE_GRADES, probit_counts, probit_thresholds

SCALE = {grade: [grade] for grade in GRADES}
SLOPE, RESIDUAL_SD = -0.15, 0.1


@pytest.fixture(scope="module")
def data(module_client):
    """Counts for 1950 to 2009, and growth for 1950 to 2019."""
    rng = np.random.default_rng(1)
    growth = np.repeat(rng.normal(0, 1.5, 70), 4) + rng.normal(0, 0.2, 280)
    shifts = SLOPE * growth.reshape(70, 4).mean(axis=1)[:60] + RESIDUAL_SD * rng.normal(size=60)
    counts = probit_counts(rng, probit_thresholds(THREE_GRADES), shifts[:, None], 20_000)
    return {
        "history": yearly_counts(module_client, 1950, counts),
        "scale": SCALE,
        "macro": quarterly_series(module_client, 1950, growth=growth),
        "covariates": ["growth"],
    }


@pytest.fixture(
    scope="module",
    params=[
        ("factor", "maximum_likelihood"),
        ("factor", "belkin"),
        ("macro_probit", "maximum_likelihood"),
        ("macro_probit", "least_squares"),
    ],
    ids="-".join,
)
def fit(request, module_client, data):
    kind, method = request.param
    return fitted(module_client, kind=kind, method=method, **data)


def test_a_fitted_model_gives_the_true_stressed_default_rates(module_client, fit):
    assert fit["converged"]
    assert not codes(fit)
    scenario = quarterly_series(module_client, 2020, growth=[-3] * 4)
    forecast = answered(module_client, "forecasts", model=fit["model_id"], scenario=scenario)
    score = (probit_thresholds(THREE_GRADES)[:, -1] + 3 * SLOPE) / np.hypot(1, RESIDUAL_SD)
    # Sixty years know the shift at this growth to 0.03, which is 7% of the smallest rate.
    np.testing.assert_allclose(np.array(forecast["matrices"])[0, :, -1], norm.sf(score), rtol=0.12)


def test_a_fitted_model_is_valid_input_and_means_the_same(module_client, fit):
    stored = module_client.post("/v1/models", json=fit["model"])
    assert stored.status_code == 201, stored.text
    first, second = (
        answered(module_client, "forecasts", model=model, horizon=2)
        for model in (fit["model_id"], stored.json()["id"])
    )
    assert first == second
    assert "macro_paths_drawn" in codes(first)


def test_the_models_defaults_stand_beside_the_observed_ones(fit):
    rates = fit["diagnostics"]["default_rates"]
    assert len(rates["periods"]) == len(fit["diagnostics"]["cycle"]["periods"]) == 60
    overall = rates["overall"]
    assert 0.85 < np.corrcoef(overall["observed"], overall["model"])[0, 1] < 0.97
    assert np.corrcoef(overall["observed"], overall["fitted"])[0, 1] > 0.995
    assert [(h["years"], h["cohorts"]) for h in rates["cumulative"]] == [(1, 60), (2, 59), (5, 56)]
    for horizon in rates["cumulative"]:
        np.testing.assert_allclose(horizon["model"], horizon["observed"], rtol=0.04)
    correlations = fit["diagnostics"]["default_correlations"][0]
    for grade in ("investment", "speculative", "crossed"):
        assert correlations["model"][grade] == pytest.approx(
            correlations["observed"][grade], rel=0.2
        )


def test_a_factor_fit_needs_no_macro_series(module_client, data):
    fit = fitted(module_client, kind="factor", history=data["history"])
    loading = np.hypot(1.5 * SLOPE, RESIDUAL_SD)
    error = fit["diagnostics"]["standard_errors"]["asset_correlation"]
    assert (
        abs(fit["model"]["asset_correlation"] - loading**2 / (1 + loading**2)) < 2 * error < 0.025
    )
    (factor,) = fit["diagnostics"]["cycle"]["series"]
    assert (np.array(factor["low"]) < factor["values"]).all()
    assert fit["diagnostics"]["default_rates"]["cumulative"][0]["observed"][0] is None
    assert {"no_observed_default", "rating_never_held"} <= codes(fit)


def test_least_squares_ignores_the_ratings_that_nobody_held(module_client, data):
    request = data | {"kind": "macro_probit", "method": "least_squares"}
    own, letters = (fitted(module_client, **request | {"scale": s}) for s in (SCALE, "letters"))
    slopes = dict(zip(letters["model"]["ratings"], letters["model"]["slopes"], strict=True))
    np.testing.assert_allclose([slopes[grade] for grade in GRADES], own["model"]["slopes"])
    assert letters["log_likelihood"] == pytest.approx(own["log_likelihood"])


def test_least_squares_refuses_a_zero_before_the_job(module_client, data):
    counts = np.full((4, 3, 4), 10)
    counts[2, 0, 3] = 0
    history = yearly_counts(module_client, 1960, counts)
    request = data | {"kind": "macro_probit", "method": "least_squares", "history": history}
    pointer, detail = refused(module_client, "fits", **request)
    assert pointer == "/method" and "from A to default in period 1962" in detail


def test_a_lag_cuts_the_window_with_a_warning(module_client, data):
    lagged = data | {"covariates": [{"name": "growth", "lag_months": 6}]}
    fit = fitted(module_client, kind="macro_probit", **lagged)
    assert fit["diagnostics"]["cycle"]["periods"][0].startswith("1951")
    assert "window_cut" in codes(fit)
    late = quarterly_series(module_client, 2022, growth=[0] * 4)
    pointer, detail = refused(module_client, "forecasts", model=fit["model_id"], scenario=late)
    assert pointer == "/scenario"
    assert "2021-07" in detail


def test_a_lag_lets_the_window_outlast_the_macro_series(module_client, data):
    short = quarterly_series(module_client, 1990, growth=np.sin(np.arange(40)))
    lagged = data | {"macro": short, "covariates": [{"name": "growth", "lag_months": 24}]}
    fit = fitted(module_client, kind="macro_probit", **lagged)
    assert fit["diagnostics"]["default_rates"]["periods"][-1].startswith("2001")


@pytest.mark.parametrize(
    ("changes", "pointer", "complaint"),
    [
        ({"covariates": ["growth", "inflation"]}, "/covariates/1", "no variable 'inflation'"),
        ({"covariates": []}, "/covariates", "together"),
        ({"macro": None}, "/macro", "together"),
        ({"macro": "nothing"}, "/macro", "nothing"),
        ({"start": "2008-01-01"}, "/history", "at least 3 periods"),
        (
            {"covariates": [{"name": "growth", "transform": "growth"}]},
            "/covariates",
            "not positive",
        ),
    ],
)
def test_a_bad_request_is_refused_before_the_job(module_client, data, changes, pointer, complaint):
    place, detail = refused(module_client, "fits", **{"kind": "factor"} | data | changes)
    assert place == pointer
    assert complaint in detail


def test_a_coupled_fit_gets_the_same_comparison(module_client, data):
    fit = fitted(module_client, kind="coupled", history=data["history"], scale=SCALE, starts=1)
    one_year = fit["diagnostics"]["default_rates"]["cumulative"][0]
    np.testing.assert_allclose(one_year["model"], np.array(fit["model"]["matrix"])[:, -1])
    np.testing.assert_allclose(one_year["model"], one_year["observed"])
    assert fit["diagnostics"]["default_correlations"][0]["model"]["speculative"] > 0
