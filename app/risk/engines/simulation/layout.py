"""Deciding which obligors a simulation draws one by one, and which it pools.

For a pool, only the number of defaults or migrations is drawn. `LossTable` defines events, entries,
rows and patterns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.problems import InvalidInput
from app.risk.engines.simulation.jumps import Keys, Segments, add_losses
from app.risk.numerics.arrays import Floats, Ints, ranges
from app.risk.numerics.costs import EVENTS_WORTH_A_POOL, simulated_path_seconds
from app.risk.portfolio.loss_table import LossTable

UNPOOLED_EVENTS = 8
"""Where a simulation draws only the number of defaults in a group, the group's largest obligors are
still drawn one by one: as many as together expect this number of defaults or migrations on a path.
"""
SEGMENT_ENTRIES = 32_768
"""The most (obligor, event) losses that a simulation works on at a time, to fit the CPU's cache."""
MAX_ENTRIES = 50_000_000
"""The most (obligor, event) losses that a simulation lays out to be drawn one by one."""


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


@dataclass(frozen=True)
class SimulationLayout:
    """A portfolio's losses arranged for simulation. The obligors in `segments` are drawn one by
    one. For each of the `pools` of like obligors, only the number of defaults or migrations is
    drawn.
    """

    loss_table: LossTable
    segments: Segments
    entry: Ints
    """For each (obligor, event) loss that is drawn one by one, its index in the loss table."""
    pools: list[ObligorPool]
    approximate: bool
    """Whether obligors with unequal losses may be grouped, so that only their number of defaults is
    drawn and their loss is approximated, as in `conditional_multinomial`.
    """
    seconds_per_path: float

    def draw(self, probabilities: Floats, keys: Keys, seed: int) -> Floats:
        """The portfolio's loss on each path, from event probabilities of shape (paths, events).

        `keys` has a seed for each path, for the obligors that are drawn one by one. `seed` serves
        the groups for which only a number of defaults or migrations is drawn.
        """
        losses = np.zeros(len(keys))
        by_event = np.ascontiguousarray(probabilities.T)
        add_losses(
            self.segments, by_event, keys.copy(), losses, np.zeros(0, np.int64), np.zeros((0, 0))
        )
        if self.pools:
            rng = np.random.default_rng(seed)
            losses += sum(pool.draw(probabilities, rng, self.approximate) for pool in self.pools)
        return np.clip(losses, *self.loss_table.bounds)

    def replay(
        self, probabilities: Floats, keys: Keys, slot: Ints, slots: int, *, counting: bool = False
    ) -> Floats:
        """Draw paths again from their seeds, `keys`, and give chosen obligors' losses: (paths,
        slots).

        `slot` is the result's column for each (obligor, event) loss, or -1 to skip it. With
        `counting`, the result is 1 where the event happened. Obligors that are drawn only as a
        count are left out.
        """
        segments = self._counting_segments if counting else self.segments
        seen, by_event = np.zeros((len(keys), slots)), np.ascontiguousarray(probabilities.T)
        add_losses(segments, by_event, keys.copy(), np.zeros(len(keys)), slot, seen)
        return seen

    @cached_property
    def _counting_segments(self) -> Segments:
        floor, span = np.ones_like(self.segments.floor), np.zeros_like(self.segments.span)
        return self.segments._replace(floor=floor, span=span)


def lay_out(
    loss_table: LossTable, typical: Floats, sampled: Floats, approximate: bool
) -> SimulationLayout:
    """Decide which obligors to draw one by one, and estimate a path's time.

    The others form pools, for which only the number of defaults or migrations is drawn. Only with
    `approximate` may a pool hold unequal losses. `typical` is the events' mean probabilities, and
    `sampled` their mean on the paths to be drawn, which importance sampling can make far higher.
    """
    starts, widths = loss_table.entry_start[:-1], np.diff(loss_table.entry_start)
    any_event = np.add.reduceat(typical[loss_table.entry_event], starts)
    unpooled = np.ones(len(starts), bool)
    pools = []
    if approximate or loss_table.beta_lgd is None:
        crowded = (loss_table.count * any_event >= EVENTS_WORTH_A_POOL) | (
            loss_table.count > 100_000
        )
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

    count = loss_table.count * unpooled
    if count @ widths > MAX_ENTRIES:
        raise InvalidInput(
            f"The portfolio stands for {count.sum():,} obligors, too many to draw one by one. Use"
            " `conditional_multinomial` or `conditional_normal`.",
            field="method",
        )
    rows = np.repeat(np.arange(len(starts)), count)
    entry = ranges(starts[rows], widths[rows])
    segments = _segments(loss_table, np.add.reduceat(count, loss_table.pattern_start[:-1]), entry)
    on_paths: Floats = np.add.reduceat(sampled[loss_table.entry_event], starts)
    seconds = simulated_path_seconds(
        expected_events=on_paths * count,
        widths=widths,
        random_lgd=loss_table.beta_lgd is not None,
        segments=len(segments.obligors),
        segment_events=len(segments.events),
        pool_widths=[len(pool.events) for pool in pools],
    )
    return SimulationLayout(loss_table, segments, entry, pools, approximate, seconds)


def _segments(loss_table: LossTable, sizes: Ints, entry: Ints) -> Segments:
    """Split the obligors that are simulated individually, and not in pools, into runs that fit the
    processor's cache, and pack their events and losses for the kernel.

    `sizes` counts those obligors for each set of events. `entry` indexes their losses in the loss
    table, obligor by obligor.
    """
    leader = loss_table.pattern_start[:-1]
    widths = np.diff(loss_table.entry_start)[leader]
    max_size = np.maximum(SEGMENT_ENTRIES // widths, 1)
    parts = -(-sizes // max_size)
    pattern = np.repeat(np.arange(len(sizes)), parts)
    before = ranges(np.zeros_like(parts), parts) * max_size[pattern]
    obligors, width = np.minimum(sizes[pattern] - before, max_size[pattern]), widths[pattern]
    low, high = loss_table.extremes
    random = [np.zeros(0)] * 3
    if loss_table.beta_lgd is not None:
        random = [
            values[entry] for values in (high - low, *loss_table.beta_lgd.shapes(loss_table.amount))
        ]
    return Segments(
        obligors,
        np.append(0, np.cumsum(width)),
        loss_table.entry_event[ranges(loss_table.entry_start[leader[pattern]], width)].astype(
            np.int64
        ),
        np.cumsum(obligors * width) - obligors * width,
        low[entry],
        *random,
    )
