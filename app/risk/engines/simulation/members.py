"""The obligors that a simulation draws one by one, its *members*, and what each of them loses.

A member is hit with its cell's probability of any event up to the horizon. The time of a default is
then drawn from the cell's curve, and the member loses what its positions lose at that time. A
loan's terms therefore never split a cell.

Members whose own PDs the cells only approximate are *thinned*: they are hit with a bound on the PDs
in a bucket, and each hit is kept with the ratio of the member's own PD to that bound. This is
exact: see Lewis and Shedler (1979), "Simulation of nonhomogeneous Poisson processes by thinning".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation import hit_losses, jumps
from app.risk.engines.simulation.hit_losses import EventRules, Ladders, Loans
from app.risk.engines.simulation.jumps import Segments
from app.risk.engines.simulation.random_lgds import EXACT, LgdDraws
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints, kernel, sum_by
from app.risk.portfolio.exposure import NEVER
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.loss_table import DEFAULT, LossTable
from app.risk.scenarios.interface import OwnPdOutcomes, ScenarioGenerator

WASTE_IN_A_BUCKET = 0.5
"""A bucket of own PDs grows until it expects this many needless hits on a path, which take about as
long as one more bucket."""


@dataclass(frozen=True)
class Hits:
    """Some of the defaults and rating moves on a set of paths."""

    path: Ints
    member: Ints
    rung: Ints
    """Which event it is: `Members.entries` finds it in the loss table."""
    loss: Floats
    """It is 0 if the member's positions had all ended, or if thinning dropped the hit."""
    default: Ints
    """The indices of the hits that are defaults."""
    month: Ints
    """For each of those, its month from 0. It is 0 throughout if no loss depends on it."""


@dataclass(frozen=True)
class Thinning:
    """The members that are drawn at their own PDs. They are numbered after all the others."""

    segments: Segments
    outcomes: OwnPdOutcomes
    waste: float
    """The expected number of hits on a path that are dropped."""


