"""Exposure at default: how much of each position is outstanding over time, and until when.

With a maturity T, a `linear` loan owes 1 − t/T of today's balance at the time t, and an `annuity`
at the rate r owes ((1+r)ᵀ − (1+r)ᵗ) / ((1+r)ᵀ − 1) of it. The undrawn amount times its credit
conversion factor is added until maturity. Times here are in months, and a default in some month
meets the exposure in the middle of that month.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from app.risk.numerics.arrays import Flags, Floats, Ints, kernel, ranges
from app.risk.numerics.elementary import exp_of_negative
from app.risk.portfolio.positions import Portfolio, Repayment, Side

NEVER = 2**20
"""The number of months for which a position without a maturity is at risk."""
_LINEAR_BELOW = 1e-6
"""An annuity whose ln(1 + r) × T is below this is taken as linear, which it then is to that
precision."""


class Exposures(NamedTuple):
    """The exposures of some positions, as functions of the time t in months.

    Until `months`, a position's exposure is `level` + `slope` × t + `curve` × exp(`offset` + `rate`
    × t), plus the amount of its schedule's last step up to t. It is never negative, even for a
    hedge.
    """

    months: Ints
    """For how many whole months each position is at risk, or `NEVER`."""
    level: Floats
    slope: Floats
    curve: Floats
    offset: Floats
    rate: Floats
    step_start: Ints
    """Offsets into the schedules' steps: position i has those from step_start[i] up to
    step_start[i + 1]. Its first step, if it has any, is at time 0.
    """
    step_time: Floats
    step_amount: Floats

    @property
    def amortises(self) -> Flags:
        """For each position, whether it repays a little in every month."""
        return (self.slope != 0) | (self.curve != 0)

    @property
    def is_constant(self) -> bool:
        """Whether every position's exposure stays at its `level` for as long as it is at risk."""
        return not (len(self.step_time) or self.slope.any() or self.curve.any())

    @property
    def ends(self) -> bool:
        """Whether any position matures, or is repaid by its schedule."""
        return bool((self.months < NEVER).any())

    def change_months(self, horizon: int) -> Ints:
        """Months before `horizon` at whose start some exposure changes. Of the months in which
        loans amortise, only the first is listed.
        """
        changes = np.concatenate([self.months, step_months(self.step_time), self.amortises])
        return np.flatnonzero(np.bincount(np.minimum(changes, horizon))[:horizon])

    def peaks(self) -> Floats:
        """Each position's largest exposure."""
        peaks = self.level + self.curve * np.exp(self.offset) if self.curve.any() else self.level
        if len(self.step_time):
            scheduled, peaks = np.flatnonzero(np.diff(self.step_start)), peaks.copy()
            peaks[scheduled] += np.maximum.reduceat(self.step_amount, self.step_start[scheduled])
        return peaks

    def units(self) -> "Exposures":
        """Exposures of 1, which last as long as these."""
        zeros, no_steps = np.zeros(len(self.months)), np.zeros(0)
        start = np.zeros_like(self.step_start)
        return Exposures(
            self.months, zeros + 1, zeros, zeros, zeros, zeros, start, no_steps, no_steps
        )

    def take(self, position: Ints) -> "Exposures":
        """The exposures of the listed positions, in that order."""
        lengths = np.diff(self.step_start)[position]
        steps = ranges(self.step_start[position], lengths)
        return Exposures(
            self.months[position],
            self.level[position],
            self.slope[position],
            self.curve[position],
            self.offset[position],
            self.rate[position],
            np.append(0, np.cumsum(lengths)),
            self.step_time[steps],
            self.step_amount[steps],
        )

    def at(self, position: Ints, time: Floats) -> Floats:
        """The exposure of each listed position at its `time`, in months, which must come before the
        position ends. `position` indexes this object's arrays.
        """
        found = np.empty(len(position))
        fill_exposures(self, position, time, found)
        return found


def months_at_risk(maturity: Floats, limit: int = NEVER) -> Ints:
    """Maturities in years as whole months, rounded up. Longer or missing ones become `limit`."""
    return np.ceil(np.fmin(maturity * 12 - 1e-6, limit)).clip(1).astype(np.int64)


def signs_of(portfolio: Portfolio, position: Ints) -> Floats:
    """For the positions with these indices: −1 for a hedge, and 1 for any other."""
    return np.where(portfolio.marked("side", Side.SHORT)[position], -1.0, 1.0)


