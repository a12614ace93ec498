"""Fits to a history of defaults alone, each set against a plain calculation of its own."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import expit, logsumexp, xlogy
from scipy.stats import binom, norm

from app.core.warning_codes import Severity
from tests.support.losses import codes
from tests.support.macro import answered, fitted, quarterly_series, refused, uploaded
from tests.support.uploads import case

CASE_OBLIGORS = np.tile([400, 200], (6, 1))
CASE_DEFAULTS = np.array([[2, 6], [9, 21], [1, 4], [4, 11], [0, 3], [7, 16]])
NODES = np.linspace(-8, 8, 1601)
WEIGHTS = norm.pdf(NODES) / norm.pdf(NODES).sum()
SEARCH = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 20_000}}


@pytest.fixture
def client(module_client):
    return module_client


def history_of(client, obligors, defaults, ratings=("BB", "B")):
    rows = [
        f"{1980 + year},{ratings[rating]},{obligors[year, rating]},{count}"
        for (year, rating), count in np.ndenumerate(defaults)
    ]
    return uploaded(client, "histories", "\n".join(["year,rating,obligors,defaults", *rows]))


def log_mixture(obligors, defaults, rates, weights):
    """Σ over periods of ln Σ over states. `rates` has shape (periods or 1, ratings, states)."""
    survivors = (obligors - defaults)[..., None]
    logs = (xlogy(defaults[..., None], rates) + xlogy(survivors, 1 - rates)).sum(axis=1)
    return logsumexp(logs, b=weights, axis=1).sum()


def given_factor(pd, correlation, factor):
    return norm.cdf((norm.ppf(pd) + np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))


def pds_of(fit):
    return np.array(fit["model"]["matrix"])[:, -1]


@pytest.fixture(scope="module")
def case_fit(module_client):
    history = uploaded(module_client, "histories", case("histories/default_counts_long.csv"))
    return fitted(module_client, kind="factor", history=history)


@pytest.fixture(scope="module")
def cycle(module_client):
    """Thirty years of two ratings, driven by growth and a residual factor."""
    rng = np.random.default_rng(3)
    growth, obligors = rng.normal(2, 1.5, 30), np.tile([3000, 1500], (30, 1))
    shifts = -np.outer(growth - 2, [0.1, 0.15]) + 0.12 * rng.normal(size=(30, 1))
    defaults = rng.binomial(obligors, norm.cdf(norm.ppf([0.015, 0.05]) + shifts))
    request = {
        "history": history_of(module_client, obligors, defaults),
        "macro": quarterly_series(module_client, 1980, growth=np.repeat(growth, 4)),
        "covariates": ["growth"],
    }
    return request, growth, obligors, defaults


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_the_cases_have_their_asset_correlation(client, layout):
    history = uploaded(client, "histories", case(f"histories/default_counts_{layout}.csv"))
    model = fitted(client, kind="factor", history=history)["model"]
    assert model["asset_correlation"] == pytest.approx(0.097247, abs=1e-6)


def test_the_factor_fit_is_the_binomial_probit_mixtures_optimum(case_fit):
    def deviance(point):
        rates = given_factor(expit(point[:2, None]), expit(point[2]), NODES)
        return -log_mixture(CASE_OBLIGORS, CASE_DEFAULTS, rates[None], WEIGHTS)

    best = minimize(deviance, [-4.0, -3.0, -2.0], **SEARCH)
    found = [*pds_of(case_fit), case_fit["model"]["asset_correlation"]]
    assert found == pytest.approx(expit(best.x), rel=1e-5)
    assert case_fit["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)


def test_the_fit_claims_nothing_about_migration(case_fit):
    assert case_fit["model"]["ratings"] == ["BB", "B"]
    assert [one["code"] for one in case_fit["warnings"]].count("no_migration") == 1
    assert not {"unseen_moves", "rating_never_held"} & set(codes(case_fit))
    diagnostics = case_fit["diagnostics"]
    assert [each["years"] for each in diagnostics["default_rates"]["cumulative"]] == [1]
    assert [each["years"] for each in diagnostics["default_correlations"]] == [1]
    assert diagnostics["standard_errors"]["matrix"][0][1] is None
    observed = diagnostics["default_rates"]["by_period"]["observed"]
    np.testing.assert_allclose(observed, CASE_DEFAULTS / CASE_OBLIGORS)


def test_the_fitted_model_gives_the_mixtures_losses(client, case_fit):
    rows = "".join(f"o{n},{'BB' if n < 60 else 'B'},1,1\n" for n in range(100))
    portfolio = uploaded(client, "portfolios", f"obligor,rating,exposure,lgd\n{rows}")
    request = {"portfolio": portfolio, "model": case_fit["model_id"]}
    loss = answered(client, "losses", **request)

    pds, correlation = pds_of(case_fit), case_fit["model"]["asset_correlation"]
    counts = np.arange(101)
    law = sum(
        weight * np.convolve(binom.pmf(counts, 60, good), binom.pmf(counts, 40, poor))[:101]
        for weight, (good, poor) in zip(
            WEIGHTS, given_factor(pds, correlation, NODES[:, None]), strict=True
        )
    )
    assert loss["expected_loss"] == pytest.approx(law @ counts, rel=1e-6)
    for risk in loss["risk"]:
        assert risk["var"] == np.searchsorted(law.cumsum(), risk["confidence"])
    assert "no_migration" in codes(loss)
    later = answered(client, "losses", **request, horizon=3)
    assert later["expected_loss"] == pytest.approx([60, 40] @ (1 - (1 - pds) ** 3), rel=1e-3)


def test_a_rating_that_the_history_lacks_is_not_riskless(client, case_fit):
    portfolio = uploaded(client, "portfolios", "obligor,rating,exposure,lgd\nAsh,BBB,1,1\n")
    answer = client.post("/v1/losses", json={"portfolio": portfolio, "model": case_fit["model_id"]})
    assert answer.status_code == 422
    assert "BBB" in answer.json()["detail"]


def test_belkins_method(client, cycle):
    request, _, obligors, defaults = cycle
    rates = defaults / obligors

    def factor(correlation, year):
        def distance(z):
            fitted_rates = given_factor(rates.mean(axis=0), correlation, z)
            squares = (rates[year] - fitted_rates) ** 2 / (fitted_rates * (1 - fitted_rates))
            return obligors[year] @ squares

        return minimize_scalar(distance, bounds=(-8, 8), options={"xatol": 1e-9}).x

    root = brentq(lambda rho: np.var([factor(rho, t) for t in range(30)], ddof=1) - 1, 0.01, 0.3)
    fit = fitted(client, kind="factor", method="belkin", history=request["history"])
    assert fit["model"]["asset_correlation"] == pytest.approx(root, rel=1e-4)


def test_the_macro_probit_by_maximum_likelihood(client, cycle):
    request, growth, obligors, defaults = cycle

    def deviance(point):
        means = point[:2] + np.outer(growth - growth.mean(), point[2:4])
        rates = norm.cdf(means[..., None] + point[4] * NODES[::4])
        return -log_mixture(obligors, defaults, rates, WEIGHTS[::4] / WEIGHTS[::4].sum())

    best = minimize(deviance, [-2.2, -1.6, -0.1, -0.1, 0.1], **SEARCH)
    fit = fitted(client, kind="macro_probit", **request)
    found = [*np.ravel(fit["model"]["slopes"]), fit["model"]["residual_sd"]]
    assert found == pytest.approx(best.x[2:], abs=1e-4)
    assert pds_of(fit) == pytest.approx(norm.cdf(best.x[:2] / np.hypot(1, best.x[4])), rel=1e-4)


def test_the_macro_probit_by_least_squares(client, cycle):
    request, growth, obligors, defaults = cycle
    fit = fitted(client, kind="macro_probit", method="least_squares", **request)
    slopes = np.polyfit(growth, norm.ppf(defaults / obligors), 1)[0]
    assert np.ravel(fit["model"]["slopes"]) == pytest.approx(slopes)

    history = history_of(client, CASE_OBLIGORS, CASE_DEFAULTS)
    body = request | {"kind": "macro_probit", "method": "least_squares", "history": history}
    assert "1 zeros, the first from BB to default" in refused(client, "fits", **body)[1]


def test_the_factor_is_regressed_on_the_macro_series(client, cycle):
    regression = fitted(client, kind="factor", **cycle[0])["diagnostics"]["regression"]
    true_slope = -0.13 / np.hypot(0.13 * 1.5, 0.12)
    assert regression["coefficients"][1] == pytest.approx(
        true_slope, abs=2 * regression["standard_errors"][1]
    )


@pytest.fixture(scope="module")
def regimes(module_client):
    """Sixty years of the coupled chains, in which a tendency is adverse as often as a default."""
    rng = np.random.default_rng(8)
    pds, weights, obligors = np.array([0.1, 0.2]), np.array([0.05, 0.1]), np.full((60, 2), 400)
    adverse = rng.random((60, 1)) < pds
    defaults = rng.binomial(obligors, (1 - weights) * pds + weights * adverse)
    return history_of(module_client, obligors, defaults, ("B", "CCC")), obligors, defaults


def test_the_coupled_chains_by_maximum_likelihood(client, regimes):
    history, obligors, defaults = regimes
    pds = defaults.sum(axis=0) / obligors.sum(axis=0)
    adverse = np.array(list(product((0, 1), repeat=2))).T

    def deviance(point):
        weights, both = expit(point[:2, None]), expit(point[2]) * pds.min()
        law = [1 - pds.sum() + both, pds[1] - both, pds[0] - both, both]
        rates = (1 - weights) * pds[:, None] + weights * adverse
        return -log_mixture(obligors, defaults, rates[None], np.array(law))

    best = minimize(deviance, [-3.0, -2.0, 0.0], **SEARCH)
    fit = fitted(client, kind="coupled", history=history)
    assert np.ravel(fit["model"]["common_weight"]) == pytest.approx(expit(best.x[:2]), abs=1e-4)
    assert fit["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    assert pds_of(fit) == pytest.approx(pds)


@pytest.mark.parametrize("moves", ["all", "defaults"])
def test_the_coupled_chains_by_moments(client, regimes, moves):
    """Two obligors of one rating have the default correlation weight²."""
    history, obligors, defaults = regimes
    pds = defaults.sum(axis=0) / obligors.sum(axis=0)
    joint = (defaults * (defaults - 1)).sum(axis=0) / (obligors * (obligors - 1)).sum(axis=0)
    fit = fitted(client, kind="coupled", method="moments", moves=moves, history=history)
    weights = np.sqrt((joint - pds**2) / (pds * (1 - pds)))
    assert np.ravel(fit["model"]["common_weight"]) == pytest.approx(weights)


def test_a_fixed_matrix_may_not_have_migrations_that_nobody_counted(client, regimes):
    request = {"kind": "coupled", "history": regimes[0]}
    fixed = fitted(client, **request, matrix=[[0.9, 0, 0.1], [0, 0.8, 0.2]])
    assert pds_of(fixed).tolist() == [0.1, 0.2]
    pointer, detail = refused(client, "fits", **request, matrix=[[0.8, 0.1, 0.1], [0, 0.8, 0.2]])
    assert (pointer, "defaults alone" in detail) == ("/matrix", True)


@pytest.mark.parametrize("kind", ["intensity", "multivariate_chain"])
def test_the_other_fits_say_why_not(client, regimes, kind):
    pointer, detail = refused(client, "fits", kind=kind, history=regimes[0])
    assert (pointer, "only counts of defaults" in detail) == ("/history", True)


@pytest.mark.parametrize(
    "method",
    [
        {"kind": "factor"},
        {"kind": "factor", "method": "belkin"},
        {"kind": "coupled"},
        {"kind": "coupled", "coupling": "cell", "bootstrap": 20},
        {"kind": "coupled", "method": "moments"},
    ],
    ids=str,
)
@pytest.mark.parametrize("defaults", [(3, 9, 1), (0, 0, 0)])
def test_a_single_pool_is_fitted_even_without_a_default(client, method, defaults):
    rows = "".join(f"{2001 + year},300,{count}\n" for year, count in enumerate(defaults))
    history = uploaded(client, "histories", f"year,obligors,defaults\n{rows}")
    fit = fitted(client, history=history, **method)
    assert fit["model"]["ratings"] == ["All"]
    assert pds_of(fit) == pytest.approx([sum(defaults) / 900], rel=0.03)
    assert ("no_observed_default" in codes(fit)) == (not any(defaults))


def test_the_uploads_warnings_follow_the_model_into_its_losses(client):
    rates = "year,B\n" + "".join(f"{2000 + year},{2 + year * 7 % 5}.5\n" for year in range(12))
    growth = "".join(f"01/01/{year:02},{year * 5 % 7}\n" for year in range(12))
    fit = fitted(
        client,
        kind="macro_probit",
        history=uploaded(client, "histories", rates, cohort_size=500),
        macro=uploaded(client, "macro-series", f"date,growth\n{growth}"),
        covariates=["growth"],
    )
    portfolio = uploaded(client, "portfolios", "obligor,rating,exposure,lgd\nAsh,B,1,1\n")
    for answer in (fit, answered(client, "losses", portfolio=portfolio, model=fit["model_id"])):
        details = {warning["code"]: warning["detail"] for warning in answer["warnings"]}
        assert "History: " in details["cohort_size_assumed"]
        assert "Macro series: " in details["century_assumed"]
        severities = [warning["severity"] for warning in answer["warnings"]]
        assert severities == sorted(severities, key=list(Severity).index)
