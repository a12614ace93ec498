"""Choosing the evenly spaced grid of losses (the lattice) on which the `exact` method convolves.

The grid is as fine as a target run time allows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.risk.engines.exact.convolution import Convolution, plan_convolution
from app.risk.engines.exact.lattice import Lattice, loss_ranges, loss_unit
from app.risk.engines.exact.rounding import round_losses
from app.risk.numerics import costs
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.loss_table import LossTable

COARSEST, USUAL, FINEST = 2**12, 2**14, 2**17
"""The smallest, the usual and the largest number of points in the grid to which losses are
rounded."""
MAX_TABLE_SIZE = 2**22
"""A cap on events × loss-grid points, which bounds the memory of the loss histograms. A portfolio
with more kinds of default or rating move therefore gets a coarser grid.
"""
MAX_VALUES = 60_000_000
"""A cap on scenarios × frequencies, the values of the characteristic function in one convolution.
More scenarios therefore get a coarser loss grid.
"""


@dataclass(frozen=True)
class ConditionalLosses:
    """The input of a convolution: what each obligor loses in each default or rating move, the
    probabilities of those events in each scenario, and the scenarios' weights.
    """

    loss_table: LossTable
    entries: Flags
    """Marks the (obligor, event) losses of the table that are included in the convolution."""
    probabilities: Floats
    """The probability of each of the loss table's events: shape (scenarios, events)."""
    weights: Floats
    """Each scenario's probability. In the part that `below` gives, they sum to less than one."""
    replicate: Ints
    """For each scenario, the number of the independent subsample that it belongs to. The
    subsamples' spread gives confidence intervals. It is 0 throughout if the scenarios were
    enumerated.
    """
    negligible: float
    """The probability mass that the convolution may ignore in each scenario."""

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """For each scenario, a lower and an upper bound outside which the loss almost never
        falls."""
        log_odds = np.log(np.maximum(self.weights / self.negligible, 1))
        return loss_ranges(self.loss_table, self.entries, self.probabilities, log_odds)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lowest and highest loss that the loss grid must cover. The range includes zero."""
        low, high = (bound[self.weights > self.negligible] for bound in self.ranges)
        return min(low.min(initial=0), 0.0), max(high.max(initial=0), 0.0)

    def below(self, ceiling: float) -> "ConditionalLosses":
        """The part of the distribution that matters for losses up to `ceiling`.

        Obligors that alone would lose more are left out, and each scenario's weight is multiplied
        by the probability that none of them has a loss.
        """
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
        """Round the losses to the grid `lattice`, and prepare their convolution.

        Raises TooMuchWork if the grid has over 4 × `max_size` points, or would take too much
        memory.
        """
        if lattice.size > 4 * max_size or lattice.size * len(self.weights) > 4 * MAX_VALUES:
            raise TooMuchWork(math.inf)
        typical = self.probabilities.mean(axis=0)
        rounded = round_losses(self.loss_table, self.entries, lattice, typical)
        return plan_convolution(rounded, self.probabilities, self.weights, self.negligible)


def plan(
    mixtures: Sequence[ConditionalLosses], seconds: float, for_euler_weights: bool = False
) -> list[Convolution]:
    """Choose a loss grid on which a convolution takes about `seconds`, and prepare one for each
    input.

    The `mixtures` are versions of a portfolio, such as before and after a trade. They share the
    grid, so that rounding cancels in their difference. If all losses are multiples of one amount,
    that is the step where time allows. With `for_euler_weights`, `seconds` is for risk
    contributions.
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

    unit = loss_unit([(each.loss_table, each.entries) for each in mixtures]) if low < high else 1.0
    if unit and (lattice := Lattice.of_unit(low, high, unit)).size <= max(max_size, COARSEST):
        plans = on(lattice)
        if lattice.size <= COARSEST or cost(plans) <= costs.UNROUNDED_LATTICE_FACTOR * seconds:
            return plans

    unit = None
    if first.loss_table.changing is not None:
        unchanged = first.entries & ~first.loss_table.changing[first.loss_table.entry_row]
        unit = loss_unit([(first.loss_table, unchanged)]) if unchanged.any() else None
    max_size = 1 << max(max_size, COARSEST).bit_length() - 1
    plans = on(Lattice.over(low, high, size := min(USUAL, max_size), unit))
    wanted = 2 ** math.floor(math.log2(max(size * seconds / cost(plans), 1)))
    if wanted > size:
        wanted = max(wanted // 4, size)  # Beyond the usual size there is little to gain.
    wanted = int(np.clip(wanted, COARSEST, min(max_size, FINEST // 2)))
    return plans if wanted == size else on(Lattice.over(low, high, wanted, unit))
