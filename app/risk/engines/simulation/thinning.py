"""Drawing obligors at their own PDs, where the cells only approximate those.

Such obligors are *thinned*: they are hit with an upper bound on the PDs in their bucket, and each
hit is kept with the ratio of the obligor's own PD to that bound. This is exact: see Lewis and
Shedler (1979), "Simulation of nonhomogeneous Poisson processes by thinning".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation.hit_losses import Defaults, kept_defaults, thinning_targets
from app.risk.engines.simulation.jumps import Segments, hits
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.numerics.arrays import Floats, Ints, kernel
from app.risk.portfolio.loss_table import LossTable
from app.risk.scenarios.interface import ScenarioGenerator
from app.risk.scenarios.obligor_terms import OwnPdOutcomes

WASTE_IN_A_BUCKET = 0.5
"""A bucket of own PDs grows until it expects this many needless hits on a path, which take about as
long as one more bucket."""


@dataclass(frozen=True)
class Thinning:
    """The members that are drawn at their own PDs. They are numbered after all the others."""

    segments: Segments
    outcomes: OwnPdOutcomes
    bucket: Ints
    """Each member's bucket, by its number among all members."""
    waste: float
    """The expected number of hits on a path that are dropped."""

    @property
    def first(self) -> int:
        return int(self.segments.start[0])

    def events(
        self, paths: NDArray[Any], keys: Keys, dates: slice, with_chances: bool
    ) -> Iterator[Defaults]:
        """Yield the defaults on the paths with these scenarios and seeds, some at a time."""
        bounds, curves = self.outcomes(paths, dates.stop)
        for path, member in hits(self.segments, bounds, keys):
            target = thinning_targets(bounds, self.bucket, keys, path, member)
            own = curves(member - self.first, path)[dates]
            yield kept_defaults(own, target, path, member, with_chances)


def thin_own_pds(
    generator: ScenarioGenerator, table: LossTable, row: Ints, pd: Floats
) -> tuple[Ints, Thinning]:
    """Put the members with their own PDs last, by kind and PD, and group them into buckets.

    `pd` is about each obligor's PD up to the horizon. Returns all members' rows in that order.
    """
    obligors, obligor = table.obligors, table.row_obligor[row]
    own_pd, cell = obligors.own_pd[obligor], obligors.cell[obligor]
    own, rated = np.flatnonzero(own_pd >= 0), np.flatnonzero(own_pd < 0)
    group = obligors.cells.groups[cell]
    own = own[np.lexsort((own_pd[own], group[own]))]
    bucket, waste = _buckets(group[own], np.minimum(pd[obligor[own]], 1))
    outcomes = generator.own_pd_outcomes(cell[own], own_pd[own], bucket)
    segments = Segments.of(bucket, len(rated))
    thinning = Thinning(segments, outcomes, np.pad(bucket, (len(rated), 0)), waste)
    return row[np.append(rated, own)], thinning


@kernel
def _buckets(group: Ints, pd: Floats) -> tuple[Ints, float]:
    """Number runs of obligors that are sorted by group and PD, and give the hits wasted in all."""
    bucket, start, total, waste, wasted = np.zeros(len(pd), np.int64), 0, 0.0, 0.0, 0.0
    for index in range(len(pd)):
        grown = (index - start) * pd[index] - total
        is_new = group[index] != group[start] or grown > WASTE_IN_A_BUCKET
        if is_new:
            start, total, wasted = index, 0.0, wasted + waste
        total, waste = total + pd[index], 0.0 if is_new else grown
        bucket[index] = bucket[max(index - 1, 0)] + is_new
    return bucket, wasted + waste
