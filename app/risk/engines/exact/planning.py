"""Choosing the lattice for a book under weighted scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.risk.engines.engine_input import TooMuchWork
from app.risk.engines.exact.convolution import Convolution, plan_convolution
from app.risk.engines.exact.lattice import Lattice, common_unit, loss_ranges
from app.risk.engines.exact.rounding import round_book
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.loss_table import Book

COARSEST, USUAL, FINEST = 2**12, 2**14, 2**17
SECONDS = 0.15
"""What a finer lattice than the coarsest may cost."""
MOST_CELLS = 2**22
"""Of any table by event and lattice point."""
MOST_VALUES = 60_000_000
"""Of the characteristic function, by scenario and frequency."""


@dataclass(frozen=True)
class Mixture:
    """Some of a book's entries under weighted scenarios."""

    book: Book
    entries: Flags
    probabilities: Floats
    weights: Floats
    replicate: Ints
    negligible: float
    """The probability that may be lost for each scenario."""

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        log_odds = np.log(np.maximum(self.weights / self.negligible, 1))
        return loss_ranges(self.book, self.entries, self.probabilities, log_odds)

    @cached_property
    def span(self) -> tuple[float, float]:
        low, high = (bound[self.weights > self.negligible] for bound in self.ranges)
        return min(low.min(initial=0), 0.0), max(high.max(initial=0), 0.0)

    def below(self, ceiling: float) -> "Mixture":
        """The part of the distribution in which no name that alone passes the ceiling defaults."""
        book = self.book
        out = np.minimum.reduceat(book.extremes[0], book.entry_start[:-1]) > ceiling
        obligors = np.add.reduceat(book.count * out, book.pattern_start[:-1])
        quiet = 1 - book.patterns @ self.probabilities.T
        spared = obligors @ np.log(np.maximum(quiet, 1e-300))
        part = replace(self, entries=~out[book.entry_row], weights=self.weights * np.exp(spared))
        return replace(part, weights=part.weights * (part.ranges[0] <= ceiling))

    def on(self, lattice: Lattice, most: int) -> Convolution:
        if lattice.size > 4 * most or lattice.size * len(self.weights) > 4 * MOST_VALUES:
            raise TooMuchWork(math.inf)
        rounded = round_book(self.book, self.entries, lattice)
        return plan_convolution(rounded, self.probabilities, self.weights, self.negligible)


def plan(mixtures: Sequence[Mixture], seconds: float, sharing: bool = False) -> list[Convolution]:
    """On the books' own unit if that is affordable, else on the finest lattice that is.

    Holdings of one portfolio get one lattice, so that their rounding cancels in a difference.
    """
    first = mixtures[0]
    most = min(MOST_CELLS // len(first.book.events), 2 * MOST_VALUES // len(first.weights), FINEST)
    low, high = min(each.span[0] for each in mixtures), max(each.span[1] for each in mixtures)

    def cost(plans: list[Convolution]) -> float:
        return max(each.share_seconds if sharing else each.seconds for each in plans)

    def on(lattice: Lattice) -> list[Convolution]:
        return [mixture.on(lattice, most) for mixture in mixtures]

    unit = common_unit([(each.book, each.entries) for each in mixtures]) if low < high else 1.0
    if unit and (lattice := Lattice.of_unit(low, high, unit)).size <= max(most, COARSEST):
        plans = on(lattice)
        if lattice.size <= COARSEST or cost(plans) <= 2 * seconds:
            return plans

    unit = None
    if first.book.changing is not None:
        unchanged = first.entries & ~first.book.changing[first.book.entry_row]
        unit = common_unit([(first.book, unchanged)]) if unchanged.any() else None
    most = 1 << max(most, COARSEST).bit_length() - 1
    plans = on(Lattice.over(low, high, size := min(USUAL, most), unit))
    wanted = 2 ** math.floor(math.log2(max(size * seconds / cost(plans), 1)))
    if wanted > size:
        wanted = max(wanted // 4, size)  # Beyond the usual size there is little to gain.
    wanted = int(np.clip(wanted, COARSEST, min(most, FINEST // 2)))
    return plans if wanted == size else on(Lattice.over(low, high, wanted, unit))
