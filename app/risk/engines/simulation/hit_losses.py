"""Compiled loops that say when the obligors that a simulation hits default, and what they lose.

Each step is a tight loop over a list of hits: between which dates it falls and in which month, then
which positions are still at risk, their exposures in that month, and their LGDs.
"""

from collections.abc import Sequence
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
    uniform,
)
from app.risk.numerics.arrays import Floats, Ints, Singles, inlined, kernel, summing_kernel
from app.risk.portfolio.exposure import Exposures, fill_exposures
from app.risk.scenarios.obligor_terms import Origins

_FIRST_HIT_STREAM = 2**40
"""Lower numbers of a path's random stream are kept for the jumps."""
_AT_A_GLANCE = 8
TICK_BITS = 16
"""Times are counted in ticks, of which a month has two to this power."""

Ladders = Singles


class Hits(NamedTuple):
    """Some of the defaults, or of the rating moves, on a set of paths, with their losses."""

    path: Ints
    member: Ints
    loss: Floats
    """It is 0 if the member's positions had all ended."""


class Defaults(NamedTuple):
    """Some defaults on a set of paths."""

    path: Ints
    member: Ints
    date: Ints
    """The index of the first date by which each has happened; perhaps empty if there is one."""
    chance: Singles
    """The PD between that date and the one before, given survival until then. It is empty unless
    LGDs depend on it.
    """
    origin: Ints = np.zeros(0, np.int64)
    """The rating from which each defaults, if LGDs depend on it. `chance` is then its PD."""

    @classmethod
    def joined(cls, parts: Sequence["Defaults"]) -> "Defaults":
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]


LOAN = np.dtype([("mean", "f8"), ("deviation", "f8"), ("next_months", "i4"), ("table", "u4")])
"""What a default needs of a position, side by side in memory: the mean and the standard deviation
of its loss for a unit of exposure, for how long its obligor's next position is at risk (0 if there
is none), and `LgdDraws.table`."""


class Loans(NamedTuple):
    """The positions of the obligors that are drawn one by one, each obligor's longest first."""

    first: Ints
    """For each obligor that is drawn (a member), the index of its first position."""
    terms: NDArray[np.void]
    """A `LOAN` for each position."""
    exposures: Exposures
    is_constant: bool
    """Whether no exposure changes. The `terms` are then for the whole exposure."""
    values: NDArray[np.float32]
    """This field and the next two are those of `LgdDraws`."""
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
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.PointerType(vector))
        targets = vector(None)
        for lane in range(_AT_A_GLANCE):
            targets = builder.insert_element(targets, arguments[2], ir.IntType(32)(lane))
        below = builder.fcmp_ordered("<=", builder.load(address, align=4, typ=vector), targets)
        bits = builder.bitcast(below, ir.IntType(_AT_A_GLANCE))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return int64(values, int64, float32), emit