def exposures_of(portfolio: Portfolio, position: Ints) -> Exposures:
    """The exposures of the positions with these indices, in that order."""
    months = months_at_risk(portfolio.column("maturity", position))
    drawn = portfolio.column("exposure", position)
    level = portfolio.column("undrawn", position, 0) * portfolio.column("ccf", position, 0)
    start, time, amount = _steps(portfolio, position, drawn)
    scheduled = np.diff(start) > 0
    if len(time):
        # A schedule that ends at nothing ends the position, unless more can be drawn.
        last = np.maximum(start[1:] - 1, 0)
        repaid = scheduled & (amount[last] == 0) & (level == 0)
        months[repaid] = np.clip(step_months(time[last[repaid]]), 1, months[repaid])
    level += drawn * ~scheduled
    slope, curve, offset, rate = np.zeros((4, len(position)))

    annuity = portfolio.marked("repayment", Repayment.ANNUITY)[position]
    repays = annuity | portfolio.marked("repayment", Repayment.LINEAR)[position]
    repays &= (months < NEVER) & ~scheduled
    if repays.any():
        monthly = np.log1p(portfolio.column("interest_rate", position, 0)) / 12
        annuity &= repays & (np.abs(monthly * months) >= _LINEAR_BELOW)
        linear = repays & ~annuity
        slope[linear] = -drawn[linear] / months[linear]
        # The offset keeps the exponent at or below zero, so that nothing overflows.
        rate[annuity] = monthly[annuity]
        offset = -np.maximum(rate * months, 0)
        first, final = np.exp(offset[annuity]), np.exp((offset + rate * months)[annuity])
        curve[annuity] = drawn[annuity] / (first - final)
        level[annuity] -= curve[annuity] * first
    return Exposures(months, level, slope, curve, offset, rate, start, time, amount)


def step_months(time: Floats) -> Ints:
    """The first month, from 0, in whose middle a schedule's step at this `time` holds."""
    return np.ceil(time - 0.5).astype(np.int64)


def _steps(portfolio: Portfolio, position: Ints, drawn: Floats) -> tuple[Ints, Floats, Floats]:
    """The fields `step_start`, `step_time` and `step_amount` of `Exposures`.

    Each schedule gets a first step with today's exposure, which holds until its own first time.
    """
    if not portfolio.has("schedule"):
        return np.zeros(len(position) + 1, np.int64), np.zeros(0), np.zeros(0)
    schedules = portfolio.positions["schedule"].gather(position)
    given = schedules.list.len().fill_null(0).to_numpy().astype(np.int64)
    pairs = schedules.filter(pl.Series(given > 0)).explode().to_numpy()
    start = np.append(0, np.cumsum(given + (given > 0)))
    time, amount = np.zeros(start[-1]), np.repeat(drawn, np.diff(start))
    if len(pairs):
        later = ranges(start[:-1] + 1, given)
        # Rounding lets a time such as 7/12, as typed, fall on its month.
        time[later], amount[later] = (12 * pairs[:, 0]).round(6), pairs[:, 1]
    return start, time, amount


@kernel
def fill_exposures(exposures: Exposures, position: Ints, time: Floats, out: Floats) -> None:
    """Write what `Exposures.at` returns into `out`."""
    level, slope, curve = exposures.level, exposures.slope, exposures.curve
    offset, rate, start = exposures.offset, exposures.rate, exposures.step_start
    curved = False
    for index in range(len(position)):
        at = np.uint64(position[index])
        out[index] = level[at] + slope[at] * time[index]
        curved |= curve[at] != 0
    if curved:
        growth = np.empty(len(position))
        for index in range(len(position)):
            at = np.uint64(position[index])
            growth[index] = offset[at] + rate[at] * time[index]
        # A loop of its own, which the compiler can vectorise.
        for index in range(len(position)):
            growth[index] = exp_of_negative(growth[index] if growth[index] > -80 else -80.0)
        for index in range(len(position)):
            out[index] += curve[np.uint64(position[index])] * growth[index]
    step_time, step_amount = exposures.step_time, exposures.step_amount
    for index in range(len(position) if len(step_time) else 0):
        step = start[np.uint64(position[index])]
        steps = start[np.uint64(position[index] + 1)] - step
        if steps:
            while steps > 1:
                half = steps >> 1
                step += half * (step_time[np.uint64(step + half)] <= time[index])
                steps -= half
            out[index] += step_amount[np.uint64(step)]
