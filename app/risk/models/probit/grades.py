"""Between transition matrices and the thresholds that cut a normal variable into grades.

A matrix has shape (..., M, M + 1) and its thresholds (..., M, M): the j-th is the top of grade j,
and default lies above the last. A grade of probability zero has zero width.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from app.risk.numerics.arrays import Floats


def thresholds_of(matrix: Floats) -> Floats:
    """Each from its nearer tail, so that tiny probabilities keep their digits."""
    below = np.cumsum(matrix[..., :-1], axis=-1)
    above = np.cumsum(matrix[..., :0:-1], axis=-1)[..., ::-1]
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))


def shifted_matrices(thresholds: Floats, shifts: Floats) -> Floats:
    """The matrices when each row's variable has the mean `shifts`, of shape (..., M)."""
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
