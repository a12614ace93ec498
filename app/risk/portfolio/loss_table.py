"""What each obligor loses in each thing that can befall it.

An *event* is a fate of a cell's obligor: default within a span of time, or a given rating at the
horizon. An *entry* is one obligor's loss in one event. An obligor's events exclude each other, and
a scenario gives each event a probability. That is all the engines know, so default, count and
migration losses, maturities and random LGDs need no engine of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from app.risk.numerics.arrays import Flags, Floats, Ints, distinct, sum_by
from app.risk.portfolio.obligors import Obligors

DEFAULT = -1
"""The state of a default event."""
PRODUCTS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Events:
    cell: Ints
    state: Ints
    """The rating at the horizon, or DEFAULT."""
    start: Floats
    end: Floats
    """A default's span, in years. An infinite end is the horizon."""

    def __len__(self) -> int:
        return len(self.cell)


@dataclass(frozen=True)
class BetaLgd:
    """Each entry's loss as floor + span × a beta variable, where LGDs are random."""

    variance: Floats
    floor: Floats
    span: Floats

    def shapes(self, amount: Floats) -> tuple[Floats, Floats]:
        """The beta's parameters; zero where the loss is fixed."""
        random = self.variance > 0
        span = np.where(random, self.span, 1)
        mean = (amount - self.floor) / span
        size = mean * (1 - mean) * span**2 / np.where(random, self.variance, 1) - 1
        size = np.where(random, np.maximum(size, 1e-6), 0)
        return mean * size, (1 - mean) * size


@dataclass(frozen=True)
class PositionAllocations:
    """The positions' shares of the entries, for contributions."""

    position: Ints
    entry: Ints
    amount: Floats
    variance: Floats | None = None
    """From its LGD. None unless LGDs are random and some entry has several pieces."""

    @property
    def mix_lgds(self) -> bool:
        return self.variance is not None


@dataclass(frozen=True, eq=False)
class LossTable:
    """Rows are obligors. Those with the same events, a *pattern*, lie together."""

    obligors: Obligors
    events: Events
    row_obligor: Ints
    count: Ints
    """How many like obligors each row stands for."""
    row_size: Floats
    """Ranks the rows by how much they matter."""
    pattern_start: Ints
    """The first row of each pattern, and the end of the last."""
    entry_start: Ints
    """The first entry of each row, and the end of the last."""
    entry_event: Ints
    amount: Floats
    """Each entry's mean loss."""
    beta_lgd: BetaLgd | None
    allocations: PositionAllocations
    changing: Flags | None = None
    """The rows that differ between the holdings of a what-if."""

    @cached_property
    def entry_row(self) -> Ints:
        return np.repeat(np.arange(len(self.count)), np.diff(self.entry_start))

    @cached_property
    def entry_count(self) -> Floats:
        return np.repeat(self.count.astype(float), np.diff(self.entry_start))

    @cached_property
    def squares(self) -> Floats:
        """Each entry's mean squared loss."""
        return self.amount**2 + (self.beta_lgd.variance if self.beta_lgd else 0)

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """Each entry's smallest and largest loss."""
        if self.beta_lgd is None:
            return self.amount, self.amount
        random = self.beta_lgd.variance > 0
        floor = np.where(random, self.beta_lgd.floor, self.amount)
        return floor, floor + random * self.beta_lgd.span

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The smallest and the largest loss that the book can have."""
        low = np.minimum.reduceat(self.extremes[0], self.entry_start[:-1])
        high = np.maximum.reduceat(self.extremes[1], self.entry_start[:-1])
        return float(np.minimum(low, 0) @ self.count), float(np.maximum(high, 0) @ self.count)

    @cached_property
    def power_sums(self) -> Floats:
        """By event, the number of obligors and the sums of loss, squared loss and cubed loss."""
        powers = (1.0, self.amount, self.squares, self.squares * self.amount)
        return np.array([self.by_event(power) for power in powers])

    @cached_property
    def patterns(self) -> sparse.csr_array:
        """Ones where a pattern has an event, as patterns × events."""
        return self.matrix(np.ones(len(self.amount)))[self.pattern_start[:-1]]

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """Pairs of events of one obligor, and the sum over obligors of the product of losses."""
        if len(self.amount) == len(self.count):
            every = np.arange(len(self.events))
            return (
                every,
                every,
                self.by_event(self.amount**2) if self.beta_lgd else self.power_sums[2],
            )
        first, second = (self.patterns.T @ self.patterns).nonzero()
        weighted = self.matrix(self.amount * self.entry_count)
        products = (self.matrix(self.amount).T @ weighted).tocsr()
        return first, second, products[first, second] if len(first) else np.zeros(0)

    @cached_property
    def condensed(self) -> tuple["LossTable", Ints]:
        """A large book with near-equal fixed losses merged at their mean, and each entry's place.

        Merged losses differ by under 0.1%, which changes the variance by under one part in 10⁶.
        """
        rows = len(self.count)
        if rows < 50_000 or len(self.amount) > rows or self.beta_lgd or self.amount.min() < 0:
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
            pattern_start=np.flatnonzero(np.diff(event, prepend=-1, append=-1)),
            entry_start=np.arange(len(leader) + 1),
            entry_event=event,
            amount=sum_by(place, self.amount * self.count) / count,
            changing=None if self.changing is None else self.changing[leader],
        )
        return merged, place

    def matrix(self, values: Floats) -> sparse.csr_array:
        """Values by entry, as rows × events."""
        shape = (len(self.count), len(self.events))
        return sparse.csr_array((values, self.entry_event, self.entry_start), shape)

    def by_event(self, values: Floats | Flags | float) -> Floats:
        """The sum of values by entry over all the obligors that the rows stand for."""
        return sum_by(self.entry_event, values * self.entry_count, len(self.events))

    def conditional_moments(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """The loss's mean and variance in each scenario of (scenarios, events)."""
        variance = probabilities @ self.power_sums[2]
        for part, products in self._products(probabilities):
            variance -= products @ self.pairs[2][part]
        return probabilities @ self.power_sums[1], np.maximum(variance, 0)

    def pair_sums(self, weights: Floats, probabilities: Floats) -> Floats:
        """For each pair, the product of its probabilities, summed over scenarios by `weights`."""
        return np.hstack([weights @ products for _, products in self._products(probabilities)])

    def _products(self, probabilities: Floats) -> Iterator[tuple[slice, Floats]]:
        """A few pairs at a time: with many ratings and maturities there are millions."""
        first, second, _ = self.pairs
        size = max(PRODUCTS_AT_ONCE // len(probabilities), 16)
        for start in range(0, len(first), size):
            part = slice(start, start + size)
            yield part, probabilities[:, first[part]] * probabilities[:, second[part]]
