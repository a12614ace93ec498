"""The factor's autocorrelation: its likelihood against plain integration, and its estimates."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import binom, chi2, multivariate_normal, norm

from app.risk.models.factor.fit.autocorrelation import LARGEST, period_times
from app.risk.models.factor.fit.belkin import fit_belkin
from app.risk.models.factor.fit.maximum_likelihood import fit_maximum_likelihood
from app.risk.models.probit.persistent import PersistentLikelihood
from tests.support.probit import (
    THREE_GRADES,
    autoregression,
    cohorts,
    factor_counts,
    probit_matrices,
    probit_thresholds,
)

both_methods = pytest.mark.parametrize("fit", [fit_maximum_likelihood, fit_belkin])
THRESHOLDS = probit_thresholds(THREE_GRADES)
ONE_GRADE = np.array([[0.97, 0.03]])


def simulated(seed, persistence, periods, obligors, matrix=THREE_GRADES, correlation=0.15):
    rng = np.random.default_rng(seed)
    factor = autoregression(rng, persistence, periods)
    return cohorts(factor_counts(rng, matrix, correlation, factor, obligors))


def codes(result):
    return [warning.code for warning in result.warnings]


def evaluated(counts, times, persistence, loading=0.4, move=0.0):
    likelihood = PersistentLikelihood(counts, np.array(times, dtype=float), persistence)
    return likelihood.evaluate(likelihood.pack(THRESHOLDS, np.empty((3, 0)), loading) + move)


@pytest.mark.parametrize("persistence", [0, 0.5, 0.9])
@pytest.mark.parametrize("obligors", [3, 40])
def test_the_likelihood_is_the_integral_over_the_whole_path(persistence, obligors):
    counts, times = simulated(1, 0.5, 3, obligors).counts[:, 0], np.array([0, 1, 3])
    counts[0] += 1  # A move that was never seen would have no threshold.
    axis = np.linspace(-6.5, 6.5, 131)
    logs = np.tensordot(
        counts, np.log(probit_matrices(THRESHOLDS, 0.4 * axis[:, None])), [(1, 2)] * 2
    )
    paths = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1)
    prior = multivariate_normal(cov=persistence ** np.abs(times[:, None] - times)).logpdf(paths)
    joint = prior + logs[0][:, None, None] + logs[1][:, None] + logs[2] + 3 * np.log(0.1)
    found = evaluated(counts, times, persistence)
    assert found.value == pytest.approx(logsumexp(joint), abs=1e-6)
    mean = np.tensordot(np.exp(joint - logsumexp(joint)), paths, 3)
    np.testing.assert_allclose(found.factor_mean, mean, atol=1e-6)


def test_the_derivatives_are_those_of_the_value():
    counts, times = simulated(2, 0.7, 12, 30).counts[:, 0], [*range(8), *range(10, 14)]
    at = evaluated(counts, times, 0.7)
    for index, move in enumerate(1e-4 * np.eye(len(at.parameters))):
        before, after = (evaluated(counts, times, 0.7, move=way * move) for way in (-1, 1))
        assert (after.value - before.value) / 2e-4 == pytest.approx(at.gradient[index], abs=1e-3)
        bend = (after.gradient - before.gradient) / 2e-4
        np.testing.assert_allclose(bend, at.hessian[index], rtol=1e-4, atol=1e-3)


def test_the_fit_is_the_optimum_of_a_plain_filter():
    history = simulated(3, 0.6, 40, 300, ONE_GRADE)
    defaults, axis = history.counts[:, 0, 0, 1], np.linspace(-7, 7, 281)

    def loss(pd, correlation, persistence):
        if not (0 < pd < 1 and 0 < correlation < 1 and 0 <= persistence < 1):
            return np.inf
        chance = norm.cdf((norm.ppf(pd) + correlation**0.5 * axis) / (1 - correlation) ** 0.5)
        moves = 0.05 * norm.pdf(axis, persistence * axis[:, None], (1 - persistence**2) ** 0.5)
        mass = 0.05 * norm.pdf(axis)
        for seen in binom.pmf(defaults[:, None], 300, chance):
            mass = (mass * seen) @ moves
        return -np.log(mass.sum())

    def optimum(function, start):
        return minimize(function, start, method="Nelder-Mead", options={"xatol": 1e-6})

    fit = fit_maximum_likelihood(history, persistent=True)
    found, best = fit.autocorrelation, optimum(lambda x: loss(*x), [0.03, 0.15, 0.5])
    estimates = [fit.matrix[0, 1], fit.asset_correlation, found.estimate]
    np.testing.assert_allclose(estimates, best.x, rtol=1e-3)

    def ratio(persistence):
        return 2 * (optimum(lambda x: loss(*x, persistence), best.x[:2]).fun - best.fun)

    assert found.likelihood_ratio == pytest.approx(ratio(0), abs=1e-3)
    assert found.p_value == pytest.approx(chi2.sf(ratio(0), 1) / 2, rel=1e-3)
    assert list(map(ratio, found.interval)) == pytest.approx([3.841] * 2, abs=0.02)
    hessian = sm.tools.numdiff.approx_hess(best.x, lambda x: loss(*x))
    errors = [fit.matrix_errors[0, 1], fit.asset_correlation_error, found.error]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=0.01)


def test_huge_cohorts_give_the_autoregression_of_their_probits():
    history = simulated(4, 0.6, 50, 10**9, ONE_GRADE)
    probits = norm.ppf(history.counts[:, 0, 0, 1] / 10**9)
    peer = sm.tsa.ARIMA(probits, order=(1, 0, 0)).fit(method="innovations_mle")
    fit = fit_maximum_likelihood(history, persistent=True)
    assert fit.converged
    assert fit.autocorrelation.estimate == pytest.approx(peer.params[1], abs=1e-3)


@both_methods
def test_noise_in_small_cohorts_does_not_hide_the_cycle(fit):
    history = simulated(5, 0.7, 400, 10, correlation=0.05)
    extracted = fit_belkin(history).factor
    assert np.corrcoef(extracted[1:], extracted[:-1])[0, 1] < 0.4
    found = fit(history, persistent=True)
    assert found.converged
    assert abs(found.autocorrelation.estimate - 0.7) < 3 * found.autocorrelation.error < 0.25


@pytest.mark.parametrize("months", [1, 3, 24])
def test_the_estimate_is_over_one_year_whatever_the_period_and_its_gaps(months):
    persistence = 0.6 ** (months / 12)
    history = simulated(6, persistence, 600, 500, ONE_GRADE)
    kept = np.flatnonzero(np.random.default_rng(7).random(600) < 0.5)
    history = replace(
        history, counts=history.counts[kept], period_months=months, months=24_000 + months * kept
    )
    found = fit_maximum_likelihood(history, persistent=True).autocorrelation
    assert abs(found.estimate - 0.6) < 3 * found.error < 0.35
    assert found.estimate ** (months / 12) == pytest.approx(found.per_period)


@pytest.mark.parametrize(
    ("labels", "times"),
    [(("1", "2", "5"), [0, 1, 4]), (("10", "20", "30"), [0, 1, 2]), (("b", "a", "7"), [0, 1, 2])],
)
def test_periods_without_dates_go_by_their_numbers(labels, times):
    assert period_times(replace(simulated(8, 0, 3, 10), labels=labels)).tolist() == times


@both_methods
def test_an_alternating_factor_gives_zero_and_the_independent_fit(fit):
    history = simulated(9, -0.6, 40, 500)
    found, independent = fit(history, persistent=True), fit(history)
    assert (found.autocorrelation.estimate, found.autocorrelation.p_value) == (0, 1)
    assert np.isnan(found.autocorrelation.error)
    assert codes(found) == ["autocorrelation_uncertain"]
    assert found.asset_correlation == pytest.approx(independent.asset_correlation, abs=1e-5)
    assert found.log_likelihood == pytest.approx(independent.log_likelihood, abs=1e-4)


@both_methods
def test_without_a_factor_every_autocorrelation_is_as_likely(fit):
    found = fit(cohorts([1000 * THREE_GRADES] * 6), persistent=True)
    assert (found.autocorrelation.estimate, found.autocorrelation.interval) == (0, (0, LARGEST))
    assert codes(found) == ["no_common_factor", "autocorrelation_uncertain"]


def test_a_trend_is_held_at_the_bound():
    trend = np.linspace(-2, 2, 60)
    counts = factor_counts(np.random.default_rng(10), THREE_GRADES, 0.1, trend, 100_000)
    found = fit_maximum_likelihood(cohorts(counts), persistent=True)
    assert found.autocorrelation.estimate == LARGEST
    assert "drifts" in found.warnings[0].detail


def test_belkins_other_estimates_stay_and_their_errors_widen():
    history = simulated(11, 0.7, 40, 1000)
    found, independent = fit_belkin(history, persistent=True), fit_belkin(history)
    assert found.asset_correlation == independent.asset_correlation
    assert found.asset_correlation_error > 1.2 * independent.asset_correlation_error
    assert (found.matrix_errors > 1.5 * independent.matrix_errors).all()
    likeliest = fit_maximum_likelihood(history, persistent=True)
    assert independent.log_likelihood < found.log_likelihood < likeliest.log_likelihood
