"""The cohort estimator: of those who began a period in a rating, the share that ended in each."""

from collections.abc import Sequence

import numpy as np

from app.core.problems import Notice, listing
from app.risk.history.estimators.estimate import Estimate
from app.risk.numerics.arrays import Floats


def cohort_matrix(counts: Floats) -> Floats:
    """Shares from counts of shape (..., M, M + 1). A rating that nobody held stays put."""
    held = counts.sum(axis=-1, keepdims=True)
    return np.where(held > 0, counts / np.where(held > 0, held, 1), np.eye(*counts.shape[-2:]))


def never_held_notices(ratings: Sequence[str], pooled: Floats) -> list[Notice]:
    """For a model fitted to these counts, of shape (M, M + 1)."""
    unheld = [ratings[row] for row in np.flatnonzero(~pooled.any(axis=1)).tolist()]
    detail = (
        f"Nobody held {listing(unheld, 30)} at the start of a period. The model keeps an obligor"
        " in such a rating for ever, without any loss."
    )
    return [Notice("rating_never_held", detail)] if unheld else []


def cohort_estimate(counts: Floats) -> Estimate:
    return Estimate(cohort_matrix(counts), counts, counts.sum(axis=1))
