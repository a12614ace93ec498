"""The parameters of CreditRisk+, and the PDs that they give up to any date."""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Parameters:
    """The sectors' variances, and any transition matrix that gives ratings their PDs."""

    sectors: tuple[str, ...]
    variances: Floats
    """The variance of each sector's gamma factor."""
    tags: tuple[tuple[str, float], ...]
    """Pairs of a tag and the weight of the sector that a position's value of it names."""
    matrix: Floats
    """One period's transitions, of shape (ratings, ratings + 1). It may have no ratings."""
    period: float

    def cumulative_pds(self, rating: Ints, own_pd: Floats, periods: Floats) -> Floats:
        """The probability of default within each number of `periods`, by the one-year `own_pd` or,
        where that is negative, by the rating. Within a period, defaults fall evenly.
        """
        whole = np.floor(periods)
        before, after = (self._at_period_ends(rating, own_pd, whole + more) for more in (0, 1))
        return before + (periods - whole) * (after - before)

    def _at_period_ends(self, rating: Ints, own_pd: Floats, periods: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            hazard = np.minimum(-np.log1p(-own_pd.clip(0)), 1e100)
        found = -np.expm1(-hazard * self.period * periods)
        if (rated := own_pd < 0).any():
            curves = [np.zeros(len(self.matrix))]
            for _ in range(int(periods.max())):
                curves.append(self.matrix[:, -1] + self.matrix[:, :-1] @ curves[-1])
            found[rated] = np.array(curves)[periods[rated].astype(int), rating[rated]]
        return found
