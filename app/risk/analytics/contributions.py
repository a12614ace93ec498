"""Euler contributions of positions: each one's expected loss in the states that make a measure."""

from collections.abc import Sequence

import numpy as np

from app.core.problems import Notice
from app.risk.engines.engine_input import TailShares
from app.risk.engines.moments import EventMoments
from app.risk.numerics.arrays import Floats, sum_by
from app.risk.portfolio.loss_table import Book

LARGE_LEFTOVER = 0.1


def position_contributions(
    moments: EventMoments, positions: int, tail: TailShares, totals: Sequence[float]
) -> tuple[Floats, list[Notice]]:
    """By (measure, position): the mean, the deviation, each VaR and then each shortfall.

    Each row adds up to its total. What a grid or sampling leaves over is spread in proportion,
    but in the tail hardly at all over a position that already loses all that it can.
    """
    book = moments.book
    pieces, ratio = book.pieces, book.obligors.pd_ratio
    members = book.count if ratio is None else book.count * ratio[book.row_obligor]
    members = members[book.entry_row[pieces.entry]]
    amounts = pieces.amount * members
    shares = (moments.mean_shares(), moments.deviation_shares(), *tail.shares)
    chances = shares
    if tail.chances is not None:
        chances = (shares[0], moments.deviation_chances(), *tail.chances)
        swings = _lgd_swings(book) * members
    most = np.full(positions, 1e-300 if book.spread is None else np.inf)
    np.maximum.at(most, pieces.position, amounts)

    table, worst = np.empty((len(totals), positions)), 0.0
    for measure, (row, total) in enumerate(zip(table, totals, strict=True)):
        share, chance = shares[measure], chances[measure]
        by_piece = amounts * chance[pieces.entry]
        if tail.chances is not None:
            by_piece += swings * (share - chance)[pieces.entry]
        row[:] = sum_by(pieces.position, by_piece, positions)
        sizes = np.abs(row if row.any() else table[0])
        leftover = total - row.sum()
        if measure >= 2 and total and abs(leftover) > LARGE_LEFTOVER * sizes.sum():
            worst = max(worst, abs(leftover / total))
        if measure >= 2 and leftover > 0:
            sizes *= np.maximum(1 - np.minimum(sizes, most) / most, 0.01)
        row += leftover * sizes / (sizes.sum() or 1)
        if total == 0 and book.bounds[0] == 0:
            row[:] = 0
    detail = (
        f"The contributions to a VaR or shortfall missed its total by {worst:.0%}, which was spread"
        " in proportion. They are rough: use more paths, or `exact`, and prefer the shortfall's."
    )
    return table, [Notice("contributions_rough", detail)] if worst else []


def _lgd_swings(book: Book) -> Floats:
    """Its entry's amount times each piece's part of the variance.

    That is the regression of a piece's loss on its entry's: a fixed LGD takes none of the surprise.
    """
    assert book.spread is not None
    assert book.pieces.variance is not None
    variance = np.where(book.spread.variance > 0, book.spread.variance, np.inf)
    return book.pieces.variance * (book.amount / variance)[book.pieces.entry]
