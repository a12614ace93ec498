"""Pools: groups of like obligors for which a simulation draws only how many default or migrate.

`LossTable` defines events, entries, rows and patterns.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.numerics.costs import EVENTS_WORTH_A_POOL
from app.risk.portfolio.cyclical_losses import CyclicalLosses, markups_of
from app.risk.portfolio.loss_table import LossTable

UNPOOLED_EVENTS = 8
"""Where a simulation draws only the number of defaults in a group, the group's largest obligors are
still drawn one by one: as many as together expect this number of defaults or migrations on a path.
"""
MANY_ALIKE = 100_000
"""A row of more identical obligors than this is pooled, however few of them default."""
MAX_DEFAULTS_AT_OWN_PDS = 1000
"""A pool has its cell's mean PD. Crowded rows with their own PDs are therefore drawn one by one,
unless together they expect more than so many defaults on a path."""


@dataclass(frozen=True)
class _PoolCycle:
    """How a pool's losses depend on the markups of cyclical LGDs. Arrays are by (node, event)."""

    losses: CyclicalLosses
    sensitivities: Floats
    """The members' mean sensitivities."""
    stretches: Floats
    """By what fraction the differences between the members' losses grow with each markup."""
    variances: Floats


@dataclass(frozen=True)
class ObligorPool:
    """Obligors with the same events, for which a simulation draws only how many have each event.

    The pool keeps the moments, across its members, of the loss in each event.
    """

    events: Ints
    shares: Floats
    """The fraction of each event's probability that goes with its values below. An event is listed
    once for each month if its loss is drawn by month."""
    size: int
    mean: Floats
    covariance: Floats | None
    """None if all members lose the same fixed amounts."""
    lgd_variance: Floats
    third_moment: Floats
    cycle: _PoolCycle | None = None

    @classmethod
    def of(
        cls, loss_table: LossTable, rows: Ints, cyclical: CyclicalLosses | None = None
    ) -> "ObligorPool":
        """Group these obligors (`rows` of the loss table), so that only their number of defaults or
        migrations is drawn. All must have the same possible events.
        """
        width = loss_table.entry_start[rows[0] + 1] - loss_table.entry_start[rows[0]]
        entries = loss_table.entry_start[rows, None] + np.arange(width)
        count, amounts = loss_table.count[rows], loss_table.amount[entries]
        size = int(count.sum())
        mean = amounts[0] + count @ (amounts - amounts[0]) / size
        centred, cycle = amounts - mean, None
        if cyclical:
            own, variances = cyclical.sensitivities[:, entries], cyclical.variances[:, entries]
            squares = count @ centred**2
            stretches = (
                count
                @ (own * centred)
                / np.where(squares > 1e-12 * size * mean**2, squares, np.inf)
            )
            cycle = _PoolCycle(cyclical, count @ own / size, stretches, count @ variances / size)
        return cls(
            events=loss_table.entry_event[entries[0]],
            shares=np.ones(width),
            size=size,
            mean=mean,
            covariance=(centred.T * count) @ centred / max(size - 1, 1),
            lgd_variance=count @ (loss_table.squares[entries] - amounts**2) / size,
            third_moment=count @ (centred * centred * centred) / size,
            cycle=cycle,
        )

    @classmethod
    def of_identical(cls, loss_table: LossTable, row: int) -> "ObligorPool":
        """Group one row's obligors, whose LGDs are fixed, so that counts give their exact loss."""
        entries = np.arange(*loss_table.entry_start[row : row + 2])
        pieces = loss_table.pieces(entries)
        events, zeros = np.repeat(loss_table.entry_event[entries], pieces.count), 0 * pieces.amount
        size = int(loss_table.count[row])
        return cls(events, pieces.share, size, pieces.amount, None, zeros, zeros)

    @property
    def is_exact(self) -> bool:
        """Whether all members lose the same fixed amounts, so that counts give the loss exactly."""
        if self.cycle and self.cycle.losses.lgds.curves.periods > 1:
            return False
        return self.covariance is None or not (self.covariance.any() or self.lgd_variance.any())

    def draw(self, probabilities: Floats, rises: Floats | None, rng: np.random.Generator) -> Floats:
        """The pool's loss on each path, from event probabilities of shape (paths, events), and the
        events' `rises` if LGDs are cyclical.

        It draws how many members have each event, and charges each the mean loss. Where losses
        differ, it adds noise with the variance and skewness of a random choice of so many members.
        """
        chances = probabilities[:, self.events] * self.shares
        if len(self.events) == 1:
            counts = rng.binomial(self.size, chances).astype(float)
        else:
            chances = np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])
            chances /= chances.sum(axis=1, keepdims=True)
            counts = rng.multinomial(self.size, chances)[:, :-1].astype(float)
        if self.covariance is None:
            return counts @ self.mean
        shock, share = rng.standard_normal(len(counts)), counts / self.size
        mean, variance, stretch = counts @ self.mean, counts @ self.lgd_variance, np.ones((1, 1))
        if self.cycle and rises is not None:
            markups = markups_of(rises[:, self.events], probabilities.T[self.events])
            spreads = self.cycle.losses.spreads(markups, self.events)
            mean += np.einsum("ne,nep,pe->p", self.cycle.sensitivities, markups, counts)
            variance += np.einsum("ne,nep,pe->p", self.cycle.variances, spreads, counts)
            stretch = 1 + np.einsum("ne,nep->pe", self.cycle.stretches, markups)
        counts = counts * stretch
        variance += (counts * stretch) @ np.diag(self.covariance)
        variance = np.maximum(
            variance - ((share * stretch @ self.covariance) * counts).sum(axis=1), 0
        )
        third = (counts * stretch**2 * (1 - share) * (1 - 2 * share)) @ self.third_moment
        deviation = np.sqrt(variance)
        skew = np.clip(third / np.maximum(6 * variance * deviation, 1e-200), -0.3, 0.3)
        noise = (shock + skew * (shock**2 - 1)) / np.sqrt(1 + 2 * skew**2)
        return mean + deviation * noise


