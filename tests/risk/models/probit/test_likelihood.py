import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import xlogy
from scipy.stats import norm

from app.risk.models.probit.grades import log_interval, shifted_matrices, thresholds_of
from app.risk.models.probit.likelihood import ProbitLikelihood
from tests.support.probit import REFERENCE_COUNTS, REFERENCE_MACRO, probit_matrices

PARAMETERS = np.array([1.2, 2.2, -1.1, 1.4, 0.1, 0.3, 0.4])


@pytest.mark.parametrize("loading", [0.04, 0.4])
def test_the_value_is_the_integral_over_the_factor(loading):
    thresholds, slopes = PARAMETERS[:4].reshape(2, 2), PARAMETERS[4:6]

    def density(z, counts, macro):
        matrix = probit_matrices(thresholds, macro * slopes + loading * z)
        return np.exp(xlogy(counts, matrix).sum() + 130) * norm.pdf(z)

    expected = sum(
        np.log(quad(density, -8, 8, args=period, points=[-1, 0, 1], epsabs=0)[0]) - 130
        for period in zip(REFERENCE_COUNTS, REFERENCE_MACRO, strict=True)
    )
    likelihood = ProbitLikelihood(REFERENCE_COUNTS, REFERENCE_MACRO)
    value = likelihood.evaluate(np.append(PARAMETERS[:-1], loading)).value
    assert value == pytest.approx(expected, abs=1e-7)


def test_the_derivatives_match_finite_differences():
    likelihood = ProbitLikelihood(REFERENCE_COUNTS, REFERENCE_MACRO)
    at = likelihood.evaluate(PARAMETERS)
    for index, step in enumerate(1e-5 * np.eye(len(PARAMETERS))):
        up, down = likelihood.evaluate(PARAMETERS + step), likelihood.evaluate(PARAMETERS - step)
        assert at.gradient[index] == pytest.approx((up.value - down.value) / 2e-5, abs=1e-5)
        np.testing.assert_allclose(
            at.hessian[index], (up.gradient - down.gradient) / 2e-5, atol=1e-4
        )


def test_thresholds_give_back_a_matrix_with_zeros_and_tiny_entries():
    matrix = np.array([[1, 0, 0, 0], [0, 1 - 1e-15, 0, 1e-15], [0.1, 0, 0.9, 0]])
    np.testing.assert_allclose(
        shifted_matrices(thresholds_of(matrix), np.zeros(3)), matrix, rtol=1e-9
    )


def test_intervals_keep_their_digits_in_both_tails():
    far = log_interval(np.array([40.0, -1e3]), np.array([1e3, -40.0]))
    np.testing.assert_allclose(far, norm.logsf(40))
