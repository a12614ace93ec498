"""Cohort counts from an ordered probit, drawn without any of the code under test."""

import numpy as np
from scipy.stats import norm

from app.risk.history.observations import TransitionCounts

THREE_GRADES = np.array(
    [[0.90, 0.07, 0.02, 0.01], [0.06, 0.82, 0.09, 0.03], [0.02, 0.1, 0.73, 0.15]]
)

# Five periods of two ratings, and one macro variable. Its reference values, which the tests quote,
# come from prototypes written apart from this code.
REFERENCE_COUNTS = np.array(
    [
        [(186, 12, 2), (180, 16, 4), (168, 24, 8), (176, 19, 5), (190, 10, 0)],
        [(14, 80, 6), (10, 80, 10), (5, 77, 18), (8, 79, 13), (15, 81, 4)],
    ],
    dtype=float,
).swapaxes(0, 1)
REFERENCE_MACRO = np.array([[-1.0], [0], [2], [1], [-2]])


def cohorts(counts):
    """An array of counts, shape (periods, M ratings, M + 1), as `TransitionCounts` of one
    sector."""
    counts = np.asarray(counts, dtype=float)
    ratings = tuple(f"R{rating + 1}" for rating in range(counts.shape[1]))
    return TransitionCounts(ratings=ratings, counts=counts[:, None])


def probit_thresholds(matrix):
    return norm.ppf(np.minimum(np.cumsum(matrix, axis=1)[:, :-1], 1))


def probit_matrices(thresholds, shifts):
    """Each period's transition matrix, when the latent variable has the mean `shifts`, of shape
    (periods, ratings or 1)."""
    return np.diff(norm.cdf(thresholds - shifts[..., None]), prepend=0, append=1)


def probit_counts(rng, thresholds, shifts, obligors):
    return rng.multinomial(obligors, probit_matrices(thresholds, shifts)).astype(float)


def factor_counts(rng, matrix, correlation, factor, obligors):
    own = np.sqrt(1 - correlation)
    shifts = np.sqrt(correlation) / own * factor[:, None]
    return probit_counts(rng, probit_thresholds(matrix) / own, shifts, obligors)


def autoregression(rng, persistence, periods):
    """A path of a stationary AR(1) with variance 1."""
    path = rng.normal(size=periods)
    for period in range(1, periods):
        path[period] = persistence * path[period - 1] + np.sqrt(1 - persistence**2) * path[period]
    return path