def form_pools(
    loss_table: LossTable,
    typical: Floats,
    approximate: bool,
    cyclical: CyclicalLosses | None = None,
) -> tuple[list[ObligorPool], Flags]:
    """The pools that save time, and for each row of the loss table whether it is in none of them.

    `typical` is the events' mean probabilities. Only with `approximate` may a pool hold unequal or
    random losses.
    """
    any_event = np.add.reduceat(typical[loss_table.entry_event], loss_table.entry_start[:-1])
    expected = loss_table.count * any_event
    crowded = expected >= EVENTS_WORTH_A_POOL
    if not approximate:
        # Each month in which the loss differs takes a count of its own.
        months = np.add.reduceat(
            loss_table.entry_months - 1, loss_table.entry_start[:-1], dtype=int
        )
        crowded &= expected >= EVENTS_WORTH_A_POOL / 4 * months
        ratio = loss_table.obligors.pd_ratio
        if ratio is not None and expected @ crowded <= MAX_DEFAULTS_AT_OWN_PDS:
            crowded &= ratio[loss_table.row_obligor] == 1
    crowded = (crowded | (loss_table.count > MANY_ALIKE)) & (approximate | loss_table.row_is_fixed)
    pools = [
        ObligorPool.of(loss_table, np.array([row]), cyclical)
        if approximate or cyclical
        else ObligorPool.of_identical(loss_table, int(row))
        for row in np.flatnonzero(crowded)
    ]
    unpooled = ~crowded
    if approximate:
        events = np.add.reduceat(expected * unpooled, loss_table.pattern_start[:-1])
        for pattern in np.flatnonzero(events >= UNPOOLED_EVENTS + EVENTS_WORTH_A_POOL):
            first, last = loss_table.pattern_start[pattern : pattern + 2]
            rows = first + np.flatnonzero(unpooled[first:last])
            rows = rows[np.argsort(-loss_table.row_size[rows])]
            rows = rows[np.cumsum(expected[rows]) > UNPOOLED_EVENTS]
            pools.append(ObligorPool.of(loss_table, rows, cyclical))
            unpooled[rows] = False
    return pools, unpooled
