"""Compiled loops that say what happens to the obligors that a simulation hits, and what they lose.

Each step is a tight loop over a list of hits: which event it is and in which month, then which
positions are still at risk, their exposures in that month, and their LGDs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation.random_lgds import TABLE_BITS
from app.risk.engines.simulation.random_numbers import (
    Keys,
    random_bits,
    standard_beta,
    stream,
    uniform,
)
from app.risk.numerics.arrays import Floats, Ints, inlined, kernel
from app.risk.portfolio.exposure import Exposures, fill_exposures

NO_DEFAULT = 2**30
"""The month of a hit that is no default. It comes after the end of every position."""
_FIRST_HIT_STREAM = 2**40
"""Lower numbers of a path's random stream are kept for the jumps."""


class Loans(NamedTuple):
    """The positions of the obligors that are drawn one by one, each obligor's longest first."""

    first: Ints
    """For each obligor that is drawn (a member), the index of its first position."""
    exposures: Exposures
    is_constant: bool
    """Whether no exposure changes. `mean` and `deviation` then already include the exposure."""
    next_months: Ints
    """For how long the same obligor's next position is at risk, or 0 if it has no other."""
    mean: Floats
    """The mean loss in default, for a unit of exposure."""
    deviation: Floats
    """The standard deviation of that loss, negative for a hedge. It and the fields below, which are
    those of `LgdDraws`, are empty if no LGD is random.
    """
    table: Ints
    values: NDArray[np.float32]
    alpha: Floats
    beta: Floats


@inlined
def _hit_bits(key: np.uint64, member: int) -> np.uint64:
    """The random bits that decide one hit's event, and that seed its LGDs."""
    return random_bits(key + stream(_FIRST_HIT_STREAM + member))


@kernel
def pick_events(
    ladders: Floats,
    column: Ints,
    bound: Floats,
    times: Floats,
    keys: Keys,
    path: Ints,
    member: Ints,
) -> tuple[Ints, Ints]:
    """Draw each hit's rung on its ladder and, for a default, its month.

    A *ladder* is a column of `ladders` (rungs, columns): the cumulative probabilities of default up
    to each date, and then of each rating move. A hit was drawn with the probability `bound`. Where
    that is above its ladder's top, the hit may get the rung after the last: nothing happens to it.
    `times` has 0 and the dates in months. Defaults fall evenly between those.
    """
    count, (rungs, columns), dates = len(path), ladders.shape, len(times) - 1
    rung, month = np.zeros(count, np.int64), np.empty(count, np.int64)
    target, flat = np.empty(count), ladders.ravel()
    for hit in range(count):
        target[hit] = bound[hit] * uniform(_hit_bits(keys[np.uint64(path[hit])], member[hit]))
    # A binary search that takes each step for all hits, so that no step waits for the last.
    left = rungs + 1
    while left > 1:
        half = left >> 1
        for hit in range(count):
            below = flat[np.uint64((rung[hit] + half - 1) * columns + column[hit])]
            rung[hit] += half * (below <= target[hit])
        left -= half
    last = np.int64(np.ceil(times[-1] - 1e-6)) - 1
    for hit in range(count):
        date = min(rung[hit], dates - 1)
        high = flat[np.uint64(date * columns + column[hit])]
        low = flat[np.uint64(max(date - 1, 0) * columns + column[hit])] * (date > 0)
        start, end = times[np.uint64(date)], times[np.uint64(date + 1)]
        share = min((target[hit] - low) / (high - low + 1e-300), 1.0)
        drawn = min(np.int64(start + share * (end - start)), last)
        month[hit] = drawn if rung[hit] < dates else NO_DEFAULT
    return rung, month


@kernel
def cell_columns(group: Ints, chances: Floats, path: Ints, member: Ints) -> tuple[Ints, Floats]:
    """Each hit's index in the flattened `chances` (groups, paths), and the value there."""
    column, bound, flat = np.empty(len(path), np.int64), np.empty(len(path)), chances.ravel()
    for hit in range(len(path)):
        column[hit] = at = group[np.uint64(member[hit])] * chances.shape[1] + path[hit]
        bound[hit] = flat[np.uint64(at)]
    return column, bound


@kernel
def fixed_losses(amounts: Floats, member: Ints, rung: Ints) -> Floats:
    """Each hit's loss from `amounts`, which is by (member, rung)."""
    losses, flat, width = np.empty(len(member)), amounts.ravel(), amounts.shape[1]
    for hit in range(len(member)):
        losses[hit] = flat[np.uint64(member[hit] * width + rung[hit])]
    return losses


@kernel
def add_default_losses(
    loans: Loans, keys: Keys, path: Ints, member: Ints, month: Ints, losses: Floats
) -> None:
    """Add to each hit's loss what its positions lose by a default in its `month`.

    It takes the first position of every hit, then the second of those that have one, and so on.
    """
    hit, loan = np.empty(len(path), np.int64), np.empty(len(path), np.int64)
    first, months, next_months = loans.first, loans.exposures.months, loans.next_months
    count = np.uint64(0)
    for each in range(len(path)):
        at = first[np.uint64(member[each])]
        hit[count], loan[count] = each, at
        count += np.uint64(months[np.uint64(at)] > month[each])
    state, lost = np.empty(count, np.uint64), np.empty(count)
    time, exposure = np.empty(count), np.empty(count)
    if len(loans.table):
        for index in range(count):
            owner = np.uint64(hit[index])
            state[index] = _hit_bits(keys[np.uint64(path[owner])], member[owner])
    while count:
        _unit_losses(loans, loan[:count], state, lost)
        if not loans.is_constant:
            for index in range(count):
                time[index] = month[np.uint64(hit[index])] + 0.5
            fill_exposures(loans.exposures, loan[:count], time, exposure)
            for index in range(count):
                lost[index] *= exposure[index]
        kept = np.uint64(0)
        for index in range(count):
            owner, place = np.uint64(hit[index]), loan[index]
            losses[owner] += lost[index]
            hit[kept], loan[kept], state[kept] = owner, place + 1, state[index] + stream(1)
            kept += np.uint64(next_months[np.uint64(place)] > month[owner])
        count = kept


@kernel
def _unit_losses(loans: Loans, loan: Ints, state: Keys, lost: Floats) -> None:
    """Write each listed position's loss for a unit of exposure, drawn from its `state`."""
    mean, deviation, table, values = loans.mean, loans.deviation, loans.table, loans.values
    if not len(table):
        for index in range(len(loan)):
            lost[index] = mean[np.uint64(loan[index])]
        return
    lowest = 0
    for index in range(len(loan)):
        at, pick = np.uint64(loan[index]), random_bits(state[index]) >> np.uint64(64 - TABLE_BITS)
        lost[index] = mean[at] + deviation[at] * values[np.uint64(max(table[at], 0)) + pick]
        lowest = min(lowest, table[at])
    for index in range(len(loan) if lowest < 0 else 0):
        at = np.uint64(loan[index])
        if table[at] < 0:
            drawn = standard_beta(loans.alpha[at], loans.beta[at], random_bits(state[index]))
            lost[index] += deviation[at] * drawn


@kernel
def add_by_path(path: Ints, losses: Floats, totals: Floats) -> None:
    """Add each hit's loss to its path's total."""
    for hit in range(len(path)):
        totals[np.uint64(path[hit])] += losses[hit]


@kernel
def add_amounts(path: Ints, member: Ints, amounts: Floats, totals: Floats) -> None:
    """Add to each hit's path its member's amount, where that is all that a member can lose."""
    for hit in range(len(path)):
        totals[np.uint64(path[hit])] += amounts[np.uint64(member[hit])]
