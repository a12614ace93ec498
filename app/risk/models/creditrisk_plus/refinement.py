"""Choosing lattices that are fine enough for every VaR, and joining them into one distribution.

The first lattice covers the whole loss. A huge name or a wide gamma factor can make its step large
beside a VaR. Finer lattices then cover the lower losses. All variants of a portfolio share them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.risk.measures.distribution import Discrete
from app.risk.models.creditrisk_plus.atoms import Atoms
from app.risk.models.creditrisk_plus.intensities import Intensities
from app.risk.models.creditrisk_plus.inversion import DAMPING, Inversion, LossGrid
from app.risk.models.creditrisk_plus.tail_bounds import TailBounds
from app.risk.numerics.arrays import Floats
from app.risk.numerics.units import common_unit

LOG_ODDS = 30.0
"""Less than exp(−this), or 10⁻¹³, lies beyond each end of a whole lattice."""
PRECISION = 3e-4
"""Lattices are refined until rounding moves no VaR by more than about this fraction."""
USUAL_SIZE, MAX_SIZE = 2**16, 2**20
MAX_POINTS = 2**23
"""The limit on a lattice's size times the number of sectors, unless it has the usual size."""
MAX_LATTICES = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Spliced(Discrete):
    """A distribution that is joined from several lattices, each with its own expected excesses."""

    excesses: Floats
    """E[(L − loss)⁺] at each of `losses`."""

    def excess(self, threshold: float) -> float:
        return float(self.excess_at(np.array(threshold)))

    def excess_at(self, thresholds: Floats) -> Floats:
        """`excess` at each of many thresholds."""
        below = np.maximum(self.losses[0] - thresholds, 0)
        return np.interp(thresholds, self.losses, self.excesses) + below

    def _scaled_fields(self, factor: float) -> dict[str, Any]:
        return super()._scaled_fields(factor) | {"excesses": self.excesses * factor}


class RefinedLoss:
    """One portfolio variant's loss at one date, on lattices that grow finer and shorter."""

    def __init__(self, intensities: Intensities) -> None:
        self.intensities, self.atoms = intensities, Atoms.of(intensities)
        self.bounds = TailBounds(intensities, self.atoms)
        self._inversions: list[Inversion] = []
        self.distribution: Spliced

    def add(self, lattice: LossGrid) -> None:
        """Use this lattice for all the losses that it covers."""
        longer = [each for each in self._inversions if each.lattice.top > lattice.top]
        self._inversions = [*longer, Inversion(self.intensities, self.atoms, lattice)]
        parts, covered = [], -np.inf
        for each in reversed(self._inversions):
            losses = each.lattice.losses
            used = each.law.is_possible & (losses > covered) & (losses <= each.lattice.top)
            parts.append([losses[used], each.law.tail[used], each.excess[used]])
            covered = each.lattice.top
        losses, tail, excesses = np.hstack(parts)
        tail[-1] = 0
        self.distribution = Spliced(
            losses=losses,
            tail=np.minimum.accumulate(tail.clip(0, 1)),
            excesses=excesses.clip(0),
            mean=self.intensities.mean,
            standard_deviation=self.intensities.standard_deviation,
        )

    def inversion_at(self, loss: float) -> Inversion:
        """The finest inversion that covers a loss."""
        return next(each for each in reversed(self._inversions) if loss <= each.lattice.top)

    def var_error(self, level: float) -> float:
        """Roughly how far the rounding of losses moves the VaR."""
        quantile = self.distribution.quantile
        inversion = self.inversion_at(var := quantile(level))
        if inversion.lattice.is_exact or self.intensities.has_zero_var(level):
            return 0.0
        # Noise of variance v moves a quantile by about v / 2b, where the tail falls as exp(−x / b).
        nudge = 0.1 * min(level, 1 - level)
        scale = 10 * min(var - quantile(level - nudge), quantile(level + nudge) - var)
        noise = math.sqrt(inversion.added_variance)
        return max(inversion.lattice.step, noise**2 / (2 * max(scale, noise / 4) or 1))


