"""A book's loss at one date, tied to the outcomes of an economy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from app.core.problems import Notice
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.loss_table import DEFAULT, Book
from app.risk.scenarios.interface import Question


@dataclass(frozen=True, eq=False)
class Target:
    book: Book
    loadings: sparse.csr_array
    """Turns flattened outcomes into the probabilities of the book's events."""

    @classmethod
    def of(
        cls, book: Book, periods: int, period: float, question: Question, states: int
    ) -> "Target":
        """`states` is the length of the outcomes' last axis."""
        events = book.events
        start, end = _spans(book, periods, period)
        state = np.where(events.state == DEFAULT, states - 1, events.state)
        rows, columns, weights = [], [], []
        for times, sign in ((end, 1), (start, -1)):
            # Within a period, defaults fall evenly.
            earlier = np.floor(times)
            for date, weight in ((earlier, earlier + 1 - times), (earlier + 1, times - earlier)):
                used = np.flatnonzero((date > 0) & (weight > 0))
                index = np.searchsorted(question.dates, date[used])
                rows.append(used)
                columns.append(
                    (index * len(question.cells) + events.cell[used]) * states + state[used]
                )
                weights.append(sign * weight[used])
        shape = (len(events), len(question.dates) * len(question.cells) * states)
        places = (np.concatenate(rows), np.concatenate(columns))
        return cls(book, sparse.csr_array((np.concatenate(weights), places), shape))

    def probabilities(self, outcomes: Floats) -> Floats:
        """Shape (scenarios, events)."""
        flat = np.moveaxis(outcomes, 0, -1).reshape(-1, len(outcomes))
        product = self.loadings @ flat
        return np.clip(product, 0, 1, out=product).T


def needed_dates(horizons: Sequence[tuple[Book, int]], period: float) -> tuple[int, ...]:
    """The dates whose outcomes these books need, each at its number of periods."""
    times = np.concatenate([np.append(_spans(book, at, period), at) for book, at in horizons])
    dates = np.union1d(np.floor(times), np.ceil(times)).astype(int)
    return tuple(dates[dates > 0].tolist())


def within_period_notices(maturities: Floats, period: float) -> list[Notice]:
    periods = maturities / period
    if (np.abs(periods - periods.round()) < 1e-2).all():
        return []
    detail = (
        f"Some positions mature within one of the model's {period:.3g}-year periods, over which"
        " defaults are taken to fall evenly. A model with a shorter `period` follows their timing."
    )
    return [Notice("defaults_spread_evenly", detail)]


def _spans(book: Book, periods: int, period: float) -> Floats:
    """The events' starts and ends in periods, shape (2, events)."""
    times = np.minimum(np.array([book.events.start, book.events.end]) / period, periods)
    return np.where(np.abs(times - times.round()) < 1e-3, times.round(), times)
