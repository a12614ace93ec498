"""Euler contributions of positions: each one's expected loss in the states that make a measure."""

from collections.abc import Sequence

import numpy as np

from app.risk.arrays import Floats, sum_by
from app.risk.engines.moments import EventMoments
from app.risk.engines.task import TailShares


def position_contributions(
    moments: EventMoments, positions: int, tail: TailShares, totals: Sequence[float]
) -> Floats:
    """By (measure, position): the mean, the deviation, each VaR and then each shortfall.

    Each row adds up to its total. What a grid or sampling leaves over is spread in proportion.
    """
    book = moments.book
    pieces, ratio = book.pieces, book.obligors.pd_ratio
    members = book.count if ratio is None else book.count * ratio[book.row_obligor]
    amounts = pieces.amount * members[book.entry_row[pieces.entry]]
    shares = (moments.mean_shares(), moments.deviation_shares(), *tail.var, *tail.shortfall)
    table = np.empty((len(totals), positions))
    for row, share, total in zip(table, shares, totals, strict=True):
        row[:] = sum_by(pieces.position, amounts * share[pieces.entry], positions)
        sizes = np.abs(row if row.any() else table[0])
        row += (total - row.sum()) * sizes / (sizes.sum() or 1)
        if total == 0 and book.bounds[0] == 0:
            row[:] = 0
    return table
