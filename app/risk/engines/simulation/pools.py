"""Pools: groups of like obligors for which a simulation draws only how many default or migrate.

`LossTable` defines events, entries, rows and patterns.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.numerics.costs import EVENTS_WORTH_A_POOL
from app.risk.portfolio.default_spans import MANY_ALIKE
from app.risk.portfolio.loss_table import LossTable

UNPOOLED_EVENTS = 8
"""Where a simulation draws only the number of defaults in a group, the group's largest obligors are
still drawn one by one: as many as together expect this number of defaults or migrations on a path.
"""
MAX_KEPT_AT_OWN_PDS = 1_000_000


@dataclass(frozen=True)
class ObligorPool:
    """Obligors with the same events, for which a simulation draws only how many have each event.

    The pool keeps the moments, across its members, of the loss in each event.
    """

    events: Ints
    size: int
    mean: Floats
    covariance: Floats
    lgd_variance: Floats
    third_moment: Floats

    @classmethod
    def of(cls, loss_table: LossTable, rows: Ints) -> "ObligorPool":
        """Group these obligors (`rows` of the loss table), so that only their number of defaults or
        migrations is drawn. All must have the same possible events.
        """
        width = loss_table.entry_start[rows[0] + 1] - loss_table.entry_start[rows[0]]
        entries = loss_table.entry_start[rows, None] + np.arange(width)
        count, amounts = loss_table.count[rows], loss_table.amount[entries]
        size = int(count.sum())
        mean = amounts[0] + count @ (amounts - amounts[0]) / size
        centred = amounts - mean
        return cls(
            events=loss_table.entry_event[entries[0]],
            size=size,
            mean=mean,
            covariance=(centred.T * count) @ centred / max(size - 1, 1),
            lgd_variance=count @ (loss_table.squares[entries] - amounts**2) / size,
            third_moment=count @ (centred * centred * centred) / size,
        )

    @property
    def is_exact(self) -> bool:
        """Whether all members lose the same fixed amounts, so that counts give the loss exactly."""
        return not (self.covariance.any() or self.lgd_variance.any())

    def draw(self, probabilities: Floats, rng: np.random.Generator, noisy: bool) -> Floats:
        """The pool's loss on each path, from event probabilities of shape (paths, events).

        It draws how many members have each event, and charges each the mean loss. With `noisy` it
        adds noise with the variance and skewness of a random choice of so many members.
        """
        chances = probabilities[:, self.events]
        if len(self.events) == 1:
            counts = rng.binomial(self.size, chances).astype(float)
        else:
            chances = np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])
            chances /= chances.sum(axis=1, keepdims=True)
            counts = rng.multinomial(self.size, chances)[:, :-1].astype(float)
        if not noisy:
            return counts @ self.mean
        shock, share = rng.standard_normal(len(counts)), counts / self.size
        variance = counts @ (np.diag(self.covariance) + self.lgd_variance)
        variance = np.maximum(variance - ((share @ self.covariance) * counts).sum(axis=1), 0)
        third = (counts * (1 - share) * (1 - 2 * share)) @ self.third_moment
        deviation = np.sqrt(variance)
        skew = np.clip(third / np.maximum(6 * variance * deviation, 1e-200), -0.3, 0.3)
        noise = (shock + skew * (shock**2 - 1)) / np.sqrt(1 + 2 * skew**2)
        return counts @ self.mean + deviation * noise


def form_pools(
    loss_table: LossTable, typical: Floats, approximate: bool
) -> tuple[list[ObligorPool], Flags]:
    """The pools that save time, and for each row of the loss table whether it is in none of them.

    `typical` is the events' mean probabilities. Only with `approximate` may a pool hold unequal or
    random losses.
    """
    any_event = np.add.reduceat(typical[loss_table.entry_event], loss_table.entry_start[:-1])
    crowded = loss_table.count * any_event >= EVENTS_WORTH_A_POOL
    # A pool has its cell's mean PD. Obligors with their own are drawn singly, if not too many.
    is_few = loss_table.count @ crowded <= MAX_KEPT_AT_OWN_PDS
    if loss_table.obligors.pd_ratio is not None and is_few and not approximate:
        crowded &= loss_table.obligors.pd_ratio[loss_table.row_obligor] == 1
    crowded = (crowded | (loss_table.count > MANY_ALIKE)) & (approximate | loss_table.row_is_fixed)
    pools = [ObligorPool.of(loss_table, np.array([row])) for row in np.flatnonzero(crowded)]
    unpooled = ~crowded
    if approximate:
        events = np.add.reduceat(
            loss_table.count * any_event * unpooled, loss_table.pattern_start[:-1]
        )
        for pattern in np.flatnonzero(events >= UNPOOLED_EVENTS + EVENTS_WORTH_A_POOL):
            first, last = loss_table.pattern_start[pattern : pattern + 2]
            rows = first + np.flatnonzero(unpooled[first:last])
            rows = rows[np.argsort(-loss_table.row_size[rows])]
            rows = rows[np.cumsum(loss_table.count[rows] * any_event[rows]) > UNPOOLED_EVENTS]
            pools.append(ObligorPool.of(loss_table, rows))
            unpooled[rows] = False
    return pools, unpooled
