"""The vectorisable exponential, logarithm and normal CDF, against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy import special

from app.risk.numerics.elementary import exp_of_negative, hazard, normal_cdf, normal_quantile


def applied(function, values):
    return np.array([function(value) for value in values])


@pytest.mark.parametrize(("real", "error"), [(np.float64, 1e-11), (np.float32, 1e-5)])
def test_the_normal_cdf_is_right_even_for_tiny_pds(real, error):
    scores = np.random.default_rng(0).uniform(-8.99, 10, 100_000).astype(real)
    exact = special.ndtr(scores.astype(float))
    assert error / 100 < np.abs(applied(normal_cdf, scores) / exact - 1).max() < error
    assert list(applied(normal_cdf, np.array([-np.inf, -9, 9, np.inf], real))) == [0, 0, 1, 1]


def test_the_exponential_is_right_to_thirteen_digits():
    exponents = np.random.default_rng(0).uniform(-80, 0, 100_000)
    assert np.abs(applied(exp_of_negative, exponents) / np.exp(exponents) - 1).max() < 1e-13
    assert exp_of_negative(0.0) == 1


def test_the_hazard_is_right_to_thirteen_digits():
    small = np.geomspace(1e-17, 0.5, 20_000)
    chances = np.concatenate([small, 1 - small[small > 1e-15], np.linspace(0.2, 0.8, 20_000)])
    assert np.abs(applied(hazard, chances) / np.log1p(-chances) + 1).max() < 1e-13


@pytest.mark.parametrize(("real", "error"), [(np.float64, 1e-9), (np.float32, 1e-5)])
def test_the_normal_quantile(real, error):
    tails = np.geomspace(1e-19, 0.5, 20_000)
    chances = np.append(tails, 1 - tails[tails > 1e-6]).astype(real)
    found = applied(normal_quantile, chances)
    assert found == pytest.approx(special.ndtri(chances.astype(float)), abs=error)
