"""The cohort estimator: of those who began a period in a rating, the share that ended in each."""

from collections.abc import Sequence

import numpy as np

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.estimators.estimate import TransitionEstimate
from app.risk.numerics.arrays import Floats


def cohort_matrix(counts: Floats) -> Floats:
    """Transition probabilities from counts of shape (..., ratings, ratings + 1): each row over its
    sum.

    A rating that nobody held gets probability 1 of staying.
    """
    held = counts.sum(axis=-1, keepdims=True)
    return np.where(held > 0, counts / np.where(held > 0, held, 1), np.eye(*counts.shape[-2:]))


def never_held_warnings(ratings: Sequence[str], pooled: Floats) -> list[ResultWarning]:
    """A fitted model's warning about the ratings in which no obligor began a period, if there are
    any.

    `pooled` holds the transition counts, of shape (ratings, ratings + 1).
    """
    unheld = [ratings[row] for row in np.flatnonzero(~pooled.any(axis=1)).tolist()]
    detail = (
        f"Nobody held {listing(unheld, 30)} at the start of a period. The model keeps an obligor"
        " in such a rating for ever, without any loss."
    )
    return [ResultWarning(WarningCode.RATING_NEVER_HELD, detail)] if unheld else []


def cohort_estimate(counts: Floats) -> TransitionEstimate:
    """The cohort estimate from transition counts of shape (ratings, ratings + 1)."""
    return TransitionEstimate(cohort_matrix(counts), counts, counts.sum(axis=1))
