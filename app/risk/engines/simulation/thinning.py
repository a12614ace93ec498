"""Drawing obligors at their own PDs, where the cells only approximate those.

Such obligors are *thinned*: they are hit with an upper bound on the PDs in their bucket, and each
hit is kept with the ratio of the obligor's own PD to that bound. This is exact: see Lewis and
Shedler (1979), "Simulation of nonhomogeneous Poisson processes by thinning".
"""

from dataclasses import dataclass

import numpy as np

from app.risk.engines.simulation.jumps import Segments
from app.risk.numerics.arrays import Floats, Ints, kernel
from app.risk.portfolio.loss_table import LossTable
from app.risk.scenarios.interface import OwnPdOutcomes, ScenarioGenerator

WASTE_IN_A_BUCKET = 0.5
"""A bucket of own PDs grows until it expects this many needless hits on a path, which take about as
long as one more bucket."""


@dataclass(frozen=True)
class Thinning:
    """The members that are drawn at their own PDs. They are numbered after all the others."""

    segments: Segments
    outcomes: OwnPdOutcomes
    waste: float
    """The expected number of hits on a path that are dropped."""


def thin_own_pds(
    generator: ScenarioGenerator, table: LossTable, row: Ints, pd: Floats
) -> tuple[Ints, Ints, Thinning]:
    """Put the members with their own PDs last, by sector and PD, and group them into buckets.

    `pd` is about each obligor's PD up to the horizon. Returns the members' rows and groups.
    """
    obligors, obligor = table.obligors, table.row_obligor[row]
    own_pd, cell = obligors.own_pd[obligor], obligors.cell[obligor]
    own, rated = np.flatnonzero(own_pd >= 0), np.flatnonzero(own_pd < 0)
    own = own[np.lexsort((own_pd[own], obligors.cells.sector[cell[own]]))]
    sector = obligors.cells.sector[cell[own]]
    bucket, waste = _buckets(sector, np.minimum(pd[obligor[own]], 1))
    outcomes = generator.own_pd_outcomes(sector, own_pd[own], bucket)
    thinning = Thinning(Segments.of(bucket, len(rated)), outcomes, waste)
    return row[np.append(rated, own)], np.append(cell[rated], bucket), thinning


@kernel
def _buckets(sector: Ints, pd: Floats) -> tuple[Ints, float]:
    """Number runs of obligors that are sorted by sector and PD, and give the hits wasted in all."""
    bucket, start, total, waste, wasted = np.zeros(len(pd), np.int64), 0, 0.0, 0.0, 0.0
    for index in range(len(pd)):
        grown = (index - start) * pd[index] - total
        is_new = sector[index] != sector[start] or grown > WASTE_IN_A_BUCKET
        if is_new:
            start, total, wasted = index, 0.0, wasted + waste
        total, waste = total + pd[index], 0.0 if is_new else grown
        bucket[index] = bucket[max(index - 1, 0)] + is_new
    return bucket, wasted + waste
