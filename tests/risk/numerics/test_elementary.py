"""The vectorisable exponential and normal CDF, against NumPy's and SciPy's."""

import numpy as np
from scipy import special

from app.risk.numerics.elementary import exp_of_negative, normal_cdf


def test_the_normal_cdf_is_right_to_eleven_digits_even_for_tiny_pds():
    scores = np.random.default_rng(0).uniform(-8.99, 10, 100_000)
    found = np.array([normal_cdf(score) for score in scores])
    assert np.abs(found / special.ndtr(scores) - 1).max() < 1e-11
    assert [normal_cdf(score) for score in (-np.inf, -9.0, 9.0, np.inf)] == [0, 0, 1, 1]


def test_the_exponential_is_right_to_thirteen_digits():
    exponents = np.random.default_rng(0).uniform(-100, 0, 100_000)
    found = np.array([exp_of_negative(exponent) for exponent in exponents])
    assert np.abs(found / np.exp(exponents) - 1).max() < 1e-13
    assert exp_of_negative(0.0) == 1
