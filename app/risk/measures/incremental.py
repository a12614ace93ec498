"""The change in VaR and shortfall between two portfolios, on the same scenarios and random numbers.

Each VaR is a point of a loss grid or one path's loss, so rounding or sampling noise can swamp a
small difference. A small change is therefore read from the quantiles around the confidence level.
"""

import math
from dataclasses import dataclass
from enum import auto

import numpy as np

from app.core.choices import Choice
from app.risk.measures.distribution import Discrete, Distribution, Sample
from app.risk.measures.tail_risk import Interval, mean_margins, tail_risk
from app.risk.numerics.arrays import Floats

NOISY_STEPS, RESOLVED_STEPS = 10, 200
"""Sizes of a change in VaR, in steps of the loss grid. Below `NOISY_STEPS`, rounding may dominate
the change. From `RESOLVED_STEPS` on, rounding is negligible.
"""
WINDOW = 1.5, 0.573
"""A simulated change in VaR is averaged over the quantiles whose tail probability lies between
these multiples of 1 − confidence. For an exponential tail, that average equals VaR.
"""


class VarReading(Choice):
    """How a change in VaR was read from the two loss distributions."""

    PLAIN = auto()
    """The difference of the two VaRs."""
    COARSE = auto()
    """The difference of the two VaRs, where it is under 10 steps of the loss grid, so that rounding
    may dominate it.
    """
    INTERPOLATED = auto()
    """The difference of the two VaRs, after each was interpolated between points of the loss
    grid."""
    AVERAGED = auto()
    """The mean difference of the simulated quantiles in a band around the confidence level."""


@dataclass(frozen=True)
class VarChange:
    """A change in VaR, how it was read, and its 95% confidence interval if it was simulated."""

    value: float
    reading: VarReading = VarReading.PLAIN
    interval: Interval | None = None


def var_change(before: Distribution, after: Distribution, level: float, step: float) -> VarChange:
    """The change in VaR from `before` to `after`, smoothed where rounding or noise would swamp it.

    `step` is the spacing of the grid to which losses were rounded, or 0 if they were not.
    """
    if isinstance(before, Sample) and isinstance(after, Sample):
        return _simulated_change(before, after, level)
    old, new = before.quantile(level), after.quantile(level)
    if abs(new - old) >= RESOLVED_STEPS * step:
        return VarChange(new - old)
    start, end = (_between_points(each, level, step) for each in (before, after))
    if start is not None and end is not None:
        return VarChange(end - start, VarReading.INTERPOLATED)
    is_coarse = abs(new - old) < NOISY_STEPS * step and (old or new)
    return VarChange(new - old, VarReading.COARSE if is_coarse else VarReading.PLAIN)


def shortfall_change_interval(
    before: Distribution, after: Distribution, level: float
) -> Interval | None:
    """The 95% confidence interval of the change in expected shortfall; None unless both are
    sampled."""
    changes = _shortfall_changes(before, after, level)
    return None if changes is None else _interval(changes)


def _shortfall_changes(before: Distribution, after: Distribution, level: float) -> Floats | None:
    """Independent estimates of the change in expected shortfall, whose spread is its sampling
    error.

    There is one for each path or independent subsample. None unless both distributions are sampled.
    """
    old_var, new_var = before.quantile(level), after.quantile(level)
    old, new = before.tail_draws(old_var), after.tail_draws(new_var)
    if old is None or new is None:
        return None
    return new_var - old_var + (new.excess - old.excess) / (1 - level)


def _interval(draws: Floats) -> Interval:
    """The 95% confidence interval of the mean of independent draws."""
    below, above = mean_margins(draws)
    return float(draws.mean()) - below, float(draws.mean()) + above


def _between_points(distribution: Distribution, level: float, step: float) -> float | None:
    """The interpolated quantile of a distribution on a grid, with each point's probability spread
    evenly over one `step`.

    Returns None if the grid is uneven there, or nearby probabilities differ by over a factor of
    two.
    """
    if not isinstance(distribution, Discrete):
        return None
    at = int(np.searchsorted(distribution.losses, distribution.quantile(level)))
    if not 2 <= at < len(distribution.losses) - 1:
        return None
    masses = -np.diff(distribution.tail[at - 2 : at + 2])
    gaps = np.diff(distribution.losses[at - 1 : at + 2])
    if masses.max() > 2 * masses.min() or gaps.max() > 1.001 * min(step, gaps.min()):
        return None
    beyond = (1 - level - distribution.tail[at]) / masses[1]
    return float(distribution.losses[at] + gaps[0] * (0.5 - beyond))


def _simulated_change(before: Sample, after: Sample, level: float) -> VarChange:
    """The change in VaR between two samples that were drawn from the same random numbers.

    To reduce noise, it averages the change over a band of quantiles around `level`. It takes the
    plain difference of the VaRs instead if that is over five times its margin of error, if many
    paths tie at VaR, or if the quantiles jump within the band.
    """
    old, new = (tail_risk(each, level, float(each.losses[-1])) for each in (before, after))
    assert old.var_interval
    assert new.var_interval
    plain = new.var - old.var
    below = math.hypot(new.var - new.var_interval[0], old.var_interval[1] - old.var)
    above = math.hypot(new.var_interval[1] - new.var, old.var - old.var_interval[0])
    wide, narrow = ((1 - level) * end for end in WINDOW)
    heaviest_atom = max(
        float(each.ratios[each.path_losses == risk.var].sum()) / len(each.ratios)
        for each, risk in ((before, old), (after, new))
    )
    if wide < 1 and heaviest_atom < 0.2 * (wide - narrow) and abs(plain) < 5 * max(below, above):
        outer, inner = (_shortfall_changes(before, after, 1 - tail) for tail in (wide, narrow))
        assert outer is not None
        assert inner is not None
        draws = (wide * outer - narrow * inner) / (wide - narrow)
        # Equal draws mean that no path in the window changed. A mean far from the plain change
        # means that the window holds a jump of the quantile which the level itself does not.
        if np.ptp(draws) > 0 and plain - below <= draws.mean() <= plain + above:
            return VarChange(float(draws.mean()), VarReading.AVERAGED, _interval(draws))
    return VarChange(plain, VarReading.PLAIN, (plain - below, plain + above))
