"""The loss table: what each obligor loses in each thing that can happen to it.

An *event* is a default within a span of time, or ending in a given rating. Obligors with the same
probabilities (a *cell*) share their events. An *entry* is one obligor's loss in one event. An
obligor's events exclude each other, and a scenario gives each event a probability. The analytic
engines know nothing else, so each serves default and migration losses with any loan terms. A
simulation takes the time of default and each LGD from the table's `positions`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints, distinct, kernel, sum_by, summing_kernel
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.valuation import ValuedPositions

DEFAULT = -1
"""The value of `Events.state` for a default, in place of a rating's index."""


@dataclass(frozen=True)
class Events:
    """The distinct things that can happen to an obligor: default in a span of time, or ending in a
    given rating. Obligors with the same probabilities share them. Each array has one value for each
    event.
    """

    cell: Ints
    """The index of the group of like obligors (such as one rating and sector) that the event can
    hit.
    """
    state: Ints
    """The index of the rating held at the horizon, or DEFAULT."""
    start: Floats
    """For a default, the start of its span of time, in years."""
    end: Floats
    """For a default, the end of its span of time, in years. Infinity stands for the horizon."""

    def __len__(self) -> int:
        return len(self.cell)


@dataclass(frozen=True)
class RandomLosses:
    """Losses that are random even given their event, through a random LGD or the month of default.

    Each array has one value for each (obligor, event) loss in the loss table. The loss lies between
    `floor` and `floor` + `span`. With a single random LGD, it is a beta variable on that range.
    """

    variance: Floats
    """The variance of each (obligor, event) loss, given that it occurs; 0 for a fixed loss."""
    floor: Floats
    span: Floats

    def third_moments(self, amount: Floats) -> Floats:
        """The third central moment of each loss whose mean is `amount`, as a beta variable."""
        below, above = amount - self.floor, self.floor + self.span - amount
        room = np.where(self.variance > 0, below * above + self.variance, 1)
        return 2 * self.variance * (above - below) * (self.variance / room)

    def shapes(self, amount: Floats) -> tuple[Floats, Floats]:
        """The beta distribution's α and β for each loss, matched to its mean `amount` and its
        variance. Both are 0 for a fixed loss.
        """
        random = self.variance > 0
        span = np.where(random, self.span, 1)
        mean = (amount - self.floor) / span
        size = mean * (1 - mean) * span**2 / np.where(random, self.variance, 1) - 1
        size = np.where(random, np.maximum(size, 1e-6), 0)
        return mean * size, (1 - mean) * size


@dataclass(frozen=True)
class MonthlyPieces:
    """Some of a loss table's entries, each cut into equally likely pieces, one for each month.

    An entry whose loss does not depend on the month of default is a single piece.
    """

    count: Ints
    """For each entry, its number of pieces. The other arrays have one value for each piece."""
    amount: Floats
    random: RandomLosses
    """What random LGDs add to each piece."""

    @property
    def share(self) -> Floats:
        """Each piece's probability, given its entry's event."""
        return 1 / np.repeat(self.count, self.count)


@dataclass(frozen=True)
class PositionAllocations:
    """How each obligor's loss divides among its positions, for risk contributions.

    An `entry` is one obligor's loss in one default or rating move. Each array has one value for
    each pair of an entry and a position that adds to it.
    """

    position: Ints
    entry: Ints
    amount: Floats
    """The position's own mean loss in one default or rating move of its obligor."""
    lgd_amount: Floats
    """The part of `amount` that is exposure × LGD."""
    covariance: Floats | None = None
    """The covariance of the position's loss with its obligor's whole loss, given the event. None if
    no loss is random.
    """


