"""Made-up transition matrices and macro variables for the factor and macro probit benchmarks."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import zscore

from app.risk.numerics.arrays import Floats

PERIODS = 100
LABELS = ["volatility", "growth", "spread"]


def long_run_matrix(ratings: int) -> Floats:
    """A strictly positive transition matrix, with default rates from 0.05% up to 20%."""
    origin, destination = np.indices((ratings, ratings))
    moves = 0.25 ** np.abs(origin - destination) + 2.0 * (origin == destination) + 2e-4
    defaults = np.geomspace(0.0005, 0.2, ratings)[:, None]
    return np.hstack([(1 - defaults) * moves / moves.sum(axis=1, keepdims=True), defaults])


def macro_variables(rng: np.random.Generator, periods: int = PERIODS) -> Floats:
    """Three persistent and correlated variables, standardised: shape (periods, 3)."""
    shocks = rng.normal(size=(periods, 3)) + rng.normal(size=(periods, 1)) * [0.6, -0.6, 0.6]
    return zscore(lfilter([1], [1, -0.7], shocks, axis=0))
