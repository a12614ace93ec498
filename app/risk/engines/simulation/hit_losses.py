"""Compiled loops that say what happens to the obligors that a simulation hits, and what they lose.

Each step is a tight loop over a list of hits: which event it is and in which month, then which
positions are still at risk, their exposures in that month, and their LGDs.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import float32, int64
from numba.extending import intrinsic
from numpy.typing import NDArray

from app.risk.engines.simulation.random_lgds import EXACT, TABLE_BITS
from app.risk.engines.simulation.random_numbers import (
    Keys,
    random_bits,
    standard_beta,
    stream,
)
from app.risk.numerics.arrays import Floats, Ints, inlined, kernel
from app.risk.portfolio.exposure import Exposures, fill_exposures

_FIRST_HIT_STREAM = 2**40
"""Lower numbers of a path's random stream are kept for the jumps."""
_AT_A_GLANCE = 8
_TICK_BITS = 16
"""Times are counted in ticks, of which a month has two to this power."""

Ladders = NDArray[np.float32]


class EventRules(NamedTuple):
    """What the rungs of a ladder mean for the obligors that are drawn one by one, the members."""

    group: Ints
    """Each member's cell or, if it is thinned, its bucket."""
    ticks: Ints
    """Zero, and the dates of the rungs of default."""
    amounts: Floats
    """The members' fixed losses, with a column for default, one for each rating of a migration
    loss, and a last one of zeros. It has no rows if every loss comes from `Loans`.
    """

    @classmethod
    def of(cls, group: Ints, months: Floats, amounts: Floats) -> "EventRules":
        return cls(group, np.rint(months * 2**_TICK_BITS).astype(np.int64), amounts)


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


