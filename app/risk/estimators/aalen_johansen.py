"""The Aalen-Johansen estimator: the product of the cohort matrices of all days with a move.

It uses exact dates and those who are withdrawn or arrive midway, and does not take the rates to be
constant. A window of several horizons is cut into periods that are laid on top of each other, so
that the obligors of every period are at risk together.
"""

import numpy as np

from app.risk.arrays import Floats, Ints
from app.risk.estimators.duration import move_counts, years_held
from app.risk.estimators.estimate import Estimate
from app.risk.history import CENSORED, Spells, check_size


def aalen_johansen_estimate(spells: Spells, bounds: Floats, horizon: float) -> Estimate:
    """`bounds` are the times that cut the window into periods; the last may lie beyond it."""
    steps, at_risk = _steps(spells, bounds)
    states = steps.shape[-1]
    remaining = np.empty_like(steps)
    product = np.eye(states)
    for index in reversed(range(len(steps))):
        remaining[index] = product
        product = steps[index] @ product

    # Greenwood's variance: each row of each step is a multinomial draw of those at risk.
    variance, elapsed = np.zeros((states, states)), np.eye(states)
    for step, after, obligors in zip(steps, remaining, at_risk, strict=True):
        variance += (elapsed**2 / obligors) @ (step @ after**2 - (step @ after) ** 2)
        elapsed = elapsed @ step
    matrix = np.clip(product[:-1], 0.0, 1.0)
    return Estimate(matrix, move_counts(spells), years_held(spells) / horizon, variance[:-1])


def _steps(spells: Spells, bounds: Floats) -> tuple[Floats, Floats]:
    """Each moment's square matrix, and the number then at risk in each state (at least one)."""
    states = len(spells.ratings) + 1
    first_period, entry = _phases(spells.start, bounds)
    last_period, departure = _phases(spells.end, bounds)
    moved = spells.destination != CENSORED
    moments, moment = np.unique(departure[moved], return_inverse=True)
    check_size((len(moments), states, states))

    def reaching(phases: Floats) -> Ints:
        """Shape (moments, states): how many of the spells' phases are at or after each moment."""
        passed = np.searchsorted(moments, phases, side="right")
        tally = np.bincount(passed * states + spells.origin, minlength=(len(moments) + 1) * states)
        return tally.reshape(-1, states)[::-1].cumsum(axis=0)[::-1][1:]

    laps = np.bincount(spells.origin, last_period - first_period, states)
    at_risk = np.maximum(laps + reaching(departure) - reaching(entry), 1.0)
    cells = (moment * states + spells.origin[moved]) * states + spells.destination[moved]
    moves = np.bincount(cells, minlength=len(moments) * states**2).reshape(-1, states, states)
    steps = moves / at_risk[:, :, None]
    steps[:, range(states), range(states)] = 1 - moves.sum(axis=2) / at_risk
    return steps, at_risk


def _phases(times: Floats, bounds: Floats) -> tuple[Ints, Floats]:
    """Each time's period, and how far through it lies. A bound ends a period, save the first."""
    period = np.maximum(np.searchsorted(bounds, times) - 1, 0)
    # Rounded, so that the same day of different years is the same moment.
    return period, np.round((times - bounds[period]) / np.diff(bounds)[period], 9)
