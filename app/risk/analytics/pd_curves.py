"""Which PD curves a portfolio's expected credit loss needs, and how each position reads them.

A position usually takes the curve of its cell. Where cells pool nearly equal own PDs, that would be
another obligor's curve. Curves are then computed on a grid of PDs in each sector, even in log-odds,
and a position's is the cubic through its four nearest. What is interpolated is the curve divided by
the one-year PD, so that a small PD has as small a relative error as a large one.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit

from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.frye_jacobs import LgdNodes
from app.risk.portfolio.valued import ValuedPortfolio
from app.risk.scenarios.cells import Cells

WIDEST_STEP = 0.1
"""The grid's widest spacing in log-odds, at which the relative error is about 10⁻⁶."""
CHEAP_POINTS = 32_768
"""The grid is made finer for as long as curves × periods stays below this."""
MAX_HALVINGS = 5
_LOG_ODDS = (-30, 40)
"""Below this range a PD is negligible. At its top a PD is exactly 1 in floating point."""


@dataclass(frozen=True, eq=False)
class CurvePlan:
    """The groups of obligors whose PD curves are needed, and each position's place among them."""

    cells: Cells
    first: Ints
    """For each position of the portfolio, the index in `cells` of the first curve that it reads. It
    is 0 for a position that is not at risk.
    """
    own_pd: Floats | None = None
    """Each position's own PD if it reads four curves, and else NaN. None if all read only one."""
    step: float = WIDEST_STEP
    nodes: LgdNodes | None = None
    """Where LGDs rise with defaults, each cell has a curve for each of these."""

    @classmethod
    def of(cls, valued: ValuedPortfolio, periods: int) -> Self:
        """Plan the curves of the positions at risk, for a lifetime of up to `periods`."""
        obligors, size = valued.obligors, len(valued.portfolio.positions)
        cells, cell = obligors.cells, obligors.cell[obligors.obligor]
        first, is_rated = np.zeros(size, np.int64), cells.rating >= 0
        own = np.flatnonzero(~is_rated[cell])
        position = obligors.position[own]
        pd = valued.portfolio.column("pd", position)
        if np.allclose(pd, cells.own_pd[cell[own]], rtol=1e-12, atol=0):
            first[obligors.position] = cell
            return cls(cells, first)

        sector, log_odds = cells.groups[cell[own]], _log_odds(pd)
        coarse = len(_Grid(sector, log_odds, WIDEST_STEP).nodes)
        halvings = int(np.clip(np.log2(CHEAP_POINTS / periods / coarse), 0, MAX_HALVINGS))
        step = WIDEST_STEP / 2**halvings
        grid = _Grid(sector, log_odds, step)
        first[obligors.position] = (np.cumsum(is_rated) - 1)[cell]
        first[position] = is_rated.sum() + grid.first_nodes()
        own_pd = np.full(size, np.nan)
        own_pd[position] = pd
        of_group = np.zeros(cells.groups.max() + 1, np.int64)
        of_group[cells.groups[~is_rated]] = np.flatnonzero(~is_rated)
        alike = cells.take(np.append(np.flatnonzero(is_rated), of_group[grid.sectors]))
        with_nodes = replace(alike, own_pd=np.append(cells.own_pd[is_rated], grid.pds))
        return cls(with_nodes, first, own_pd, step)

    def with_lgds(self, lgd: Floats) -> Self:
        """The plan for cyclical LGDs. `lgd` has each position's, and 0 for those not at risk."""
        if self.own_pd is None:
            return replace(self, nodes=LgdNodes.of(self.first, lgd, len(self.cells)))
        # Neighbours on the grid of PDs need the same nodes.
        shared = LgdNodes.of(0 * self.first, lgd, 1)
        return replace(self, nodes=replace(shared, lgd=shared.lgd.repeat(len(self.cells), axis=1)))

    def reading(self, position: Ints) -> tuple[Ints, Floats]:
        """Each position's first curve, and the weights of its curves from there on."""
        first, weights = self.first[position], self._pd_weights(position)
        if self.nodes is None:
            return first, weights
        both = weights[:, :, None] * self.nodes.weights[position, None]
        return first * len(self.nodes.lgd), both.reshape(len(position), math.prod(both.shape[1:]))

    def _pd_weights(self, position: Ints) -> Floats:
        """The weights of each position's cells from its `first` on, shape (positions, 1 or 4)."""
        if self.own_pd is None:
            return np.ones((len(position), 1))
        weights = np.tile([1.0, 0, 0, 0], (len(position), 1))
        own = np.flatnonzero(~np.isnan(self.own_pd[position]))
        pd = self.own_pd[position[own]]
        t = (_log_odds(pd) / self.step) % 1
        lagrange = (
            -t * (t - 1) * (t - 2) / 6,
            (t + 1) * (t - 1) * (t - 2) / 2,
            -(t + 1) * t * (t - 2) / 2,
            (t + 1) * t * (t - 1) / 6,
        )
        first = self.first[position[own]]
        for node, weight in enumerate(lagrange):
            weights[own, node] = weight * pd / self.cells.own_pd[first + node]
        return weights


class _Grid:
    """The points of an even grid of log-odds that some positions need: two on each side of each.

    A point's number counts through the whole range of one sector after another.
    """

    def __init__(self, sector: Ints, log_odds: Floats, step: float) -> None:
        lowest = int(_LOG_ODDS[0] / step) - 3
        width = int(_LOG_ODDS[1] / step) + 4 - lowest
        self._first = sector * width + np.floor(log_odds / step).astype(np.int64) - 1 - lowest
        starts = np.flatnonzero(np.bincount(self._first))
        self.nodes = np.unique(starts[:, None] + np.arange(4))
        self.sectors, point = np.divmod(self.nodes, width)
        self.pds = expit((point + lowest) * step)

    def first_nodes(self) -> Ints:
        """For each position, the index in `nodes` of the first of its four points."""
        index = np.zeros(self.nodes[-1] + 1, np.int64)
        index[self.nodes] = np.arange(len(self.nodes))
        return index[self._first]


def _log_odds(pd: Floats) -> Floats:
    return np.clip(logit(pd), *_LOG_ODDS)
