"""Choosing the lattice for a book under weighted scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.risk.engines.exact.convolution import Convolution, plan_convolution
from app.risk.engines.exact.lattice import Lattice, common_unit, loss_ranges
from app.risk.engines.exact.rounding import round_losses
from app.risk.numerics import costs
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.loss_table import LossTable

COARSEST, USUAL, FINEST = 2**12, 2**14, 2**17
MAX_TABLE_SIZE = 2**22
"""Of any table by event and lattice point."""
MAX_VALUES = 60_000_000
"""Of the characteristic function, by scenario and frequency."""


@dataclass(frozen=True)
class ConditionalLosses:
    """Some of a book's entries under weighted scenarios."""

    loss_table: LossTable
    entries: Flags
    probabilities: Floats
    weights: Floats
    replicate: Ints
    negligible: float
    """The probability that may be lost for each scenario."""

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        log_odds = np.log(np.maximum(self.weights / self.negligible, 1))
        return loss_ranges(self.loss_table, self.entries, self.probabilities, log_odds)

    @cached_property
    def span(self) -> tuple[float, float]:
        low, high = (bound[self.weights > self.negligible] for bound in self.ranges)
        return min(low.min(initial=0), 0.0), max(high.max(initial=0), 0.0)

    def below(self, ceiling: float) -> "ConditionalLosses":
        """The part of the distribution in which no name that alone passes the ceiling defaults."""
        loss_table = self.loss_table
        out = np.minimum.reduceat(loss_table.extremes[0], loss_table.entry_start[:-1]) > ceiling
        obligors = np.add.reduceat(loss_table.count * out, loss_table.pattern_start[:-1])
        no_event = 1 - loss_table.patterns @ self.probabilities.T
        spared = obligors @ np.log(np.maximum(no_event, 1e-300))
        part = replace(
            self, entries=~out[loss_table.entry_row], weights=self.weights * np.exp(spared)
        )
        return replace(part, weights=part.weights * (part.ranges[0] <= ceiling))

    def on(self, lattice: Lattice, max_size: int) -> Convolution:
        if lattice.size > 4 * max_size or lattice.size * len(self.weights) > 4 * MAX_VALUES:
            raise TooMuchWork(math.inf)
        rounded = round_losses(self.loss_table, self.entries, lattice)
        return plan_convolution(rounded, self.probabilities, self.weights, self.negligible)


def plan(
    mixtures: Sequence[ConditionalLosses], seconds: float, for_euler_weights: bool = False
) -> list[Convolution]:
    """On the books' own unit if that is affordable, else on the finest lattice that is.

    Holdings of one portfolio get one lattice, so that their rounding cancels in a difference.
    """
    first = mixtures[0]
    max_size = min(
        MAX_TABLE_SIZE // len(first.loss_table.events), 2 * MAX_VALUES // len(first.weights), FINEST
    )
    low, high = min(each.span[0] for each in mixtures), max(each.span[1] for each in mixtures)

    def cost(plans: list[Convolution]) -> float:
        return max(each.euler_seconds if for_euler_weights else each.seconds for each in plans)

    def on(lattice: Lattice) -> list[Convolution]:
        return [mixture.on(lattice, max_size) for mixture in mixtures]

    unit = (
        common_unit([(each.loss_table, each.entries) for each in mixtures]) if low < high else 1.0
    )
    if unit and (lattice := Lattice.of_unit(low, high, unit)).size <= max(max_size, COARSEST):
        plans = on(lattice)
        if lattice.size <= COARSEST or cost(plans) <= costs.UNROUNDED_LATTICE_FACTOR * seconds:
            return plans

    unit = None
    if first.loss_table.changing is not None:
        unchanged = first.entries & ~first.loss_table.changing[first.loss_table.entry_row]
        unit = common_unit([(first.loss_table, unchanged)]) if unchanged.any() else None
    max_size = 1 << max(max_size, COARSEST).bit_length() - 1
    plans = on(Lattice.over(low, high, size := min(USUAL, max_size), unit))
    wanted = 2 ** math.floor(math.log2(max(size * seconds / cost(plans), 1)))
    if wanted > size:
        wanted = max(wanted // 4, size)  # Beyond the usual size there is little to gain.
    wanted = int(np.clip(wanted, COARSEST, min(max_size, FINEST // 2)))
    return plans if wanted == size else on(Lattice.over(low, high, wanted, unit))