@dataclass(frozen=True, eq=False)
class LossTable:
    """A sparse table of losses, with a column for each event (a default or a change of rating) and
    a row for each obligor, or for each group of `count` identical obligors.

    Its stored values, the entries, lie row by row. Rows that have the same set of events, which is
    called a *pattern*, lie next to each other.
    """

    positions: ValuedPositions
    months: int
    """The number of months in which a default can occur, up to the horizon."""
    events: Events
    row_obligor: Ints
    """For each row, the index of its obligor in `obligors`."""
    count: Ints
    """For each row, how many identical obligors it stands for."""
    row_size: Floats
    """For each row, its obligor's loss in default, by which the largest names are picked."""
    row_is_fixed: Flags
    """For each row, whether none of its positions has a random LGD."""
    pattern_start: Ints
    """Offsets of the runs of rows (obligors) that have the same possible defaults and rating moves:
    run k has the rows from pattern_start[k] up to pattern_start[k + 1].
    """
    entry_start: Ints
    """Offsets into `amount`, as in a CSR matrix: obligor row r has the losses from entry_start[r]
    up to entry_start[r + 1].
    """
    entry_event: Ints
    """For each loss in `amount`, the index in `events` of the default or rating move that causes
    it.
    """
    amount: Floats
    """Each obligor's mean loss in each default or rating move that it can have. A gain is
    negative."""
    random: RandomLosses | None
    """The spread of the losses around `amount`. None if every loss is fixed."""
    entry_months: NDArray[np.int16]
    """For each loss, the number of months in which it may differ, or 1 if it is the same in all."""
    has_several_lgds: bool
    """Whether some obligor has several random LGDs, whose sum is not quite a beta variable."""
    monthly_losses: Callable[[Ints], Floats]
    """For entries that differ by month: rows with each month's mean, variance, floor and top."""
    allocate: Callable[[], PositionAllocations]
    """Works out `allocations`, which most requests do not need."""
    changing: Flags | None = None
    """In a before-and-after comparison of portfolios, marks the obligor rows whose losses
    differ."""
    warnings: Sequence[ResultWarning] = ()
    """What looks wrong in the positions' values at this horizon."""

    @property
    def obligors(self) -> Obligors:
        return self.positions.obligors

    @cached_property
    def allocations(self) -> PositionAllocations:
        return self.allocate()

    @cached_property
    def change_years(self) -> Floats:
        """Times before the horizon at which positions mature or repay, in years."""
        return self.positions.exposures.change_months(self.months) / 12

    @property
    def divides_random_losses(self) -> bool:
        """Whether some loss is random and some obligor has several positions. Risk contributions
        must then also divide the random part of an obligor's loss among its positions.
        """
        return self.random is not None and len(self.obligors.position) > len(self.obligors.count)

    @cached_property
    def entry_row(self) -> Ints:
        """For each (obligor, event) loss in `amount`, the index of its obligor's row."""
        return np.repeat(np.arange(len(self.count)), np.diff(self.entry_start))

    @cached_property
    def entry_count(self) -> Floats:
        """For each (obligor, event) loss in `amount`, how many identical obligors it stands for."""
        return np.repeat(self.count.astype(float), np.diff(self.entry_start))

    @cached_property
    def squares(self) -> Floats:
        """The mean square of each (obligor, event) loss: `amount`² plus its variance."""
        return self.amount**2 + (self.random.variance if self.random else 0)

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """The smallest and the largest value of each (obligor, event) loss. They are equal for a
        fixed loss.
        """
        if self.random is None:
            return self.amount, self.amount
        random = self.random.variance > 0
        floor = np.where(random, self.random.floor, self.amount)
        return floor, floor + random * self.random.span

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The smallest and the largest loss that the whole portfolio can have."""
        low = np.minimum.reduceat(self.extremes[0], self.entry_start[:-1])
        high = np.maximum.reduceat(self.extremes[1], self.entry_start[:-1])
        return float(np.minimum(low, 0) @ self.count), float(np.maximum(high, 0) @ self.count)

    @cached_property
    def power_sums(self) -> Floats:
        """Sums over the obligors that can have each default or rating move, of shape (4, events).

        The rows are the number of obligors, and their sums of loss, of squared loss and of cubed
        loss.
        """
        cubes = self.squares * self.amount
        if self.random:
            cubes += 2 * self.amount * self.random.variance + self.random.third_moments(self.amount)
        powers = (1.0, self.amount, self.squares, cubes)
        return np.array([self.by_event(power) for power in powers])

    @cached_property
    def patterns(self) -> sparse.csr_array:
        """A sparse 0/1 matrix of which events (defaults and rating moves) obligors can have. It has
        a column for each event, and a row for each distinct set of events.
        """
        return self.matrix(np.ones(len(self.amount)))[self.pattern_start[:-1]]

    @cached_property
    def pair_counts(self) -> tuple[int, int]:
        """An upper bound on the number of `pairs`, and how many products it takes to find them."""
        squares = np.diff(self.entry_start) ** 2
        by_pattern = squares[self.pattern_start[:-1]].sum()
        return int(min(by_pattern, (np.bincount(self.events.cell) ** 2).sum())), int(squares.sum())

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """The ordered pairs of events (defaults or rating moves) open to one obligor, for the
        variance.

        Returns each pair's first event, its second, and the sum over obligors of the product of
        their losses in the two. An event is also paired with itself.
        """
        if len(self.amount) == len(self.count):
            every = np.arange(len(self.events))
            return (
                every,
                every,
                self.by_event(self.amount**2) if self.random else self.power_sums[2],
            )
        first, second = (self.patterns.T @ self.patterns).nonzero()
        weighted = self.matrix(self.amount * self.entry_count)
        products = (self.matrix(self.amount).T @ weighted).tocsr()
        sums = products[first, second] if len(first) else np.zeros(0)
        return first.astype(np.int64), second.astype(np.int64), sums

    @cached_property
    def condensed(self) -> tuple["LossTable", Ints]:
        """A smaller table with near-equal obligors merged, and the index in it of each original
        loss.

        Obligors whose fixed losses differ by under 0.1% are merged at their mean, which changes the
        variance by under one part in 10⁶. A table stays as it is if it has under 50,000 rows, or
        has random losses, gains, or several events for one obligor.
        """
        rows = len(self.count)
        if rows < 50_000 or len(self.amount) > rows or self.random or self.amount.min() < 0:
            return self, np.arange(len(self.amount))
        # A float's leading bits are its exponent and the start of its mantissa.
        band = np.maximum(self.amount, 1e-12 * self.amount.max()).view(np.int64) >> 42
        band -= band.min()
        if self.changing is not None:
            band += self.changing * (band.max() + 1)
        leader, place = distinct(self.entry_event * (band.max() + 1) + band)
        count, event = sum_by(place, self.count), self.entry_event[leader]
        merged = replace(
            self,
            row_obligor=self.row_obligor[leader],
            count=count.astype(np.int64),
            row_size=self.row_size[leader],
            row_is_fixed=self.row_is_fixed[leader],
            pattern_start=np.flatnonzero(np.diff(event, prepend=-1, append=-1)),
            entry_start=np.arange(len(leader) + 1),
            entry_event=event,
            entry_months=self.entry_months[leader],
            amount=sum_by(place, self.amount * self.count) / count,
            changing=None if self.changing is None else self.changing[leader],
        )
        return merged, place

    def pieces(self, entries: Ints, by_month: Flags | bool = True) -> MonthlyPieces:
        """Cut the listed entries into their months, or only those that `by_month` marks."""
        count = np.where(by_month, self.entry_months[entries], 1).astype(np.int64)
        low, high = (extreme[entries] for extreme in self.extremes)
        variance = self.random.variance[entries] if self.random else np.zeros(len(entries))
        found = np.repeat([self.amount[entries], variance, low, high], count, axis=1)
        if (count > 1).any():
            found[:, np.repeat(count > 1, count)] = self.monthly_losses(entries[count > 1])
        amount, variance, low, high = found
        return MonthlyPieces(count, amount, RandomLosses(variance, low, high - low))

    def matrix(self, values: Floats) -> sparse.csr_array:
        """Arrange `values`, one for each (obligor, event) loss, as a sparse matrix of obligors by
        events.
        """
        shape = (len(self.count), len(self.events))
        return sparse.csr_array((values, self.entry_event, self.entry_start), shape)

    def by_event(self, values: Floats | Flags | float) -> Floats:
        """Sum `values`, one for each (obligor, event) loss, over the obligors: a total for each
        event.

        A row that stands for n identical obligors counts n times.
        """
        return sum_by(self.entry_event, values * self.entry_count, len(self.events))

    def mean(self, probabilities: Floats) -> float:
        """The portfolio's expected loss if the events have these probabilities."""
        return float(probabilities @ self.power_sums[1])

    def conditional_moments(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """The portfolio loss's mean and variance given each scenario.

        `probabilities` are the events', of shape (scenarios, events).
        """
        variance = probabilities @ self.power_sums[2]
        _subtract_products(np.ascontiguousarray(probabilities.T), *self.pairs, variance)
        return probabilities @ self.power_sums[1], np.maximum(variance, 0)

    def pair_sums(self, weights: Floats, probabilities: Floats) -> Floats:
        """For each pair of events open to one obligor, the weighted sum over scenarios of the
        product of the two events' probabilities.

        `weights` has one value for each scenario, or several rows of them.
        """
        first, second, _ = self.pairs
        rows = np.array(weights, ndmin=2, order="C")
        sums = _pair_sums(np.ascontiguousarray(probabilities.T), first, second, rows)
        return sums.reshape(*weights.shape[:-1], len(first))


@kernel
def _subtract_products(
    by_event: Floats, first: Ints, second: Ints, factors: Floats, out: Floats
) -> None:
    """For each scenario, take from `out` each pair's factor times its two events' probabilities."""
    for pair in range(len(first)):
        one, other, factor = by_event[first[pair]], by_event[second[pair]], factors[pair]
        for scenario in range(len(out)):
            out[scenario] -= factor * one[scenario] * other[scenario]


@summing_kernel
def _pair_sums(by_event: Floats, first: Ints, second: Ints, weights: Floats) -> Floats:
    sums = np.empty((len(weights), len(first)))
    for pair in range(len(first)):
        one, other = by_event[first[pair]], by_event[second[pair]]
        for row in range(len(weights)):
            total = 0.0
            for scenario in range(len(one)):
                total += weights[row, scenario] * one[scenario] * other[scenario]
            sums[row, pair] = total
    return sums
