"""LGDs that rise with defaults.

In a period whose conditional PD is c, given survival until then, a position's mean LGD is

    Φ(Φ⁻¹(c) − k) / c,

where k is its *shift*. See Frye and Jacobs (2012), "Credit loss and systematic loss given default".
Where the model gives `Origins`, c and k are those of the rating held in that period. Otherwise c is
that of the obligor's cell, and k is found for each period.

A simulation takes each position's own shift. Sums over whole cells take a few LGDs of each cell,
its *nodes*, and interpolate between them. A node's *rise* in a period is the probability of default
then, times the fraction by which the LGD lies above its usual value.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints, Singles, inlined, kernel
from app.risk.numerics.elementary import like, normal_cdf, normal_quantile
from app.risk.scenarios.obligor_terms import OriginMaker, Origins

LOWEST_SCORE, HIGHEST_SCORE = -8.0, 5.0
"""Φ⁻¹(c) is kept within these. Single precision cannot tell a higher c from 1."""
LOWEST_NODE, MAX_NODES = 1e-4, 12


@inlined
def score_of(chance: Any) -> Any:
    """Φ⁻¹ of a conditional PD, within its limits."""
    score = normal_quantile(chance)
    score = score if score > like(score, LOWEST_SCORE) else like(score, LOWEST_SCORE)
    return score if score < like(score, HIGHEST_SCORE) else like(score, HIGHEST_SCORE)


@dataclass(frozen=True)
class LgdNodes:
    """The nodes of each cell: Chebyshev points over the logarithms of its positions' LGDs."""

    lgd: Floats
    """By (node, cell)."""
    weights: Floats
    """Each position's weights on its cell's nodes, by (position, node). They add up to 1."""

    @classmethod
    def of(cls, cell: Ints, lgd: Floats, cells: int) -> Self:
        """The nodes for positions in these cells, with these LGDs."""
        logarithm, losing = np.log(np.maximum(lgd, LOWEST_NODE)), lgd > 0
        low, high = np.zeros(cells), np.full(cells, math.log(LOWEST_NODE))
        np.minimum.at(low, cell[losing], logarithm[losing])
        np.maximum.at(high, cell[losing], logarithm[losing])
        width = np.maximum(high - low, 0)
        count = min(2 + math.ceil(1.5 * width.max()), MAX_NODES) if width.any() else 1
        points = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        place = ((logarithm - low[cell]) / np.where(width > 0, width, 1)[cell]).clip(0, 1)
        weights = np.ones((len(lgd), count))
        for node, point in enumerate(points):
            for other in np.delete(points, node):
                weights[:, node] *= (place - other) / (point - other)
        return cls(np.exp(low + np.outer(points, width)), weights)


@dataclass(frozen=True)
class LgdCurves:
    """How the LGDs at each cell's nodes depend on its conditional PD."""

    nodes: LgdNodes
    shifts: Floats
    """By (column, node, cell). The columns are the periods if `by_period`, or the ratings if there
    are `origins`. Otherwise there is one.
    """
    periods: int
    by_period: bool
    origins: OriginMaker | None

    def seconds_per_scenario(self, outcomes: int) -> float:
        """The estimated time of `rises`, for so many cells × dates."""
        origins = len(self.shifts) if self.origins else 1
        return costs.rises_seconds(outcomes, origins, len(self.nodes.lgd))

    def rises(self, outcomes: Floats, paths: NDArray[Any]) -> Floats:
        """The rises added up to each date, by (node, date, cell, scenario).

        `outcomes` are a model's in the scenarios `paths`, with a date for every period.
        """
        curves = np.ascontiguousarray(np.moveaxis(outcomes[..., -1], 0, -1))
        rises, first = np.zeros((len(self.nodes.lgd), *curves.shape)), 0
        if self.origins:
            origins = self.origins(paths)
            _add_by_origin(origins, self.shifts, self.nodes.lgd, rises)
            first = len(origins.rating)
        _add_by_cell(
            curves, first, self.shifts if self.by_period else self.shifts[:1], self.nodes.lgd, rises
        )
        for date in range(1, len(curves)):
            rises[:, date] += rises[:, date - 1]
        return rises


@dataclass(frozen=True)
class CyclicalLgds:
    """The LGDs of the positions that are at risk, in the order of `Obligors.position`."""

    curves: LgdCurves
    shifts: Singles
    """By (position, column), with the columns of `LgdCurves.shifts`."""


@kernel
def period_scores(curves: Floats, date: int, cell: int, scores: Floats, chances: Floats) -> None:
    """For each scenario, write a cell's probability of default in one period into `chances`, and
    the `score_of` that given survival into `scores`. `curves` is by (date, cell, scenario).
    """
    after, before, is_later = curves[date, cell], curves[max(date - 1, 0), cell], min(date, 1)
    for at in range(len(after)):
        chances[at] = max(after[at] - is_later * before[at], 0.0)
        scores[at] = score_of(chances[at] / max(1 - is_later * before[at], 1e-30))


@kernel
def _add_rises(
    scores: Floats, chances: Floats, shifts: Floats, lgds: Floats, rises: Floats
) -> None:
    """Add one cell's rises in one period, by (node, scenario), for defaults of these `chances`."""
    unit, added = np.empty(len(scores)), np.empty(len(scores))
    for at in range(len(scores)):
        unit[at] = chances[at] / normal_cdf(scores[at])
    for node in range(len(lgds)):
        shift, scale = shifts[node], 1 / lgds[node]
        for at in range(len(scores)):
            added[at] = unit[at] * normal_cdf(scores[at] - shift) * scale - chances[at]
        for at in range(len(scores)):
            rises[node, at] += added[at]


@kernel
def _add_by_cell(curves: Floats, first: int, shifts: Floats, lgds: Floats, rises: Floats) -> None:
    dates, cells, scenarios = curves.shape
    scores, chances = np.empty(scenarios), np.empty(scenarios)
    for cell in range(first, cells):
        for date in range(dates):
            period_scores(curves, date, cell, scores, chances)
            own = shifts[min(date, len(shifts) - 1), :, cell]
            _add_rises(scores, chances, own, lgds[:, cell], rises[:, date, cell])


@kernel
def _add_by_origin(origins: Origins, shifts: Floats, lgds: Floats, rises: Floats) -> None:
    periods, _, ratings, scenarios = origins.pds.shape
    scores, chances = np.empty(scenarios), np.empty(scenarios)
    for cell in range(len(origins.rating)):
        for period in range(periods):
            for rating in range(ratings):
                pd, held = (
                    origins.pds[period, origins.group[cell], rating],
                    origins.held[max(period - 1, 0), cell, rating],
                )
                if (period or rating == origins.rating[cell]) and pd.any():
                    for at in range(scenarios):
                        scores[at], chances[at] = (
                            score_of(pd[at]),
                            pd[at] * (held[at] if period else 1.0),
                        )
                    _add_rises(
                        scores,
                        chances,
                        shifts[rating, :, cell],
                        lgds[:, cell],
                        rises[:, period, cell],
                    )
