"""The cohort estimator: of those who began a period in a rating, the share that ended in each."""

import numpy as np

from app.risk.arrays import Floats
from app.risk.estimators.estimate import Estimate


def cohort_matrix(counts: Floats) -> Floats:
    """Shares from counts of shape (..., M, M + 1). A rating that nobody held stays put."""
    held = counts.sum(axis=-1, keepdims=True)
    return np.where(held > 0, counts / np.where(held > 0, held, 1), np.eye(*counts.shape[-2:]))


def cohort_estimate(counts: Floats) -> Estimate:
    return Estimate(cohort_matrix(counts), counts, counts.sum(axis=1))
