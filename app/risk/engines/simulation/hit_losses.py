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

from app.risk.engines.simulation.random_lgds import TABLE_BITS
from app.risk.engines.simulation.random_numbers import (
    Keys,
    random_bits,
    standard_beta,
    stream,
)
from app.risk.numerics.arrays import Floats, Ints, kernel
from app.risk.portfolio.exposure import Exposures, fill_exposures

NO_DEFAULT = 2**30
"""The month of a hit that is no default. It comes after the end of every position."""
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
    starts: Ints
    """For each rung, when its defaults start, in ticks. `NO_DEFAULT` months for any other rung."""
    lengths: Ints
    """For each rung, for how many ticks its defaults go on."""

    @classmethod
    def of(cls, group: Ints, times: Floats, others: int) -> "EventRules":
        """`times` has 0 and the dates in months. After their rungs come so many `others`."""
        ticks = np.rint(times * 2**_TICK_BITS).astype(np.int64)
        starts = np.append(ticks[:-1], np.full(others, NO_DEFAULT << _TICK_BITS))
        return cls(group, starts, np.pad(np.diff(ticks), (0, others)))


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


@kernel
def pick_events(
    ladders: Ladders, row: Ints, rules: EventRules, keys: Keys, path: Ints, member: Ints
) -> tuple[Ints, Ints, Keys]:
    """Draw each hit's rung on its ladder, the month of a default, and a seed for its LGDs.

    A hit's ladder is `row[hit]` or, if `row` is empty, that of its group on its path. A thinned hit
    may pass the top of its ladder, and then nothing happens to it. Without any ladders every hit is
    a default. Defaults fall evenly between two dates.
    """
    count, paths, width, flat = len(path), len(keys), ladders.shape[1], ladders.ravel()
    rung, month, seed = np.zeros(count, np.int64), np.empty(count, np.int64), np.empty_like(path)
    group, starts, lengths = rules.group, rules.starts, rules.lengths
    for hit in range(count):
        seed[hit] = random_bits(
            keys[np.uint64(path[hit])] + stream(_FIRST_HIT_STREAM + member[hit])
        )
    for passed in range(0, width if len(ladders) else 0, _AT_A_GLANCE):
        for hit in range(count):
            ladder = row[hit] if len(row) else group[np.uint64(member[hit])] * paths + path[hit]
            target = np.float32(np.int32(seed[hit] & (2**24 - 1))) * np.float32(2.0**-24)
            rung[hit] += _count_below(flat, ladder * width + passed, target)
    for hit in range(count):
        at = np.uint64(rung[hit])
        month[hit] = (
            starts[at] + (((seed[hit] >> 32) & (2**32 - 1)) * lengths[at] >> 32)
        ) >> _TICK_BITS
    return rung, month, seed.view(np.uint64)


@kernel
def fixed_losses(amounts: Floats, columns: Ints, member: Ints, rung: Ints) -> Floats:
    """Each hit's loss from `amounts`, by member and by its rung's entry in `columns`."""
    losses, flat, width = np.empty(len(member)), amounts.ravel(), amounts.shape[1]
    for hit in range(len(member)):
        losses[hit] = flat[np.uint64(member[hit] * width + columns[np.uint64(rung[hit])])]
    return losses


@kernel
def add_default_losses(loans: Loans, seed: Keys, member: Ints, month: Ints, losses: Floats) -> None:
    """Add to each hit's loss what its positions lose by a default in its `month`.

    It takes the first position of every hit, then the second of those that have one, and so on, so
    that the processor has no branch to guess.
    """
    hit, loan = np.empty(len(member), np.uint64), np.empty(len(member), np.int64)
    first, months, next_months = loans.first, loans.exposures.months, loans.next_months
    mean, deviation, table, values = loans.mean, loans.deviation, loans.table, loans.values
    count = np.uint64(0)
    for each in range(len(member)):
        start = first[np.uint64(member[each])]
        hit[count], loan[count] = each, start
        count += np.uint64(months[np.uint64(start)] > month[each])
    is_random, is_constant, nth = len(table) > 0, loans.is_constant, 0
    time, exposure = np.empty(count), np.empty(count)
    while count:
        if not is_constant:
            for index in range(count):
                time[index] = month[hit[index]] + 0.5
            fill_exposures(loans.exposures, loan[:count], time, exposure)
        kept, nth = np.uint64(0), nth + 1
        offset = stream(nth)
        for index in range(count):
            owner, at = hit[index], np.uint64(loan[index])
            lost = mean[at]
            if is_random:
                bits = random_bits(seed[owner] + offset)
                if table[at] >= 0:
                    score = values[np.uint64(table[at]) + (bits >> np.uint64(64 - TABLE_BITS))]
                else:
                    score = standard_beta(loans.alpha[at], loans.beta[at], bits)
                lost += deviation[at] * score
            losses[owner] += lost if is_constant else lost * exposure[index]
            hit[kept], loan[kept] = owner, at + np.uint64(1)
            kept += np.uint64(next_months[at] > month[owner])
        count = kept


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