@kernel
def stack_ladders(curves: Floats) -> Ladders:
    """The probability of default by each date given a default by the last: (cells × paths, dates).

    `curves` has the cumulative PDs by (date, cell, path). The result's rows, the *ladders*, are
    filled up with ones to a multiple of `_AT_A_GLANCE`.
    """
    dates, flat = len(curves), curves.reshape(len(curves), -1)
    ladders = np.ones((flat.shape[1], -(-dates // _AT_A_GLANCE) * _AT_A_GLANCE), np.float32)
    scale = 1 / (flat[-1] + 1e-300)
    for first in range(0, len(scale), 256):
        for date in range(dates - 1):
            for row in range(np.uint64(first), np.uint64(min(first + 256, len(scale)))):
                ladders[row, date] = flat[date, row] * scale[row]
    return ladders


@inlined
def _seed(key: np.uint64, member: int) -> np.int64:
    """The random bits of one hit. The lower half picks its date, and the upper its month."""
    return np.int64(random_bits(key + stream(_FIRST_HIT_STREAM + member)))


@kernel
def dates_by_cell(ladders: Ladders, cell: Ints, keys: Keys, path: Ints, member: Ints) -> Ints:
    """For each hit, draw the index of the first date by which it has defaulted."""
    date, width, flat = np.zeros(len(path), np.int64), ladders.shape[1], ladders.ravel()
    for passed in range(0, width, _AT_A_GLANCE):
        for hit in range(len(path)):
            at, who = path[hit], member[hit]
            bits = np.int32(_seed(keys[np.uint64(at)], who) & (2**24 - 1))
            start = (cell[np.uint64(who)] * len(keys) + at) * width + passed
            date[hit] += _count_below(flat, start, np.float32(bits) * np.float32(2.0**-24))
    return date


@kernel
def chances_by_cell(curves: Floats, cell: Ints, path: Ints, member: Ints, date: Ints) -> Singles:
    """The field `chance` of `Defaults`. `curves` has the cumulative PDs by (date, cell, path)."""
    chance = np.empty(len(path), np.float32)
    for hit in range(len(path)):
        at, here = np.uint64(path[hit]), np.uint64(cell[np.uint64(member[hit])])
        when = date[hit] if len(date) else 0
        before = curves[np.uint64(max(when - 1, 0)), here, at] * (when > 0)
        chance[hit] = (curves[np.uint64(when), here, at] - before) / (1 - before)
    return chance


@kernel
def draw_origins(
    origins: Origins, cell: Ints, keys: Keys, path: Ints, member: Ints, date: Ints, chance: Singles
) -> Ints:
    """Draw the rating from which each migrating obligor defaults, and put its PD into `chance`."""
    origin, ratings = np.zeros(len(path), np.int64), origins.pds.shape[2]
    so_far = np.empty(ratings)
    for hit in range(len(path)):
        at, here = np.uint64(path[hit]), np.uint64(cell[np.uint64(member[hit])])
        if here >= len(origins.rating):
            continue
        period, group = np.uint64(date[hit] if len(date) else 0), np.uint64(origins.group[here])
        rating, total = origins.rating[here], 0.0
        if period:
            for each in range(ratings):
                total += (
                    origins.held[period - np.uint64(1), here, each, at]
                    * origins.pds[period, group, each, at]
                )
                so_far[each] = total
            target, rating = (
                total * uniform(random_bits(np.uint64(_seed(keys[at], member[hit])))),
                0,
            )
            for each in range(ratings - 1):
                rating += so_far[each] <= target
        origin[hit], chance[hit] = rating, origins.pds[period, group, np.uint64(rating), at]
    return origin


@kernel
def thinning_targets(bounds: Floats, bucket: Ints, keys: Keys, path: Ints, member: Ints) -> Singles:
    """For each hit, a uniform number below the bound with which it was drawn.

    `bounds` is by (bucket, path).
    """
    target = np.empty(len(path), np.float32)
    for hit in range(len(path)):
        at, who = np.uint64(path[hit]), member[hit]
        share = (_seed(keys[at], who) & (2**32 - 1)) * 2.0**-32
        target[hit] = share * bounds[np.uint64(bucket[np.uint64(who)]), at]
    return target


def kept_defaults(
    curves: Floats, target: Singles, path: Ints, member: Ints, with_chances: bool
) -> Defaults:
    """The hits whose `target` is below their own PD. `curves` has those by (date, hit)."""
    return Defaults(*_keep(curves, target, path, member, with_chances))


@kernel
def _keep(
    curves: Floats, target: Singles, path: Ints, member: Ints, with_chances: bool
) -> tuple[Ints, Ints, Ints, Singles]:
    date = np.zeros(len(path), np.int32)
    for index in range(len(curves)):
        curve = curves[index]
        for hit in range(len(path)):
            date[hit] += curve[hit] <= target[hit]
    chance = curves[0, : len(path) * with_chances].astype(np.float32)
    for index in range(1, len(curves)):
        before, after = curves[index - 1], curves[index]
        for hit in range(len(chance)):
            own = (after[hit] - before[hit]) / (np.float32(1) - before[hit])
            chance[hit] = own if date[hit] == index else chance[hit]
    kept, count = np.empty((3, len(path)), np.int64), np.uint64(0)
    for hit in range(len(path)):
        kept[0, count], kept[1, count], kept[2, count] = path[hit], member[hit], date[hit]
        if with_chances:
            chance[count] = chance[hit]
        count += np.uint64(date[hit] < len(curves))
    return kept[0, :count], kept[1, :count], kept[2, :count], chance[:count]


@kernel
def first_loans(
    loans: Loans, ticks: Ints, keys: Keys, path: Ints, member: Ints, date: Ints
) -> tuple[NDArray[np.int32], Keys, NDArray[np.uint32], Ints, np.uint64]:
    """Draw each default's month and seed, and list the first positions that are at risk then: for
    each its default and its index, and then their number.

    Default i falls evenly between ticks[date[i]] and the next of `ticks`, or between the first two
    if `date` is empty.
    """
    size, count = len(path), np.uint64(0)
    month, seed = np.empty(size, np.int32), np.empty(size, np.uint64)
    owner, loan = np.empty(size, np.uint32), np.empty(size, np.int64)
    first, months = loans.first, loans.exposures.months
    for hit in range(size):
        seed[hit] = bits = np.uint64(_seed(keys[np.uint64(path[hit])], member[hit]))
        at = np.uint64(date[hit]) if len(date) else np.uint64(0)
        start, end = ticks[at], ticks[at + np.uint64(1)]
        tick = start + (np.int64(bits >> np.uint64(32)) * (end - start) >> 32)
        month[hit] = when = tick >> TICK_BITS
        longest = first[np.uint64(member[hit])]
        owner[count], loan[count] = hit, longest
        count += np.uint64(months[np.uint64(longest)] > when)
    return month, seed, owner, loan, count


@kernel
def default_losses(
    loans: Loans, ticks: Ints, keys: Keys, path: Ints, member: Ints, date: Ints
) -> Floats:
    """Draw each default's month, and give what the obligor's positions lose then.

    The loop takes the first position of every default, then the second of those that have one, and
    so on, so that the processor has no branch to guess.
    """
    month, seed, owner, loan, count = first_loans(loans, ticks, keys, path, member, date)
    size, total = len(path), np.zeros(len(path))
    time, exposure, exact, nth = np.empty(size), np.empty(size), np.empty((size, 3)), 0
    while count:
        nth, listed = nth + 1, loan[:count]
        drawn = owner, month, seed, stream(nth), total, exact
        if loans.is_constant:
            count, exacts = _add_round(loans, listed, None, *drawn)
        else:
            for index in range(count):
                time[index] = month[owner[index]] + 0.5
            fill_exposures(loans.exposures, listed, time, exposure)
            count, exacts = _add_round(loans, listed, exposure, *drawn)
        for index in range(exacts):
            who, at = np.uint64(exact[index, 0]), np.uint64(exact[index, 1])
            bits = random_bits(seed[who] + stream(nth))
            score = standard_beta(loans.alpha[at], loans.beta[at], bits)
            total[who] += loans.terms[at].deviation * score * exact[index, 2]
    return total


@summing_kernel
def _add_round(
    loans: Loans,
    loan: Ints,
    exposure: Floats | None,
    owner: NDArray[np.uint32],
    month: NDArray[np.int32],
    seed: Keys,
    offset: np.uint64,
    total: Floats,
    exact: Floats,
) -> tuple[np.uint64, int]:
    """Add each listed position's loss to its owner's total, with an LGD from the owner's seed.

    `loan` and `owner` are overwritten with the next positions that are at risk. An LGD that has no
    table is added at its mean, and its owner, position and exposure go into a row of `exact`.
    Returns the numbers of both.
    """
    terms, values, kept, exacts = loans.terms, loans.values, np.uint64(0), 0
    for index in range(len(loan)):
        who, at = owner[index], loan[index]
        own, size = terms[np.uint64(at)], 1.0 if exposure is None else exposure[index]
        pick = random_bits(seed[who] + offset) >> np.uint64(64 - TABLE_BITS)
        total[who] += (own.mean + own.deviation * values[own.table + pick]) * size
        if own.table == EXACT:
            exact[exacts, 0], exact[exacts, 1], exact[exacts, 2] = who, at, size
            exacts += 1
        owner[kept], loan[kept] = who, at + 1
        kept += np.uint64(own.next_months > month[who])
    return kept, exacts


@kernel
def add_by_path(path: Ints, losses: Floats, totals: Floats) -> None:
    """Add each hit's loss to its path's total."""
    for hit in range(len(path)):
        totals[np.uint64(path[hit])] += losses[hit]
