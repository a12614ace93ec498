"""An estimated transition matrix, and the one way that its confidence intervals are made."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from app.risk.numerics.arrays import Floats


@dataclass(frozen=True)
class TransitionEstimate:
    """Arrays have shape (M, M + 1) unless they say otherwise."""

    matrix: Floats
    """A rating that nobody held stays put."""
    counts: Floats
    """The transitions behind it. Only a cohort has stayers on the diagonal."""
    at_risk: Floats
    """Shape (M,): obligors observed in each rating, counted once for each horizon's length."""
    variance: Floats | None = None
    """None where each row is a multinomial draw of `at_risk` obligors."""
    rates: Floats | None = None
    """The generator, per year, where the estimator has one."""
    defaults_only: bool = False
    """Whether the diagonal holds all survivors, since nobody recorded where they ended."""

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """Clopper and Pearson's bounds, on Korn and Graubard's effective sample size.

        That is the number of independent trials that would give the estimator's variance. It is
        capped at the number at risk: a variance knows nothing of moves that were never seen, and
        their upper bound must stay positive.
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
