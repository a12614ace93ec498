"""Euler contributions of positions: each one's expected loss in the states that make a measure."""

from collections.abc import Sequence

import numpy as np

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.moments import EventMoments
from app.risk.measures.estimate import EulerWeights
from app.risk.numerics.arrays import Floats, sum_by
from app.risk.portfolio.loss_table import LossTable

LARGE_LEFTOVER = 0.1


def position_contributions(
    moments: EventMoments, positions: int, tail: EulerWeights, totals: Sequence[float]
) -> tuple[Floats, list[ResultWarning]]:
    """By (measure, position): the mean, the deviation, each VaR and then each shortfall.

    Each row adds up to its total. What a grid or sampling leaves over is spread in proportion,
    but in the tail hardly at all over a position that already loses all that it can.
    """
    loss_table = moments.loss_table
    allocations, ratio = loss_table.allocations, loss_table.obligors.pd_ratio
    members = (
        loss_table.count if ratio is None else loss_table.count * ratio[loss_table.row_obligor]
    )
    members = members[loss_table.entry_row[allocations.entry]]
    amounts = allocations.amount * members
    shares = (moments.mean_weights(), moments.deviation_weights(), *tail.weights)
    chances = shares
    if tail.chances is not None:
        chances = (shares[0], moments.deviation_chances(), *tail.chances)
        swings = _lgd_swings(loss_table) * members
    most = np.full(positions, 1e-300 if loss_table.beta_lgd is None else np.inf)
    np.maximum.at(most, allocations.position, amounts)

    table, worst = np.empty((len(totals), positions)), 0.0
    for measure, (row, total) in enumerate(zip(table, totals, strict=True)):
        share, chance = shares[measure], chances[measure]
        by_allocation = amounts * chance[allocations.entry]
        if tail.chances is not None:
            by_allocation += swings * (share - chance)[allocations.entry]
        row[:] = sum_by(allocations.position, by_allocation, positions)
        sizes = np.abs(row if row.any() else table[0])
        leftover = total - row.sum()
        if measure >= 2 and total and abs(leftover) > LARGE_LEFTOVER * sizes.sum():
            worst = max(worst, abs(leftover / total))
        if measure >= 2 and leftover > 0:
            sizes *= np.maximum(1 - np.minimum(sizes, most) / most, 0.01)
        row += leftover * sizes / (sizes.sum() or 1)
        if total == 0 and loss_table.bounds[0] == 0:
            row[:] = 0
    detail = (
        f"The contributions to a VaR or shortfall missed its total by {worst:.0%}, which was spread"
        " in proportion. They are rough: use more paths, or `exact`, and prefer the shortfall's."
    )
    return table, [ResultWarning(WarningCode.CONTRIBUTIONS_ROUGH, detail)] if worst else []


def _lgd_swings(loss_table: LossTable) -> Floats:
    """Its entry's amount times each piece's part of the variance.

    That is the regression of a piece's loss on its entry's: a fixed LGD takes none of the surprise.
    """
    assert loss_table.beta_lgd is not None
    assert loss_table.allocations.variance is not None
    variance = np.where(loss_table.beta_lgd.variance > 0, loss_table.beta_lgd.variance, np.inf)
    return (
        loss_table.allocations.variance
        * (loss_table.amount / variance)[loss_table.allocations.entry]
    )
