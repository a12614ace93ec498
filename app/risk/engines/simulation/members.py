"""The obligors that a simulation draws one by one, its *members*, and what each of them loses.

A member is *hit* with its cell's probability of default up to the horizon. The time of default is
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
from app.risk.engines.simulation.hit_losses import TICK_BITS, Loans
from app.risk.engines.simulation.jumps import Segments
from app.risk.engines.simulation.random_lgds import EXACT, LgdDraws
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.engines.simulation.rating_moves import RatingMoves
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints, kernel
from app.risk.portfolio.exposure import NEVER
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.loss_table import DEFAULT, LossTable
from app.risk.scenarios.interface import OwnPdOutcomes, ScenarioGenerator

WASTE_IN_A_BUCKET = 0.5
"""A bucket of own PDs grows until it expects this many needless hits on a path, which take about as
long as one more bucket."""


@dataclass(frozen=True)
class Hits:
    """Some of the defaults, or of the rating moves, on a set of paths."""

    path: Ints
    member: Ints
    loss: Floats
    """It is 0 if the member's positions had all ended."""
    month: Ints | None = None
    """Each default's month, from 0. None if these are rating moves, or no loss depends on it."""
    rating: Ints | None = None
    """Each rating move's destination. None if these are defaults."""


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
    group: Ints
    """Each member's cell or, if it is thinned, its bucket."""
    segments: Segments
    """The members that are not thinned."""
    thinning: Thinning | None
    dates: slice
    """Which of the model's dates matter: those up to the horizon, or the horizon alone."""
    ticks: Ints
    """Zero and those dates, in the ticks of `hit_losses`."""
    defaults: Loans | Floats
    """The members' positions or, if that is a fixed amount, each member's loss in default."""
    moves: RatingMoves | None
    """Present for a migration loss."""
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
        obligors, last = table.obligors, request.dates.index(horizon_loss.periods)
        row_of = np.empty_like(count)
        row_of[table.row_obligor] = np.arange(len(count))
        row = np.repeat(row_of, count[row_of])
        usual_pd, pd = (each[last, :, -1][obligors.cell] for each in (typical, sampled))

        group, thinning, unthinned = obligors.cell[table.row_obligor[row]], None, len(row)
        if obligors.pd_ratio is not None:
            row, group, thinning = _thinned(generator, table, row, pd * obligors.pd_ratio)
            unthinned = thinning.segments.start[0]
        segments = Segments.of(group[:unthinned])
        ratings = (sampled.shape[-1] - 1) * request.migration
        moves = RatingMoves.of(table, row, ratings) if ratings else None

        is_dated = bool(np.isfinite(table.events.end).any() or table.events.start.any())
        is_dated |= not table.positions.exposures.is_constant
        dates = slice(0 if is_dated else last, last + 1)
        ticks = np.rint(horizon_loss.months_at(request.dates[dates]) * 2**TICK_BITS)
        defaults: Loans | Floats
        hits, positions, exact_lgds = pd * count[row_of], 0.0, 0.0
        if is_dated or table.random:
            defaults = _loans(table, row, usual_pd)
            positions = hits[obligors.obligor].sum()
            if len(defaults.table):
                exact_lgds = hits[obligors.obligor][defaults.table == EXACT].sum()
        else:
            is_default = table.events.state[table.entry_event] == DEFAULT
            defaults = table.amount[is_default][row]
        seconds = costs.members_seconds(
            segments=len(segments.group) + (len(thinning.segments.group) if thinning else 0),
            hits=hits.sum() + (thinning.waste if thinning else 0),
            dates=len(ticks) - 1,
            thinned_periods=horizon_loss.periods * (thinning is not None),
            positions=positions,
            is_constant=table.positions.exposures.is_constant,
            exact_lgds=exact_lgds,
            rating_choices=len(row) * ratings,
        )
        ticks = ticks.astype(np.int64)
        return cls(table, row, group, segments, thinning, dates, ticks, defaults, moves, seconds)

    @property
    def buckets(self) -> int:
        """The number of buckets of own PDs."""
        return int(self.thinning.segments.group.max(initial=-1)) + 1 if self.thinning else 0

    def totals(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Floats:
        """The members' total loss on each path. `draw` describes the arguments."""
        totals, outcomes = np.zeros(len(keys)), np.moveaxis(outcomes, 0, -1)[self.dates]
        if self.moves:
            self.moves.add(cutoffs := self.moves.cutoffs(outcomes[-1]), keys, totals)
        for path, member, date in self._defaults(outcomes, paths, keys):
            if isinstance(self.defaults, Loans):
                hit_losses.add_by_path(path, self._hits(keys, path, member, date).loss, totals)
            else:
                hit_losses.add_amounts(path, member, self.defaults, totals)
            if self.moves:
                self.moves.take_back(cutoffs, keys, path, member, totals)
        return totals

    def draw(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Iterator[Hits]:
        """Yield all that happens on the paths with these scenarios and seeds, some at a time.

        `outcomes` are the model's in the scenarios `paths`. What happens on a path depends only on
        its own scenario and seed. The arrays of one yield are overwritten by the next.
        """
        outcomes, defaulted = np.moveaxis(outcomes, 0, -1)[self.dates], [np.zeros(0, np.int64)]
        for path, member, date in self._defaults(outcomes, paths, keys):
            yield self._hits(keys, path, member, date)
            if self.moves:
                defaulted.append(member * len(keys) + path)
        if self.moves:
            cutoffs, gone = self.moves.cutoffs(outcomes[-1]), np.sort(np.concatenate(defaulted))
            for path, member, rating in self.moves.listed(cutoffs, keys, gone):
                yield Hits(path, member, self.moves.amounts[member, rating], rating=rating)

    def entries(self, hits: Hits) -> Ints:
        """Each hit's index among the loss table's entries, or −1 if the hit is none of them."""
        table, row = self.loss_table, self.row[hits.member]
        rating = np.full(len(row), DEFAULT) if hits.rating is None else hits.rating
        time = np.zeros(len(row)) if hits.month is None else hits.month / 12 + 1e-9
        events = table.events
        return _find_entries(
            table.entry_start, table.entry_event, events.state, events.end, row, rating, time
        )

    def _defaults(
        self, outcomes: Floats, paths: NDArray[Any], keys: Keys
    ) -> Iterator[tuple[Ints, Ints, Ints | None]]:
        """Yield the paths and members of defaults, and the index of the date by which each falls.

        That index is None if there is only one date. `outcomes` has the paths on its last axis.
        """
        if len(self.segments.group):
            curves = np.ascontiguousarray(outcomes[:, :, -1])
            ladders = hit_losses.stack_ladders(curves) if len(curves) > 1 else None
            for path, member in jumps.hits(self.segments, curves[-1], keys):
                if ladders is None:
                    yield path, member, None
                else:
                    yield (
                        path,
                        member,
                        hit_losses.dates_by_cell(ladders, self.group, keys, path, member),
                    )
        if self.thinning:
            segments = self.thinning.segments
            bounds, own_curves = self.thinning.outcomes(paths, self.dates.stop)
            for path, member in jumps.hits(segments, bounds, keys):
                curves = own_curves(member - segments.start[0], path)[self.dates]
                yield hit_losses.thin(curves, bounds, self.group, keys, path, member)

    def _hits(self, keys: Keys, path: Ints, member: Ints, date: Ints | None) -> Hits:
        if not isinstance(self.defaults, Loans):
            return Hits(path, member, self.defaults[member])
        date = np.zeros(len(path), np.int64) if date is None else date
        month, loss = hit_losses.default_losses(self.defaults, self.ticks, keys, path, member, date)
        return Hits(path, member, loss, month)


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