@dataclass(frozen=True)
class Members:
    """The obligors that are drawn one by one, for one portfolio and date."""

    loss_table: LossTable
    row: Ints
    """Each member's row of the loss table. A row of n identical obligors gives n members."""
    events: EventRules
    segments: Segments
    """The members that are not thinned."""
    thinning: Thinning | None
    dates: slice
    """Which of the model's dates matter: those up to the horizon, or the horizon alone."""
    ratings: Ints
    """For a migration loss, each cell's rating. Otherwise it is empty."""
    loans: Loans | None
    """The positions, if a loss in default depends on its time or on a random LGD."""
    seconds_per_path: float

    @classmethod
    def of(
        cls,
        generator: ScenarioGenerator,
        horizon_loss: HorizonLoss,
        count: Ints,
        typical: Floats,
        sampled: Floats,
    ) -> Self:
        """Draw `count` obligors of each of the loss table's rows.

        `typical` is the model's mean outcomes, and `sampled` their mean on the paths to be drawn,
        which importance sampling can make far higher. Both serve only to choose the faster way.
        """
        table, request = horizon_loss.loss_table, generator.request
        obligors, dates = table.obligors, request.dates.index(horizon_loss.periods) + 1
        by_obligor = np.empty_like(count)
        by_obligor[table.row_obligor] = np.arange(len(count))
        row = np.repeat(by_obligor, count[by_obligor])
        pd = sampled[dates - 1, :, -1][obligors.cell]

        group, thinning, plain = obligors.cell[table.row_obligor[row]], None, len(row)
        if obligors.pd_ratio is not None:
            row, group, thinning = _thinned(generator, table, row, pd * obligors.pd_ratio)
            plain = thinning.segments.start[0]
        segments = Segments.of(group[:plain])

        loans, ratings = None, request.cells.rating if request.migration else np.zeros(0, np.int64)
        if table.random or np.isfinite(table.events.end).any() or table.events.start.any():
            loans = _loans(table, row, typical[dates - 1, :, -1][obligors.cell])
        amounts = _amounts(table, sampled.shape[-1], with_defaults=loans is None)
        amounts = amounts[row if loans is None or request.migration else row[:0]]

        members = sum_by(table.row_obligor, count, len(pd))
        events = pd @ members
        if request.migration:
            staying = sampled[dates - 1, np.arange(len(ratings)), ratings]
            events = (1 - staying[obligors.cell]) @ members
        by_position = (pd * members)[obligors.obligor]
        is_exact = (
            loans.table == EXACT if loans and len(loans.table) else np.zeros(len(by_position))
        )
        seconds = costs.members_seconds(
            segments=len(segments.group) + (len(thinning.segments.group) if thinning else 0),
            hits=float(events) + (thinning.waste if thinning else 0),
            rungs=dates * (loans is not None) + sampled.shape[-1] - 1,
            thinned_periods=horizon_loss.periods * (thinning is not None),
            positions=by_position.sum() * (loans is not None),
            is_constant=table.positions.exposures.is_constant,
            exact_lgds=float(by_position @ is_exact),
        )
        wanted = slice(0 if loans else dates - 1, dates)
        rules = EventRules.of(group, horizon_loss.months_at(request.dates[wanted]), amounts)
        return cls(table, row, rules, segments, thinning, wanted, ratings, loans, seconds)

    @property
    def buckets(self) -> int:
        """The number of buckets of own PDs."""
        return int(self.thinning.segments.group.max(initial=-1)) + 1 if self.thinning else 0

    def totals(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Floats:
        """The members' total loss on each path. `draw` describes the arguments."""
        totals = np.zeros(len(keys))
        if self.loans is None and not len(self.ratings) and self.thinning is None:
            chances, amounts = self._ladders(outcomes)[1], self.events.amounts[:, 0].copy()
            for path, member in jumps.hits(self.segments, chances, keys):
                hit_losses.add_amounts(path, member, amounts, totals)
        else:
            for hits in self.draw(outcomes, paths, keys):
                hit_losses.add_by_path(hits.path, hits.loss, totals)
        return totals

    def draw(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Iterator[Hits]:
        """Yield all hits on the paths with these scenarios and seeds, a few thousand at a time.

        `outcomes` are the model's in the scenarios `paths`. A path's hits depend only on its own
        scenario and seed. The arrays of one yield are overwritten by the next.
        """
        if len(self.segments.group):
            ladders, chances = self._ladders(outcomes)
            for path, member in jumps.hits(self.segments, chances, keys):
                yield self._settle(ladders, path[:0], keys, path, member)
        if self.thinning:
            segments = self.thinning.segments
            bounds, curves = self.thinning.outcomes(paths, self.dates.stop)
            for path, member in jumps.hits(segments, bounds, keys):
                own = curves(member - segments.start[0], path)[self.dates, None, None]
                bound = bounds.ravel().take(self.events.group.take(member) * len(keys) + path)
                ladders = hit_losses.stack_ladders(own, self.ratings, bound[None], True)
                yield self._settle(ladders, np.arange(len(path)), keys, path, member)

    def entries(self, hits: Hits) -> Ints:
        """Each hit's index among the loss table's entries, or −1 if the hit is none of them."""
        table, row = self.loss_table, self.row[hits.member]
        rating, time = hits.rung - (len(self.events.ticks) - 1), np.zeros(len(row))
        rating[hits.default], time[hits.default] = DEFAULT, hits.month / 12 + 1e-9
        events = table.events
        return _find_entries(
            table.entry_start, table.entry_event, events.state, events.end, row, rating, time
        )

    def _ladders(self, outcomes: Floats) -> tuple[Ladders, Floats]:
        """The cells' ladders, unless every hit is a default by the one date, and the probability of
        a hit by (cell, path).
        """
        by_cell = np.ascontiguousarray(np.moveaxis(outcomes, 0, -1)[self.dates])
        if len(by_cell) == 1 and not len(self.ratings):
            return np.zeros((0, 0), np.float32), by_cell[0, :, 0]
        chances = np.empty((by_cell.shape[1], by_cell.shape[3]))
        return hit_losses.stack_ladders(by_cell, self.ratings, chances, False), chances

    def _settle(self, ladders: Ladders, row: Ints, keys: Keys, path: Ints, member: Ints) -> Hits:
        """Draw the events of these hits, and their losses."""
        rung, losses, default = hit_losses.pick_events(
            ladders, row, self.events, keys, path, member
        )
        month = np.zeros(len(default), np.int64)
        if self.loans:
            month = hit_losses.add_default_losses(
                self.loans, self.events.ticks, keys, path, member, rung, default, losses
            )
        return Hits(path, member, rung, losses, default, month)


def _amounts(table: LossTable, states: int, with_defaults: bool) -> Floats:
    """The field `amounts` of `EventRules`, for each row of the loss table."""
    amounts, state = np.zeros((len(table.count), states + 1)), table.events.state[table.entry_event]
    amounts[table.entry_row, state + 1] = table.amount * (with_defaults | (state != DEFAULT))
    return amounts


def _loans(table: LossTable, row: Ints, pd: Floats) -> Loans:
    """Arrange the positions for the members with these rows. `pd` is each obligor's mean PD."""
    positions, owner = table.positions, table.obligors.obligor
    severities, months = positions.severities, positions.exposures.months
    order = np.argsort(owner * (NEVER + 1) - months, kind="stable")
    exposures, mean = positions.exposures.take(order), severities.mean[order]
    if positions.counts_obligors:
        counted = np.cumsum(mean)
        mean = mean * (counted - (counted - mean)[positions.obligor_start[owner]] == 1)
    unit = exposures.level if exposures.is_constant else 1.0
    next_months = np.append(months[order][1:] * (np.diff(owner) == 0), 0)

    nothing = np.zeros(0)
    deviation, draws = nothing, LgdDraws.of(*[nothing] * 4)
    if severities.is_random:
        lgd, lgd_sd = severities.lgd[order], severities.lgd_sd[order]
        deviation = unit * severities.weight[order] * lgd_sd
        defaults = (pd * table.obligors.count)[owner] * (months[order] / table.months).clip(max=1)
        draws = LgdDraws.of(lgd, lgd_sd, exposures.peaks(), defaults)
    first = positions.obligor_start[table.row_obligor[row]]
    return Loans(
        first,
        exposures,
        exposures.is_constant,
        next_months,
        unit * mean,
        deviation,
        **vars(draws),
    )


def _thinned(
    generator: ScenarioGenerator, table: LossTable, row: Ints, pd: Floats
) -> tuple[Ints, Ints, Thinning]:
    """Put the members with their own PDs last, by sector and PD, and group them into buckets.

    `pd` is about each obligor's PD up to the horizon. Returns the members' rows and groups.
    """
    obligors, obligor = table.obligors, table.row_obligor[row]
    own_pd, cell = obligors.own_pd[obligor], obligors.cell[obligor]
    own, rated = np.flatnonzero(own_pd >= 0), np.flatnonzero(own_pd < 0)
    own = own[np.lexsort((own_pd[own], obligors.cells.sector[cell[own]]))]
    sector = obligors.cells.sector[cell[own]]
    bucket, waste = _buckets(sector, np.minimum(pd[obligor[own]], 1))
    outcomes = generator.own_pd_outcomes(sector, own_pd[own], bucket)
    thinning = Thinning(Segments.of(bucket, len(rated)), outcomes, waste)
    return row[np.append(rated, own)], np.append(cell[rated], bucket), thinning


@kernel
def _buckets(sector: Ints, pd: Floats) -> tuple[Ints, float]:
    """Number runs of obligors that are sorted by sector and PD, and give the hits wasted in all."""
    bucket, start, total, waste, wasted = np.zeros(len(pd), np.int64), 0, 0.0, 0.0, 0.0
    for index in range(len(pd)):
        grown = (index - start) * pd[index] - total
        is_new = sector[index] != sector[start] or grown > WASTE_IN_A_BUCKET
        if is_new:
            start, total, wasted = index, 0.0, wasted + waste
        total, waste = total + pd[index], 0.0 if is_new else grown
        bucket[index] = bucket[max(index - 1, 0)] + is_new
    return bucket, wasted + waste


@kernel
def _find_entries(
    entry_start: Ints,
    entry_event: Ints,
    state: Ints,
    end: Floats,
    row: Ints,
    rating: Ints,
    time: Floats,
) -> Ints:
    """The first entry of each `row` whose event has this `rating` and has not ended by `time`."""
    found = np.full(len(row), -1)
    for hit in range(len(row)):
        for entry in range(entry_start[row[hit]], entry_start[row[hit] + 1]):
            event = entry_event[entry]
            if state[event] == rating[hit] and end[event] > time[hit]:
                found[hit] = entry
                break
    return found
