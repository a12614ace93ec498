"""What the defaults of a simulation lose where LGDs rise with the conditional PD.

It is the counterpart of `hit_losses.default_losses`. A random LGD keeps the α + β of its beta law
around the period's mean, so its shape, and with it its table, is chosen for each default anew.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation.hit_losses import Loans, first_loans
from app.risk.engines.simulation.random_lgds import EXACT, MAX_SHAPE, SHAPE_STEP, TABLE_BITS
from app.risk.engines.simulation.random_numbers import Keys, random_bits, standard_beta, stream
from app.risk.numerics.arrays import Floats, Ints, Singles, inlined, kernel, summing_kernel
from app.risk.numerics.elementary import normal_cdf
from app.risk.portfolio.exposure import fill_exposures
from app.risk.portfolio.frye_jacobs import score_of

_ONE, _LEAST = np.float32(1), np.float32(1e-7)


class LoanCycle(NamedTuple):
    """What `Loans` lack for cyclical LGDs. Their `mean` is then a unit's loss at an LGD of 0, and
    their `deviation` is what an LGD of 1 adds to that.
    """

    shifts: Singles
    by_period: bool
    """This field and the one before are those of `CyclicalLgds`."""
    sizes: Singles
    """Each position's α + β, or 0 if its LGD is fixed. It is empty if all are."""
    starts: Ints
    """The field of `LgdDraws`."""


@summing_kernel
def cyclical_losses(
    loans: Loans,
    cycle: LoanCycle,
    ticks: Ints,
    keys: Keys,
    path: Ints,
    member: Ints,
    date: Ints,
    chance: Singles,
    column: Ints,
) -> Floats:
    """What each default loses. `path` to `chance` are fields of `Defaults`, and `column` picks each
    one's shifts. If it is empty, they are the first.
    """
    month, seed, owner, loan, count = first_loans(loans, ticks, keys, path, member, date)
    size, terms, is_random = len(path), loans.terms, len(cycle.sizes) > 0
    has_columns = len(column) > 0 and cycle.shifts.shape[1] > 1
    score, scale = np.empty(size, np.float32), np.empty(size, np.float32)
    for hit in range(size):
        score[hit] = score_of(chance[hit])
        scale[hit] = _ONE / normal_cdf(score[hit])
    lgd, spare = np.empty(size, np.float32), np.empty(size, np.float32)
    total, time, exposure, nth = np.zeros(size), np.empty(size), np.ones(size), 0
    while count:
        nth, kept = nth + 1, np.uint64(0)
        for index in range(count):
            who = owner[index]
            own_column = np.uint64(column[who]) if has_columns else np.uint64(0)
            lgd[index] = score[who] - cycle.shifts[np.uint64(loan[index]), own_column]
            spare[index] = scale[who]
        for index in range(count):
            lgd[index] = min(normal_cdf(lgd[index]) * spare[index], _ONE)
        if is_random:
            _scatter(loans, cycle, loan[:count], owner, seed, stream(nth), lgd, spare)
        if not loans.is_constant:
            for index in range(count):
                time[index] = month[owner[index]] + 0.5
            fill_exposures(loans.exposures, loan[:count], time, exposure)
        for index in range(count):
            who, at = owner[index], loan[index]
            own = terms[np.uint64(at)]
            total[who] += (own.mean + own.deviation * lgd[index]) * exposure[index]
            owner[kept], loan[kept] = who, at + 1
            kept += np.uint64(own.next_months > month[who])
        count = kept
    return total


@inlined
def _steps(shape: np.float32) -> np.int32:
    """A beta law's α or β as a coordinate on the grid of shapes, or one more than it has."""
    steps = np.float32(1 / SHAPE_STEP) / np.sqrt(shape) + np.float32(0.5)
    return np.int32(max(min(steps, np.float32(MAX_SHAPE + 1)), _ONE))


@kernel
def _scatter(
    loans: Loans,
    cycle: LoanCycle,
    loan: Ints,
    owner: NDArray[np.uint32],
    seed: Keys,
    offset: np.uint64,
    lgd: Singles,
    deviation: Singles,
) -> None:
    """Replace each listed position's mean `lgd` with a draw. `deviation` is overwritten."""
    shape, exact, exacts = np.empty(len(loan), np.int32), np.empty(len(loan) + 1, np.int32), 0
    for index in range(len(loan)):
        deviation[index] = cycle.sizes[np.uint64(loan[index])]
    for index in range(len(loan)):
        mean, size = lgd[index], deviation[index]
        shape[index] = _steps(mean * size) * np.int32(MAX_SHAPE + 2) + _steps((_ONE - mean) * size)
        variance = mean * (_ONE - mean) / (size + _ONE)
        deviation[index] = (
            np.sqrt(variance) if (size > 0) & (variance > _LEAST**2) else np.float32(0)
        )
    for index in range(len(loan)):
        table = loans.terms[np.uint64(loan[index])].table
        start = cycle.starts[np.uint32(shape[index])] if table > EXACT else np.int64(table)
        pick = random_bits(seed[owner[index]] + offset) >> np.uint64(64 - TABLE_BITS)
        lgd[index] += deviation[index] * loans.values[np.uint64(start) + pick]
        exact[exacts] = index
        exacts += (start == EXACT) & (deviation[index] > 0)
    for index in exact[:exacts]:
        mean, size = np.float64(lgd[index]), np.float64(cycle.sizes[loan[index]])
        bits = random_bits(seed[owner[index]] + offset)
        lgd[index] += deviation[index] * standard_beta(mean * size, (1 - mean) * size, bits)
