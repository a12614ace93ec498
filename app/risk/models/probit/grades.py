"""Conversions between transition matrices and the thresholds of an ordered probit.

A matrix has shape (..., M, M + 1), for M ratings and default, and its thresholds (..., M, M). The
j-th threshold is the upper end of grade j's interval of a standard normal variable, and default
lies above the last. A grade of probability zero has zero width.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from app.risk.numerics.arrays import Floats


def thresholds_of(matrix: Floats) -> Floats:
    """The standard normal quantiles of each row's cumulative probabilities.

    Each is computed from its nearer tail, so that tiny probabilities keep their precision.
    """
    below = np.cumsum(matrix[..., :-1], axis=-1)
    above = np.cumsum(matrix[..., :0:-1], axis=-1)[..., ::-1]
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))


def shifted_matrices(thresholds: Floats, shifts: Floats) -> Floats:
    """The transition matrices that `thresholds` give when each rating's latent variable is normal
    with variance 1 and the mean in `shifts`, of shape (..., M). A positive shift is adverse."""
    beyond = ndtr(shifts[..., None] - thresholds)
    matrices = np.concatenate([np.ones_like(beyond[..., :1]), beyond], axis=-1)
    matrices[..., :-1] -= beyond
    return np.maximum(matrices, 0.0, out=matrices)


def log_interval(low: Floats, high: Floats) -> Floats:
    """ln(Φ(high) − Φ(low)), accurate far into either tail."""
    mirrored = low > -high
    top = log_ndtr(np.where(mirrored, -low, high))
    bottom = log_ndtr(np.where(mirrored, -high, low))
    return top + np.log(-np.expm1(np.minimum(bottom - top, -1e-300)))