def refine(
    variants: Sequence[RefinedLoss], levels: Sequence[float], spend: Callable[[LossGrid], None]
) -> None:
    """Give the variants their lattices. `spend` is told of each before it is computed."""
    lattice: LossGrid | None = _whole(variants, USUAL_SIZE)
    for _ in range(MAX_LATTICES):
        if lattice is None:
            return
        spend(lattice)
        for variant in variants:
            variant.add(lattice)
        lattice = _finer(variants, levels, lattice)


def _finer(
    variants: Sequence[RefinedLoss], levels: Sequence[float], last: LossGrid
) -> LossGrid | None:
    """A lattice for the largest VaR that needs a finer one and can have it, if there is any."""
    found = [
        (each.distribution.quantile(level), each.var_error(level))
        for each in variants
        for level in levels
    ]
    for var, error in sorted(found, reverse=True):
        if error <= PRECISION * abs(var) or var > last.top:
            continue
        low = min(each.bounds.lower(LOG_ODDS + DAMPING, last.step) for each in variants)
        top = min(max(var + (var - low) / 2 + 8 * error + 64 * last.step, 0), last.top)
        is_whole = not last.damping and 2 * (top - low) >= last.size * last.step
        width = last.size * last.step if is_whole else 2 * (top - low)
        # A VaR that is lost in the rounding says nothing of the step that it needs.
        wanted = width / last.step * error / (PRECISION * abs(var)) if abs(var) > 8 * error else 0
        size = min(max(_power_of_two(1.25 * wanted), USUAL_SIZE), _max_size(variants))
        lattice = _whole(variants, size) if is_whole else _damped(variants, low, top, size)
        if lattice and (lattice.is_exact or lattice.step < 0.7 * last.step):
            return lattice
    return None


def _whole(variants: Sequence[RefinedLoss], size: int) -> LossGrid:
    """A lattice beyond which next to no probability lies."""

    def ends(step: float) -> tuple[float, float]:
        low = min(each.bounds.lower(LOG_ODDS, step) for each in variants)
        return low, max(each.bounds.upper(LOG_ODDS, step) for each in variants)

    low, high = ends(0)
    if high <= low:
        return LossGrid(1.0, 2, 0, True)
    if exact := _exact(variants, low, high - low, np.inf):
        return exact
    # Rounding widens the loss, and the more so the longer the step.
    step = 0.0
    while high - low > (size - 2) * step:
        step = 1.02 * (high - low) / (size - 2)
        low, high = ends(step)
    return LossGrid(step, size, math.floor(low / step), False)


def _damped(variants: Sequence[RefinedLoss], low: float, top: float, size: int) -> LossGrid | None:
    """A lattice for the losses from `low` to `top`. None if smaller losses would wrap around into
    it, which the damping magnifies.
    """
    width = 2 * (top - low)
    step = width / (size - 2)
    lattice = _exact(variants, low, width, top) or LossGrid(
        step, size, math.floor(low / step), False, top
    )
    slope, noise = 1.1 * lattice.damping / lattice.step, lattice.step * (not lattice.is_exact)
    reached = min(each.bounds.lower(LOG_ODDS + DAMPING - 2, noise, slope) for each in variants)
    return lattice if reached >= lattice.origin * lattice.step else None


def _exact(
    variants: Sequence[RefinedLoss], low: float, width: float, top: float
) -> LossGrid | None:
    """A lattice on the losses' common unit, if they have one that is large enough."""
    if not all(each.atoms.is_exact for each in variants):
        return None
    losses = np.concatenate([each.atoms.loss for each in variants])
    if top < np.inf and (losses[np.abs(losses) <= width] != 0).any():
        losses = losses[np.abs(losses) <= width]
    unit = common_unit(losses)
    if unit is None or width / unit + 2 > _max_size(variants):
        return None
    return LossGrid(unit, _power_of_two(width / unit + 2), math.floor(low / unit), True, top)


def _max_size(variants: Sequence[RefinedLoss]) -> int:
    sectors = _power_of_two(max(each.intensities.sector_count for each in variants))
    return min(max(MAX_POINTS // sectors, USUAL_SIZE), MAX_SIZE)


def _power_of_two(least: float) -> int:
    return 1 << max(math.ceil(least) - 1, 1).bit_length()
