"""The Aalen-Johansen estimator: the product of the one-day transition matrices of all days with a
move.

It uses exact dates, and obligors that are withdrawn or arrive midway, and does not take the rates
to be constant. A window of several horizons is cut into periods that are laid on top of each other,
so that the obligors of every period are at risk together.

See Aalen and Johansen (1978), "An empirical transition matrix for non-homogeneous Markov chains
based on censored observations".
"""

import numpy as np

from app.risk.history.estimators.duration import move_counts, years_held
from app.risk.history.estimators.estimate import TransitionEstimate
from app.risk.history.observations import CENSORED, Spells, check_size
from app.risk.numerics.arrays import Floats, Ints

TICKS_PER_MONTH = 256
"""The resolution to which a time within a period is rounded. It keeps days apart, and lets the same
day of different years coincide."""


def aalen_johansen_estimate(spells: Spells, bounds: Floats, horizon: float) -> TransitionEstimate:
    """The Aalen-Johansen transition matrix for `horizon` years, with its variance.

    `bounds` are the times, in months, that cut the window into periods of that length. The last may
    lie beyond the window.
    """
    steps, at_risk = _steps(spells, bounds)
    identity = np.eye(steps.shape[-1])[None]
    before = _running_products(np.concatenate([identity, steps]))
    backwards = np.concatenate([identity, steps[::-1].mT])
    after = _running_products(backwards)[:-1][::-1].mT.copy()

    # Greenwood's variance: each row of each step is a multinomial draw of those at risk.
    spread = (steps @ after**2 - (steps @ after) ** 2) / at_risk[:, :, None]
    variance = (before[:-1] ** 2 @ spread).sum(axis=0)
    matrix = np.clip(before[-1, :-1], 0.0, 1.0)
    return TransitionEstimate(
        matrix, move_counts(spells), years_held(spells) / horizon, variance[:-1]
    )


def _running_products(matrices: Floats) -> Floats:
    """The cumulative matrix products A, AB, ABC and so on. Recursive halving keeps the loops in
    NumPy."""
    products = matrices.copy()
    if len(matrices) > 1:
        products[1::2] = _running_products(matrices[:-1:2] @ matrices[1::2])
        products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products


def _steps(spells: Spells, bounds: Floats) -> tuple[Floats, Floats]:
    """The factors of the Aalen-Johansen product, with all periods laid on top of each other. For
    each time within the period at which a rating changes, it gives the square transition matrix of
    that instant, and the number of obligors at risk in each state (at least 1).
    """
    states = len(spells.ratings) + 1
    ticks = TICKS_PER_MONTH * round(bounds[1] - bounds[0])
    first_period, entry = _phases(spells.start, bounds, ticks)
    last_period, departure = _phases(spells.end, bounds, ticks)
    moved = spells.destination != CENSORED
    passed = np.cumsum(np.bincount(departure[moved], minlength=ticks + 1) > 0)
    moments, moment = int(passed[-1]), passed[departure[moved]] - 1
    check_size((moments, states, states))

    def reaching(phases: Ints) -> Ints:
        """For each time at which a rating changes, and each rating: the number of spells (stays in
        that rating) whose offset in `phases` is at or after that time. `phases` holds each spell's
        start, or each spell's end, as an offset into its period.
        """
        cells = passed[phases] * states + spells.origin
        tally = np.bincount(cells, minlength=(moments + 1) * states)
        return tally.reshape(-1, states)[::-1].cumsum(axis=0)[::-1][1:]

    laps = np.bincount(spells.origin, last_period - first_period, states)
    at_risk = np.maximum(laps + reaching(departure) - reaching(entry), 1.0)
    cells = (moment * states + spells.origin[moved]) * states + spells.destination[moved]
    moves = np.bincount(cells, minlength=moments * states**2).reshape(-1, states, states)
    steps = moves / at_risk[:, :, None]
    steps[:, range(states), range(states)] = 1 - moves.sum(axis=2) / at_risk
    return steps, at_risk


def _phases(times: Floats, bounds: Floats, ticks: int) -> tuple[Ints, Ints]:
    """For each time, the index of its period and its offset into that period. The offset is rounded
    to a whole number from 0 to `ticks`, which stands for the period's end.

    A time on a boundary belongs to the period that ends there, except on the first boundary.
    """
    period = np.maximum(np.searchsorted(bounds, times) - 1, 0)
    share = (times - bounds[period]) / np.diff(bounds)[period]
    return period, np.rint(ticks * share).astype(np.int64)
