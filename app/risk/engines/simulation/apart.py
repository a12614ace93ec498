"""Choosing the obligors that a simulation draws apart from their cells, and the way to draw them.

That pays where a cell holds few obligors, as with loadings of their own, and is needed where a cell
only approximates its obligors' PDs.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.risk.engines.simulation.rating_moves import RatingMoves
from app.risk.engines.simulation.rating_walks import RatingWalk
from app.risk.engines.simulation.screening import Screening
from app.risk.engines.simulation.thinning import Thinning, thin_own_pds
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.scenarios.interface import ScenarioGenerator

MAX_OBLIGORS_IN_A_CELL, MAX_OBLIGORS_IN_A_GROUP = 24, 48
"""With more obligors on average in a cell, or in one of `Cells.groups` if they migrate, it is
faster to draw them by cell."""
VALUES_PER_PATH = 256
"""Screening and walking are fastest on as many paths at a time as go with so many values each."""


def first_cell_apart(generator: ScenarioGenerator, horizon_loss: HorizonLoss) -> int:
    """The index from which on the cells' obligors are screened or walked."""
    obligors, first = horizon_loss.loss_table.obligors, generator.first_probit_cell
    cells = obligors.cells
    if cells.dependence is None or obligors.pd_ratio is not None:
        return len(cells)
    can_walk = first > 0 and not (
        horizon_loss.cyclical and horizon_loss.cyclical.lgds.curves.by_period
    )
    if can_walk and obligors.count.sum() <= MAX_OBLIGORS_IN_A_GROUP * (cells.groups.max() + 1):
        return 0
    is_sparse = obligors.count @ (obligors.cell >= first) <= MAX_OBLIGORS_IN_A_CELL * (
        len(cells) - first
    )
    return first if is_sparse else len(cells)


@dataclass(frozen=True)
class Apart:
    """The members that are drawn apart. They are numbered after those that are drawn by cell."""

    row: Ints
    """The row of the loss table of every member, in the new order."""
    by_cell: int
    """How many members come first."""
    cells_needed: int
    """Of how many of the first cells those need the outcomes."""
    ways: tuple[RatingWalk | Screening | Thinning, ...] = ()
    values_per_path: int = 0
    """About how many numbers a path keeps in the processor's cache."""
    seconds_per_path: float = 0.0

    @classmethod
    def of(
        cls, generator: ScenarioGenerator, horizon_loss: HorizonLoss, row: Ints, pd: Floats
    ) -> Self:
        """For the members with these rows. `pd` is about each obligor's PD up to the horizon."""
        table, periods = horizon_loss.loss_table, horizon_loss.periods
        obligors, first = table.obligors, first_cell_apart(generator, horizon_loss)
        cells, obligor = obligors.cells, table.row_obligor[row]
        if obligors.pd_ratio is not None:
            hits = float((pd * obligors.pd_ratio)[obligor] @ (obligors.own_pd[obligor] >= 0))
            row, thinning = thin_own_pds(generator, table, row, pd * obligors.pd_ratio)
            buckets = len(thinning.segments.group)
            seconds = costs.thinning_seconds(buckets, hits, thinning.waste, periods)
            rated = int((cells.rating >= 0).sum())
            return cls(row, thinning.first, rated, (thinning,), 2 * buckets, seconds)
        if first == len(cells) or cells.dependence is None:
            return cls(row, len(row), first)

        cell = obligors.cell[obligor]
        way = (cell >= first).astype(int) + (cell >= max(first, generator.first_probit_cell))
        order = np.lexsort((cells.groups[cell] * (way > 0), way))
        row, cell, obligor = row[order], cell[order], obligor[order]
        by_cell, walked = np.searchsorted(way[order], [1, 2]).tolist()
        ways: list[RatingWalk | Screening] = []
        if walked > by_cell:
            request, (terms, runs) = generator.request, generator.rating_terms(cell[:walked])
            moves = RatingMoves.of(table, row, len(terms.thresholds)) if request.migration else None
            ways.append(
                RatingWalk(terms, runs, np.array(request.dates), moves.amounts if moves else None)
            )
        if walked < len(row):
            scores = generator.probit_scores(cell[walked:], obligors.own_pd[obligor[walked:]])
            ways.append(Screening(walked, scores))
        directions, hits = cells.dependence.directions, pd[obligor[walked:]].sum()
        seconds = costs.apart_seconds(walked - by_cell, len(row) - walked, hits, periods)
        seconds += periods * costs.directions_seconds(directions.shape[0], directions.nnz)
        return cls(row, by_cell, first, tuple(ways), VALUES_PER_PATH, seconds)
