"""A loss table's entries as Poisson streams of defaults, and the loss's moments in closed form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from app.risk.models.creditrisk_plus.parameters import Parameters
from app.risk.numerics.arrays import Floats, Ints, sum_by
from app.risk.portfolio.loss_table import LossTable

MIN_VARIANCE = 1e-100
"""A sector's factor is taken as constant below this variance."""


@dataclass(frozen=True)
class Sector:
    """The defaults that one sector causes."""

    index: int
    entries: Ints | slice
    """The loss table's entries that have a weight on the sector, or all of them if most do."""
    rates: Floats
    """The intensity of each of those entries in this sector."""

    def rows(self, by_entry: csr_array) -> csr_array:
        """A matrix's rows for `entries`."""
        return by_entry if isinstance(self.entries, slice) else by_entry[self.entries]


@dataclass(frozen=True, eq=False)
class Intensities:
    """How often each entry of a loss table, an obligor's default in a span of time, is to happen.

    Given the sectors' factors, the entries happen independently.
    """

    table: LossTable
    total: Floats
    """Each entry's expected number of defaults, over all `count` obligors that it stands for."""
    by_sector: csc_array
    """`total` divided by the obligors' weights: shape (entries, sectors + 1)."""
    variances: Floats
    """The variance of each sector's factor, and 0 for the specific risk."""

    @classmethod
    def of(cls, model: Parameters, table: LossTable, weights: csr_array, periods: int) -> Self:
        """The intensities up to a horizon. `weights` has shape (obligors, sectors + 1)."""
        obligors, events = table.obligors, table.events
        obligor = table.row_obligor[table.entry_row]
        times = np.minimum(np.array([events.start, events.end]) / model.period, periods)
        times = np.where(np.abs(times - times.round()) < 1e-3, times.round(), times)
        rating, own_pd = obligors.cells.rating[obligors.cell[obligor]], obligors.own_pd[obligor]
        start, end = (model.cumulative_pds(rating, own_pd, at[table.entry_event]) for at in times)
        total = (end - start).clip(0) * table.entry_count
        by_sector = csc_array(weights[obligor].multiply(total[:, None]))
        by_sector.eliminate_zeros()
        variances = np.append(model.variances * (model.variances >= MIN_VARIANCE), 0)
        return cls(table, total, by_sector, variances)

    def sectors(self) -> Iterator[Sector]:
        """Yield each sector that has defaults."""
        matrix = self.by_sector
        for sector in np.flatnonzero(np.diff(matrix.indptr)).tolist():
            part = slice(matrix.indptr[sector], matrix.indptr[sector + 1])
            entries, rates = matrix.indices[part], matrix.data[part]
            if 2 * len(entries) > len(self.total):
                yield Sector(sector, slice(None), sum_by(entries, rates, len(self.total)))
            else:
                yield Sector(sector, entries, rates)

    @cached_property
    def sector_count(self) -> int:
        """How many sectors have defaults."""
        return int(np.count_nonzero(np.diff(self.by_sector.indptr)))

    @cached_property
    def sector_means(self) -> Floats:
        """The expected loss from each sector's defaults."""
        return self.table.amount @ self.by_sector

    @cached_property
    def sector_loss_variances(self) -> Floats:
        """The variance of the loss from each sector's defaults. These losses are independent."""
        return self.table.squares @ self.by_sector + self.variances * self.sector_means**2

    @property
    def mean(self) -> float:
        return float(self.sector_means.sum())

    @property
    def standard_deviation(self) -> float:
        return math.sqrt(self.sector_loss_variances.sum())

    def has_zero_var(self, level: float) -> bool:
        """Whether VaR is surely 0, since both losses and gains are rare enough."""
        low, high = self.table.extremes
        no_loss, no_gain = (
            np.exp(-silent_rates(some.astype(float) @ self.by_sector, self.variances).sum())
            for some in (high > 0, low < 0)
        )
        return bool(no_loss >= level > 1 - no_gain)


def silent_rates(intensities: Floats, variances: Floats) -> Floats:
    """−ln P(no default) of Poisson streams, each with a gamma factor of the variance beside it."""
    return np.divide(
        np.log1p(variances * intensities), variances, out=intensities.copy(), where=variances > 0
    )
