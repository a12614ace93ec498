import numpy as np
import pytest
from statsmodels.miscmodels.ordinal_model import OrderedModel

from app.core.problems import InvalidInput
from app.risk.models.macro_probit.fit import fit_macro_probit
from tests.support.probit import (
    REFERENCE_COUNTS,
    REFERENCE_MACRO,
    THREE_GRADES,
    cohorts,
    probit_counts,
    probit_thresholds,
)

THRESHOLDS = probit_thresholds(THREE_GRADES)
SLOPES = np.array([[0.05, -0.1], [0.15, -0.05], [0.3, 0.0]])
both_methods = pytest.mark.parametrize("method", ["maximum_likelihood", "least_squares"])


def fit(counts, macro, method="maximum_likelihood", residual_factor=True):
    labels = [f"m{column + 1}" for column in range(macro.shape[1])]
    return fit_macro_probit(cohorts(counts), macro, labels, method, residual_factor)


def simulated(seed, periods, obligors, residual_sd=0.15):
    rng = np.random.default_rng(seed)
    macro = rng.normal([1, -1], 1, size=(periods, 2))
    shifts = macro @ SLOPES.T + residual_sd * rng.normal(size=(periods, 1))
    return probit_counts(rng, THRESHOLDS, shifts, obligors), macro


def details(found):
    return {warning.code: warning.detail for warning in found.warnings}


def test_reference_maximum_likelihood():
    found = fit(REFERENCE_COUNTS, REFERENCE_MACRO, residual_factor=False)
    expected = [[1.315428, 2.132769], [-1.297091, 1.311566]]
    np.testing.assert_allclose(found.thresholds, expected, atol=1e-5)
    np.testing.assert_allclose(found.slopes, [[0.165906], [0.177401]], atol=1e-5)
    assert "no_residual_factor" in details(found)


def test_reference_least_squares():
    counts = REFERENCE_COUNTS.copy()
    with pytest.raises(InvalidInput, match="from R1 to default in period 5"):
        fit(counts, REFERENCE_MACRO, "least_squares")
    counts[4, 0] = 0
    found = fit(counts, REFERENCE_MACRO, "least_squares", residual_factor=False)
    np.testing.assert_allclose(found.thresholds[1], [-1.289646, 1.325753], atol=1e-6)
    assert found.slopes[1, 0] == pytest.approx(0.182031, abs=1e-6)


def test_estimates_and_errors_match_the_ordered_probit_of_statsmodels():
    counts, macro = simulated(1, 12, 150)
    found = fit(counts, macro, residual_factor=False)
    times = counts[:, 2].astype(int).ravel()
    grades, regressors = np.tile(np.arange(4), 12), np.repeat(macro, 4, axis=0)
    model = OrderedModel(np.repeat(grades, times), np.repeat(regressors, times, axis=0))
    peer = model.fit(method="bfgs", gtol=1e-7, disp=False)
    ours = np.append(found.slopes[2], found.thresholds[2, 0])
    errors = np.append(found.slope_errors[2], found.threshold_errors[2, 0])
    np.testing.assert_allclose(ours, peer.params[:3], atol=1e-5)
    np.testing.assert_allclose(errors, peer.bse[:3], rtol=1e-3)


@both_methods
def test_known_parameters_are_recovered(method):
    found = fit(*simulated(2, 300, 20_000), method)
    assert found.converged
    assert not found.warnings
    assert (np.abs(found.slopes - SLOPES) < 3 * found.slope_errors).all()
    assert (np.abs(found.thresholds - THRESHOLDS) < 3 * found.threshold_errors).all()
    assert abs(found.residual_sd - 0.15) < 3 * found.residual_sd_error < 0.02


@both_methods
def test_standard_errors_match_the_spread_over_histories(method):
    fits = [fit(*simulated(seed, 40, 20_000), method) for seed in range(60)]
    estimates = [(f.slopes[1, 0], f.thresholds[2, 2], f.residual_sd) for f in fits]
    errors = [(f.slope_errors[1, 0], f.threshold_errors[2, 2], f.residual_sd_error) for f in fits]
    # A deviation over 60 histories is itself known to 9%.
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.25)


def test_a_covariate_in_the_millions_changes_only_the_units():
    counts, macro = simulated(3, 25, 500)
    plain, huge = fit(counts, macro), fit(counts, macro * [1e6, 1e-6] + [4e9, 0])
    assert huge.converged
    np.testing.assert_allclose(huge.slopes * [1e6, 1e-6], plain.slopes, atol=1e-8)
    np.testing.assert_allclose(huge.matrix, plain.matrix, atol=1e-8)


def test_slopes_that_the_data_cannot_determine_are_named():
    counts, macro = simulated(4, 12, 300)
    counts[:, 0] = [20, 0, 0, 0]
    counts[macro[:, 0].argmax(), 0] = [19, 1, 0, 0]
    found = fit(counts, np.column_stack([macro, macro.sum(axis=1)]))
    assert found.converged
    assert not found.slopes[0].any()
    assert found.slopes[1:, :2].all()
    named = "'R1 on m1', 'R1 on m2', 'R1 on m3', 'R2 on m3', 'R3 on m3'"
    assert named in details(found)["unidentified_parameters"]


def test_counts_that_the_covariates_explain_leave_no_residual_factor():
    found = fit(REFERENCE_COUNTS, REFERENCE_MACRO)
    assert (found.residual_sd, found.converged) == (0, True)
    assert "no_common_factor" in details(found)


@pytest.mark.parametrize("seed", range(25))
def test_a_tiny_sample_gives_a_converged_and_valid_model(seed):
    counts, macro = simulated(seed, 2 + seed % 5, 1 + seed % 7, residual_sd=0.5)
    found = fit(counts, macro)
    assert found.converged
    assert np.isfinite(found.log_likelihood)
    np.testing.assert_allclose(found.matrix.sum(axis=1), 1)
    assert {"unidentified_parameters", "imprecise_slopes"} & set(details(found))
