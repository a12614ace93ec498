import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import zscore

from app.risk.models.factor.fit.belkin import fit_belkin
from app.risk.models.factor.fit.maximum_likelihood import fit_maximum_likelihood
from app.risk.models.factor.fit.regression import regress_factor
from app.risk.models.factor.fit.result import conditional_matrices
from tests.support.probit import REFERENCE_COUNTS, THREE_GRADES, cohorts, factor_counts

both_methods = pytest.mark.parametrize("fit", [fit_maximum_likelihood, fit_belkin])


def simulated(seed, correlation, periods, obligors, factor=None):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=periods) if factor is None else factor
    return cohorts(factor_counts(rng, THREE_GRADES, correlation, factor, obligors)), factor


def codes(result):
    return [warning.code for warning in result.warnings]


def test_reference_conditional_matrix():
    matrix = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]])
    np.testing.assert_allclose(
        conditional_matrices(matrix, 0.1, np.array(1.0)),
        [[0.845552, 0.120936, 0.033512], [0.046071, 0.799481, 0.154448]],
        atol=1e-6,
    )


def test_reference_belkin_extraction():
    fit = fit_belkin(cohorts(REFERENCE_COUNTS))
    assert fit.converged
    assert fit.asset_correlation == pytest.approx(0.063669, abs=1e-6)
    np.testing.assert_allclose(
        fit.factor, [-0.694454, 0.125448, 1.353055, 0.590560, -1.154207], atol=1e-5
    )


@both_methods
def test_known_parameters_are_recovered(fit):
    factor = zscore(np.random.default_rng(0).normal(size=400))
    history, _ = simulated(1, 0.15, 400, 2000, factor)
    found = fit(history)
    assert found.converged
    assert abs(found.asset_correlation - 0.15) < found.asset_correlation_error < 0.01
    assert (np.abs(found.matrix - THREE_GRADES) < found.matrix_errors).all()
    assert np.corrcoef(found.factor, factor)[0, 1] > 0.995


@both_methods
def test_standard_errors_match_the_spread_over_histories(fit):
    fits = [fit(simulated(seed, 0.1, 40, 1000)[0]) for seed in range(60)]
    estimates = [(f.asset_correlation, f.matrix[2, -1]) for f in fits]
    errors = [(f.asset_correlation_error, f.matrix_errors[2, -1]) for f in fits]
    # A deviation over 60 histories is itself known to 9%.
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.25)


def test_only_belkin_takes_sampling_noise_for_correlation():
    history, _ = simulated(2, 0.02, 500, 15)
    likeliest, belkin = fit_maximum_likelihood(history), fit_belkin(history)
    assert likeliest.asset_correlation == pytest.approx(0.02, abs=0.012)
    assert belkin.asset_correlation > 0.04
    assert "noisy_factor" in codes(belkin)
    assert likeliest.log_likelihood > belkin.log_likelihood


@both_methods
def test_identical_periods_have_no_factor(fit):
    found = fit(cohorts([1000 * THREE_GRADES] * 6))
    assert (found.asset_correlation, found.converged) == (0, True)
    assert codes(found) == ["no_common_factor"]
    np.testing.assert_allclose(found.matrix, THREE_GRADES)


@both_methods
def test_an_empty_row_stays_put_and_an_unseen_move_has_zero_width(fit):
    counts = simulated(3, 0.2, 30, 500)[0].counts[:, 0]
    counts[:, 1], counts[:, 0, 1], counts[:5, 2] = 0, 0, 0
    found = fit(cohorts(counts))
    assert found.converged
    assert found.matrix[1].tolist() == [0, 1, 0, 0]
    assert found.matrix[0, 1] == 0
    assert "'R1 to R2'" in found.warnings[0].detail


@both_methods
@pytest.mark.parametrize(("correlation", "obligors"), [(0.6, 300), (0.001, 10**9), (0.2, 10**9)])
def test_extreme_histories_converge(fit, correlation, obligors):
    found = fit(simulated(4, correlation, 200, obligors)[0])
    assert found.converged
    assert found.asset_correlation == pytest.approx(correlation, rel=0.2)


def test_belkins_factor_is_regressed_by_ordinary_least_squares():
    history, factor = simulated(5, 0.1, 30, 1000)
    noise = np.random.default_rng(6).normal(size=(30, 2))
    macro = (noise + factor[:, None]) * [1, 1e6] + [3, 5e7]
    fit = fit_belkin(history)
    found, peer = (
        regress_factor(fit, macro, ["a", "b"]),
        sm.OLS(fit.factor, sm.add_constant(macro)).fit(),
    )
    np.testing.assert_allclose(found.coefficients, peer.params, rtol=1e-6)
    np.testing.assert_allclose(found.errors, peer.bse, rtol=1e-6)
    assert (found.residual_sd**2, found.r_squared) == pytest.approx((peer.scale, peer.rsquared))


def test_small_cohorts_do_not_flatten_the_regression():
    macro, residual = np.random.default_rng(7).normal(size=(2, 1500))
    history, _ = simulated(8, 0.05, 1500, 15, 0.8 * macro + 0.6 * residual)
    fit = fit_maximum_likelihood(history)
    assert np.polyfit(macro, fit.factor, 1)[0] < 0.5
    found = regress_factor(fit, macro[:, None], ["m"])
    assert found.coefficients[1] == pytest.approx(0.8, abs=0.08)
    assert found.residual_sd == pytest.approx(0.6, abs=0.08)


def test_a_covariate_that_adds_nothing_is_named():
    history, factor = simulated(9, 0.1, 20, 1000)
    macro = np.column_stack([factor, np.full(20, 0.1), 2 * factor + 1])
    found = regress_factor(fit_maximum_likelihood(history), macro, ["z", "flat", "twice"])
    assert found.coefficients[2:].tolist() == [0, 0]
    assert "'flat', 'twice'" in found.warnings[0].detail


def test_periods_with_a_lone_stayer_barely_move_belkins_correlation():
    counts = simulated(10, 0.1, 40, 1000)[0].counts[:, 0]
    lone = np.zeros((4, 3, 4))
    lone[:, 0, 0] = 1
    plain, padded = (fit_belkin(cohorts(each)) for each in (counts, np.vstack([lone, counts])))
    assert padded.asset_correlation == pytest.approx(plain.asset_correlation, rel=0.15)
    assert (np.abs(padded.factor[:4]) < 0.1).all()
    assert "factor_unbounded" in codes(padded)
