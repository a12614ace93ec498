"""The ranges of simulated losses over which contributions to VaR and shortfall are averaged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from app.risk.measures.distribution import Sample
from app.risk.measures.tail_risk import tail_risk
from app.risk.numerics.arrays import Floats, inlined

NARROWEST, WIDEST = 0.0025, 0.1
"""Limits on how far from VaR a loss counts as being at VaR, as fractions of it."""
LUMP = 0.02
"""Near VaR, a single loss is a lump if this fraction of the paths have it, and far more than have
the usual loss there."""
_TIE = 1e-10
"""Losses that differ by less than this fraction differ only by rounding."""


class Window(NamedTuple):
    """The losses from `low` to `high`, of which those below `full` count only in part."""

    low: float
    full: float
    high: float
    fraction: float = 1.0
    """The weight of the losses between `low` and `full`. Where many paths tie at VaR, only this
    fraction of them belongs to the shortfall."""


@inlined
def inside(loss: float, low: float, full: float, high: float, fraction: float) -> float:
    """The weight of a loss in the `Window` with these fields."""
    return (fraction if loss < full else 1.0) if (loss >= low) & (loss <= high) else 0.0


@dataclass(frozen=True)
class TailWindows:
    """A window for each level's VaR, one for each level's shortfall, and then some *checks*.

    A check is another window that could as well stand for a VaR: one of another width, or one at
    an end of VaR's interval. How far contributions differ there counts towards their error.
    """

    bounds: Floats
    """A row with the fields of each `Window`."""
    tails: Floats
    """One less each confidence level."""
    checked: list[int]
    """For each check, the index of its level."""
    effective_paths: Floats
    """For each VaR and shortfall, how many equally likely paths would tell as much as its own."""

    @classmethod
    def of(cls, sample: Sample, levels: Sequence[float]) -> Self:
        at_var, beyond, checks, checked = [], [], [], []
        for index, level in enumerate(levels):
            risk = tail_risk(sample, level)
            assert risk.var_interval is not None
            var, tie = risk.var, _TIE * (abs(risk.var) + sample.standard_deviation) + 1e-300
            wide = np.array(_margins(sample, level, var))
            narrow = np.minimum(wide, NARROWEST * abs(var))
            # Each lump is a different set of defaults, so its neighbours say little about it.
            is_lumpy = _is_lumpy(sample, _band(var, wide + tie), tie)
            margins, other = (narrow, wide) if is_lumpy else (wide, wide / 2)
            at_var.append(band := _band(var, margins + tie))
            beyond.append(_beyond(sample, level, var, tie))
            ends = [end for end in risk.var_interval if not band.low <= end <= band.high]
            checks += [_band(var, other + tie), *(_band(end, margins + tie) for end in ends)]
            checked += [index] * (1 + len(ends))
        paths = np.array([_effective_paths(sample, window) for window in at_var + beyond])
        return cls(np.array(at_var + beyond + checks), 1 - np.array(levels), checked, paths)

    def __len__(self) -> int:
        return len(self.bounds)


def _band(centre: float, margins: Floats) -> Window:
    low = centre - margins[0]
    return Window(low, low, centre + margins[1])


def _effective_paths(sample: Sample, window: Window) -> float:
    losses = sample.path_losses
    ratios = sample.ratios[(losses >= window.low) & (losses <= window.high)]
    return float(ratios.sum() ** 2 / (ratios @ ratios))


def _is_lumpy(sample: Sample, band: Window, tie: float) -> bool:
    """Whether a few single losses hold much of the band, as in a book of few names."""
    losses = sample.path_losses
    losses = np.sort(losses[(losses >= band.low) & (losses <= band.high)])
    counts = np.diff(np.flatnonzero(np.diff(losses, prepend=-np.inf, append=np.inf) > tie))
    return bool(counts.max() > max(LUMP * len(losses), 4 * np.median(counts)))


def _margins(sample: Sample, level: float, var: float) -> tuple[float, float]:
    """How far below and above VaR a loss counts as being at VaR.

    The band holds up to n^0.8 of the n paths, the rate at which a kernel estimate's bias and noise
    shrink alike. It stays where the tail's probability is within a factor of 1.5 of the level's.
    """
    distances = np.abs(sample.path_losses - var)
    wanted = int(len(distances) ** 0.8) - 1
    reach = np.partition(distances, wanted)[wanted]
    reach = float(np.clip(reach, NARROWEST * abs(var), WIDEST * abs(var)))
    low, high = (sample.quantile(max(1 - (1 - level) * each, 1e-9)) for each in (1.5, 1 / 1.5))
    return min(reach, var - low), min(reach, high - var)


def _beyond(sample: Sample, level: float, var: float, tie: float) -> Window:
    above = sample.survival(var + tie)
    tied = sample.survival(var - tie) - above
    fraction = np.clip((1 - level - above) / max(tied, 1e-300), 0, 1)
    return Window(var - tie, var + tie, np.inf, float(fraction))
