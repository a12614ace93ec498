"""The cumulative default rates that a history's cohorts were observed to have.

A cohort, or static pool, is whoever is rated at the start of one period.
"""

from datetime import date

import numpy as np

from app.risk.history.estimators.cohort import cohort_matrix
from app.risk.history.estimators.generators import with_default_row
from app.risk.history.observations import Spells, TransitionCounts
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import months_later, time_of


def chained_default_rates(history: TransitionCounts, first: int, periods: int) -> Floats:
    """Cumulative default rates from period `first` on, by starting rating: (periods, ratings).

    Transition counts cannot follow single obligors, so the periods' matrices are multiplied.
    """
    product, rates = np.eye(len(history.ratings) + 1), []
    for matrix in cohort_matrix(history.counts[first : first + periods].sum(axis=1)):
        product = product @ with_default_row(matrix)
        rates.append(product[:-1, -1])
    return np.array(rates)


class StaticPools:
    """Cumulative default rates from following a cohort's own obligors, with no Markov assumption.

    A period's default rate is among those who neither defaulted before nor were withdrawn by its
    end, and the cumulative rate compounds these. See Altman (1989), "Measuring corporate bond
    mortality and performance".
    """

    def __init__(self, spells: Spells) -> None:
        self.spells, self.ratings = spells, len(spells.ratings)
        defaults = spells.destination == self.ratings
        goes_on = (np.diff(spells.obligor) == 0) & (spells.start[1:] == spells.end[:-1])
        last = np.flatnonzero(np.append(~goes_on | defaults[:-1], True))
        last = last[np.searchsorted(last, np.arange(len(spells)))]
        # For each spell: how and when the obligor's unbroken run of ratings ends.
        self.defaults = defaults[last]
        outlasts = ~self.defaults & (spells.end[last] >= spells.window[1])
        self.exit = np.where(outlasts, np.inf, spells.end[last])

    def default_rates(self, history: TransitionCounts, first: int, periods: int) -> Floats:
        """The cumulative default rates of the obligors rated at the start of period `first`.

        The shape is (periods, ratings), by the rating at that start.
        """
        day, step = date.fromisoformat(history.labels[first]), history.period_months
        start, *ends = (time_of(months_later(day, k * step)) for k in range(periods + 1))
        members = (self.spells.start <= start) & (start < self.spells.end)
        exits = np.zeros((periods + 1, self.ratings, 2))
        period = np.searchsorted(ends, self.exit[members])
        np.add.at(exits, (period, self.spells.origin[members], self.defaults[members] * 1), 1)
        survivors = np.cumsum(exits.sum(axis=2)[:0:-1], axis=0)[::-1]
        defaulted = exits[:-1, :, 1]
        rates: Floats = defaulted / np.maximum(survivors + defaulted, 1)
        return 1 - np.cumprod(1 - rates, axis=0, dtype=np.float64)