@intrinsic
def _count_below(context: Any, values: Any, start: Any, target: Any) -> Any:
    """How many of the `_AT_A_GLANCE` values from `start` on are at most `target`.

    It is one vector comparison, which numba would not find by itself.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(values)(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.FloatType(), _AT_A_GLANCE)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        targets = vector(None)
        for lane in range(_AT_A_GLANCE):
            targets = builder.insert_element(targets, arguments[2], ir.IntType(32)(lane))
        below = builder.fcmp_ordered("<=", builder.load(address, align=4, typ=vector), targets)
        bits = builder.bitcast(below, ir.IntType(_AT_A_GLANCE))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return int64(values, int64, float32), emit


@kernel
def stack_ladders(outcomes: Floats, ratings: Ints, chances: Floats, is_bound: bool) -> Ladders:
    """The probabilities of the events given a hit, of shape (cells × paths, rungs or more).

    A row is a *ladder*: it adds up default by each date, and then each rating move. `outcomes` has
    shape (dates, cells, states, paths). `ratings` has each cell's own rating, and is empty without
    migration. `chances` is the probability of a hit by (cell, path). It is an upper bound that is
    given, if `is_bound`, and is otherwise filled in here.
    """
    dates, cells, states, paths = outcomes.shape
    rungs = dates + states - 1
    ladders = np.full((cells * paths, -(-rungs // _AT_A_GLANCE) * _AT_A_GLANCE), 2, np.float32)
    steps, scale = np.empty((rungs, paths)), np.empty(paths)
    for cell in range(cells):
        for rung in range(rungs):
            if rung < dates:
                for path in range(paths):
                    steps[rung, path] = outcomes[rung, cell, states - 1, path]
            else:
                moves = outcomes[dates - 1, cell, rung - dates]
                counts = 0.0 if rung - dates == ratings[cell] else 1.0
                for path in range(paths):
                    steps[rung, path] = steps[rung - 1, path] + counts * moves[path]
        for path in range(0 if is_bound else paths):
            chances[cell, path] = steps[rungs - 1, path]
        for path in range(paths):
            scale[path] = 1 / (chances[cell, path] + 1e-300)
        for path in range(paths):
            row = np.uint64(cell * paths + path)
            for rung in range(rungs):
                ladders[row, rung] = steps[rung, path] * scale[path]
    return ladders


@inlined
def _seed(key: np.uint64, member: int) -> np.int64:
    """The random bits of one hit. The lowest 24 pick its event, the highest 32 its month."""
    return np.int64(random_bits(key + stream(_FIRST_HIT_STREAM + member)))


@kernel
def pick_events(
    ladders: Ladders, row: Ints, rules: EventRules, keys: Keys, path: Ints, member: Ints
) -> tuple[Ints, Floats, Ints]:
    """Draw each hit's rung on its ladder. Also returns its fixed loss, and which hits are defaults.

    A hit's ladder is `row[hit]` or, if `row` is empty, that of its group on its path. A thinned hit
    may pass the top of its ladder, and then nothing happens to it. Without any ladders every hit is
    a default.
    """
    count, paths, width, flat = len(path), len(keys), ladders.shape[1], ladders.ravel()
    if not (len(ladders) or len(rules.amounts)):
        return np.zeros(count, np.int64), np.zeros(count), np.arange(count)
    rung, losses, default = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    group, amounts, columns = rules.group, rules.amounts.ravel(), rules.amounts.shape[1]
    last_date, defaults = len(rules.ticks) - 2, np.uint64(0)
    for hit in range(count):
        at, who = path[hit], member[hit]
        start = width * (row[hit] if len(row) else group[np.uint64(who)] * paths + at)
        bits = np.int32(_seed(keys[np.uint64(at)], who) & (2**24 - 1))
        target, found = np.float32(bits) * np.float32(2.0**-24), 0
        if width == _AT_A_GLANCE:
            found = _count_below(flat, start, target)
        else:
            for passed in range(0, width, _AT_A_GLANCE):
                found += _count_below(flat, start + passed, target)
        rung[hit], default[defaults] = found, hit
        defaults += np.uint64(found <= last_date)
        column = who * columns + max(found - last_date, 0)
        losses[hit] = amounts[np.uint64(column)] if len(amounts) else 0.0
    return rung, losses, default[:defaults]


@kernel
def add_default_losses(
    loans: Loans,
    ticks: Ints,
    keys: Keys,
    path: Ints,
    member: Ints,
    rung: Ints,
    default: Ints,
    losses: Floats,
) -> Ints:
    """Draw the month of each hit that `default` lists, and add what its positions lose then.

    Defaults fall evenly between two dates, which `ticks` has. Returns the months. It takes the first
    position of every default, then the second of those that have one, and so on, so that the
    processor has no branch to guess.
    """
    size, count = len(default), np.uint64(0)
    month, seed, total = np.empty(size, np.int64), np.empty(size, np.uint64), np.zeros(size)
    owner, loan = np.empty(size, np.uint64), np.empty(size, np.int64)
    first, months, next_months = loans.first, loans.exposures.months, loans.next_months
    for index in range(size):
        hit = np.uint64(default[index])
        seed[index] = bits = np.uint64(_seed(keys[np.uint64(path[hit])], member[hit]))
        start, end = ticks[np.uint64(rung[hit])], ticks[np.uint64(rung[hit] + 1)]
        tick = start + (np.int64(bits >> np.uint64(32)) * (end - start) >> 32)
        month[index] = when = tick >> _TICK_BITS
        owner[count], loan[count] = index, first[np.uint64(member[hit])]
        count += np.uint64(months[np.uint64(loan[count])] > when)

    time, exposure, nth = np.empty(size), np.ones(size), 0
    while count:
        if not loans.is_constant:
            for index in range(count):
                time[index] = month[owner[index]] + 0.5
            fill_exposures(loans.exposures, loan[:count], time, exposure)
        nth += 1
        _add_round(loans, loan[:count], owner, exposure, seed, stream(nth), total)
        kept = np.uint64(0)
        for index in range(count):
            who, at = owner[index], loan[index]
            owner[kept], loan[kept] = who, at + 1
            kept += np.uint64(next_months[np.uint64(at)] > month[who])
        count = kept
    for index in range(size):
        losses[np.uint64(default[index])] += total[index]
    return month


@kernel
def _add_round(
    loans: Loans,
    loan: Ints,
    owner: Keys,
    exposure: Floats,
    seed: Keys,
    offset: np.uint64,
    total: Floats,
) -> None:
    """Add each listed position's loss to its owner's total, with an LGD from the owner's seed."""
    mean, deviation, table, values = loans.mean, loans.deviation, loans.table, loans.values
    if not len(table):
        for index in range(len(loan)):
            total[owner[index]] += mean[np.uint64(loan[index])] * exposure[index]
        return
    exact, count = np.empty(len(loan), np.int64), np.uint64(0)
    for index in range(len(loan)):
        who, at = owner[index], np.uint64(loan[index])
        pick = random_bits(seed[who] + offset) >> np.uint64(64 - TABLE_BITS)
        score = values[np.uint64(table[at]) + pick]
        total[who] += (mean[at] + deviation[at] * score) * exposure[index]
        exact[count] = index
        count += np.uint64(table[at] == EXACT)
    for index in exact[:count]:
        who, at = owner[index], np.uint64(loan[index])
        score = standard_beta(loans.alpha[at], loans.beta[at], random_bits(seed[who] + offset))
        total[who] += deviation[at] * score * exposure[index]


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
