"""The obligors that a simulation draws one by one, its *members*, and what each of them loses.

A member is *hit* with its cell's probability of default up to the horizon. The time of default is
then drawn from the cell's curve, and the member loses what its positions lose at that time. A
loan's terms therefore never split a cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation import hit_losses, jumps
from app.risk.engines.simulation.hit_losses import LOAN, TICK_BITS, Loans
from app.risk.engines.simulation.jumps import PLAIN_SEGMENT_SIZE, SEGMENT_SIZE, Segments
from app.risk.engines.simulation.random_lgds import EXACT, LgdDraws
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.engines.simulation.rating_moves import RatingMoves
from app.risk.engines.simulation.thinning import Thinning, thin_own_pds
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.exposure import NEVER
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.loss_table import DEFAULT, LossTable
from app.risk.scenarios.interface import ScenarioGenerator


@dataclass(frozen=True)
class Hits:
    """Some of the defaults, or of the rating moves, on a set of paths."""

    path: Ints
    member: Ints
    loss: Floats
    """It is 0 if the member's positions had all ended."""


@dataclass(frozen=True)
class Members:
    """The obligors that are drawn one by one, for one portfolio and date."""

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
            row, group, thinning = thin_own_pds(generator, table, row, pd * obligors.pd_ratio)
            unthinned = thinning.segments.start[0]
        ratings = (sampled.shape[-1] - 1) * request.migration
        moves = RatingMoves.of(table, row, ratings) if ratings else None

        is_dated = bool(np.isfinite(table.events.end).any() or table.events.start.any())
        is_dated |= not table.positions.exposures.is_constant
        dates = slice(0 if is_dated else last, last + 1)
        ticks = np.rint(horizon_loss.months_at(request.dates[dates]) * 2**TICK_BITS)
        defaults: Loans | Floats
        hits, positions, exact_lgds = pd * count[row_of], 0.0, 0.0
        size = SEGMENT_SIZE if is_dated or table.random else PLAIN_SEGMENT_SIZE
        segments = Segments.of(group[:unthinned], size=size)
        if is_dated or table.random:
            defaults = _loans(table, row, usual_pd)
            positions = hits[obligors.obligor].sum()
            exact_lgds = hits[obligors.obligor][defaults.terms["table"] == EXACT].sum()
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
        return cls(row, group, segments, thinning, dates, ticks, defaults, moves, seconds)

    @property
    def buckets(self) -> int:
        """The number of buckets of own PDs."""
        return int(self.thinning.segments.group.max(initial=-1)) + 1 if self.thinning else 0

    def totals(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Floats:
        """The members' total loss on each path. `draw` describes the arguments."""
        totals, outcomes = np.zeros(len(keys)), np.moveaxis(outcomes, 0, -1)[self.dates]
        if self.moves:
            self.moves.add(cutoffs := self.moves.cutoffs(outcomes[-1]), keys, totals)
        elif not (isinstance(self.defaults, Loans) or self.thinning):
            jumps.add_amounts(self.segments, outcomes[-1, :, -1], keys, self.defaults, totals)
            return totals
        for path, member, date in self._defaults(outcomes, paths, keys):
            hit_losses.add_by_path(path, self._losses(keys, path, member, date), totals)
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
            yield Hits(path, member, self._losses(keys, path, member, date))
            if self.moves:
                defaulted.append(member * len(keys) + path)
        if self.moves:
            cutoffs, gone = self.moves.cutoffs(outcomes[-1]), np.sort(np.concatenate(defaulted))
            for path, member, rating in self.moves.listed(cutoffs, keys, gone):
                yield Hits(path, member, self.moves.amounts[member, rating])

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
                date = None
                if ladders is not None:
                    date = hit_losses.dates_by_cell(ladders, self.group, keys, path, member)
                yield path, member, date
        if self.thinning:
            segments = self.thinning.segments
            bounds, own_curves = self.thinning.outcomes(paths, self.dates.stop)
            for path, member in jumps.hits(segments, bounds, keys):
                curves = own_curves(member - segments.start[0], path)[self.dates]
                yield hit_losses.thin(curves, bounds, self.group, keys, path, member)

    def _losses(self, keys: Keys, path: Ints, member: Ints, date: Ints | None) -> Floats:
        if not isinstance(self.defaults, Loans):
            return self.defaults[member]
        date = path[:0] if date is None else date
        return hit_losses.default_losses(self.defaults, self.ticks, keys, path, member, date)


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
    terms, draws = np.zeros(len(order), LOAN), LgdDraws.of(*[np.zeros(0)] * 4)
    terms["mean"], terms["next_months"][:-1] = (
        unit * mean,
        months[order][1:] * (np.diff(owner) == 0),
    )
    if severities.is_random:
        lgd, lgd_sd = severities.lgd[order], severities.lgd_sd[order]
        defaults = (pd * table.obligors.count)[owner] * (months[order] / table.months).clip(max=1)
        draws = LgdDraws.of(lgd, lgd_sd, exposures.peaks(), defaults)
        terms["deviation"], terms["table"] = unit * severities.weight[order] * lgd_sd, draws.table
    first, is_constant = positions.obligor_start[table.row_obligor[row]], exposures.is_constant
    return Loans(first, terms, exposures, is_constant, draws.values, draws.alpha, draws.beta)
