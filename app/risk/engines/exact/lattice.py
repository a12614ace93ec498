"""The range of losses that a convolution must cover, and the even grid (lattice) laid over it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats
from app.risk.numerics.units import common_unit
from app.risk.portfolio.loss_table import LossTable


@dataclass(frozen=True)
class Lattice:
    """An even grid of losses: (origin + k) × step, for k below `size`, which is a power of two."""

    step: float
    size: int
    origin: int
    is_exact: bool
    """Whether every obligor's loss is a whole number of steps, so that nothing is rounded."""

    @classmethod
    def over(cls, low: float, high: float, size: int, unit: float | None = None) -> "Lattice":
        """An evenly spaced grid of `size` points that covers the losses from `low` to `high`.

        Where it can, the step divides the amount `unit`, whose multiples then need no rounding.
        """
        # The margin takes what rounding adds to the range.
        margin = size // 32
        step = (high - low) / (size - 2 * margin)
        if unit and unit >= step:
            step = unit / math.floor(unit / step)
        return cls(step, size, math.floor(low / step) - margin if low < 0 else 0, False)

    @classmethod
    def of_unit(cls, low: float, high: float, unit: float) -> "Lattice":
        """The smallest lattice with the step `unit` that covers the losses from `low` to `high`."""
        origin = math.floor(low / unit)
        points = math.ceil(high / unit) - origin + 1
        return cls(unit, max(1 << (points - 1).bit_length(), 2), origin, True)

    @property
    def losses(self) -> Floats:
        return (self.origin + np.arange(self.size, dtype=float)) * self.step


def loss_unit(parts: Sequence[tuple[LossTable, Flags]]) -> float | None:
    """The largest amount of which all the given losses are multiples.

    Each of `parts` is a loss table and a mask of the losses in it to consider. Returns None if
    there is no useful unit, or an LGD is random.
    """
    if any(
        loss_table.random and loss_table.random.variance[entries].any()
        for loss_table, entries in parts
    ):
        return None
    return common_unit(np.concatenate([table.amount[entries] for table, entries in parts]))


def loss_ranges(
    loss_table: LossTable, entries: Flags, probabilities: Floats, log_odds: Floats
) -> tuple[Floats, Floats]:
    """For each scenario, a lower and an upper bound on the total of the losses that `entries`
    marks.

    The total falls beyond each bound with a probability below exp(−log_odds). `probabilities` has
    shape (scenarios, events). See Bennett (1962), "Probability inequalities for the sum of
    independent random variables", here applied with each event's largest loss.
    """
    sums, squares = loss_table.power_sums[1:3]
    if not entries.all():
        sums, squares = (
            loss_table.by_event(loss_table.amount * entries),
            loss_table.by_event(loss_table.squares * entries),
        )
    bounds = []
    for sign, extreme in zip((-1, 1), loss_table.extremes, strict=True):
        largest = np.zeros(len(loss_table.events))
        np.maximum.at(largest, loss_table.entry_event, sign * extreme * entries)
        scale = max(math.sqrt((probabilities @ squares).max(initial=0)), largest.max(), 1e-100)
        slopes = np.geomspace(0.05, 3000, 32)[:, None] / scale
        reach = np.clip(slopes * largest, 1e-4, 300)
        growth = slopes**2 * squares * (np.expm1(reach) - reach) / reach**2
        exponents = probabilities @ growth.T + log_odds[:, None]
        valid = (slopes * largest <= 300).all(axis=1)
        margin = (exponents / slopes.T)[:, valid].min(axis=1)
        bounds.append(probabilities @ sums + sign * margin)
    highest = (
        loss_table.bounds[1]
        if entries.all()
        else float(loss_table.by_event(np.maximum(loss_table.extremes[1], 0) * entries).sum())
    )
    lowest = loss_table.bounds[0]
    return np.clip(bounds[0], lowest, highest), np.clip(bounds[1], lowest, highest)
