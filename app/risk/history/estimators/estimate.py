"""An estimated transition matrix and its confidence intervals, for every estimator."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from app.risk.numerics.arrays import Floats


@dataclass(frozen=True)
class TransitionEstimate:
    """An estimated transition matrix, with what its confidence intervals need.

    Arrays have shape (ratings, ratings + 1), default last, unless they say otherwise.
    """

    matrix: Floats
    """The transition probabilities. A rating that nobody held has probability 1 of staying."""
    counts: Floats
    """The observed transitions. Only the cohort estimator counts those who stayed, on the
    diagonal."""
    at_risk: Floats
    """Each rating's sample size: its obligors, counted once for each horizon's length of time that
    they were observed. Shape (ratings,)."""
    variance: Floats | None = None
    """Each probability's sampling variance. None where each row is a multinomial sample of
    `at_risk` obligors."""
    rates: Floats | None = None
    """The generator matrix, in transitions per year, if the estimator gives one."""
    defaults_only: bool = False
    """Whether only defaults were counted, so that the diagonal holds all survivors."""

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """The lower and upper confidence bounds of each transition probability.

        They are those of Clopper and Pearson (1934), "The use of confidence or fiducial limits
        illustrated in the case of the binomial". The sample size is the number of independent
        trials that would give the estimator's variance, as in Korn and Graubard (1998), "Confidence
        intervals for proportions with small expected number of positive counts estimated from
        survey data". It is capped at the number at risk, so that a move never seen keeps a positive
        upper bound.
        """
        matrix = self.matrix
        trials = np.broadcast_to(self.at_risk[:, None], matrix.shape)
        if self.variance is not None:
            spread = matrix * (1 - matrix)
            known = (self.variance > 0) & (spread > 1e-14)
            effective = spread / np.where(known, self.variance, 1)
            trials = np.where(known, np.minimum(trials, effective), trials)
        hits, misses = trials * matrix, trials * (1 - matrix)
        tail = (1 - confidence) / 2
        lower = np.where(hits > 1e-9, betaincinv(hits, misses + 1, tail), 0.0)
        upper = np.where(misses > 1e-9, betaincinv(hits + 1, misses, 1 - tail), 1.0)
        if self.defaults_only:
            lower[:, :-1], upper[:, :-1] = 0.0, 1 - matrix[:, -1:]
        return np.minimum(lower, matrix), np.maximum(upper, matrix)
