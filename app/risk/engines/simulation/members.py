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
from app.risk.engines.simulation.hit_losses import Defaults
from app.risk.engines.simulation.jumps import PLAIN_SEGMENT_SIZE, SEGMENT_SIZE, Segments
from app.risk.engines.simulation.loans import MemberLosses
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.engines.simulation.rating_moves import RatingMoves
from app.risk.engines.simulation.screening import (
    SCREENED_VALUES,
    Screening,
    screen_members,
    screened_cells,
)
from app.risk.engines.simulation.thinning import Thinning, thin_own_pds
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.horizon_loss import HorizonLoss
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
    cell: Ints
    segments: Segments
    """The members that are drawn at their cell's PD."""
    apart: Thinning | Screening | None
    """The others, which are drawn at PDs of their own."""
    cells_needed: int
    """Of how many of the first cells the outcomes are needed."""
    losses: MemberLosses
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

        thinning, screening, cells_needed = None, None, len(obligors.cells)
        if (screened := screened_cells(generator, table)).any():
            row, screening = screen_members(generator, table, row, screened)
            cells_needed -= int(screened.sum())
        elif obligors.pd_ratio is not None:
            row, thinning = thin_own_pds(generator, table, row, pd * obligors.pd_ratio)
            cells_needed -= int((obligors.cells.rating < 0).sum())
        apart, cell = screening or thinning, obligors.cell[table.row_obligor[row]]
        ratings = (sampled.shape[-1] - 1) * request.migration
        moves = RatingMoves.of(table, row, ratings) if ratings else None

        losses = MemberLosses.of(horizon_loss, request.dates, row, usual_pd)
        size = SEGMENT_SIZE if losses.amounts is None else PLAIN_SEGMENT_SIZE
        segments = Segments.of(cell[: apart.first if apart else None], size=size)

        hits = pd * count[row_of]
        seconds = costs.members_seconds(
            segments=len(segments.group) + (len(thinning.segments.group) if thinning else 0),
            hits=hits.sum() + (thinning.waste if thinning else 0),
            dates=len(losses.ticks) - 1,
            thinned_periods=horizon_loss.periods * (apart is not None),
            rating_choices=len(row) * ratings,
        )
        if screening:
            seconds += screening.seconds_per_period * horizon_loss.periods
        if moves or apart or not losses.is_plain:
            seconds += losses.seconds(hits, obligors.obligor)
        return cls(row, cell, segments, apart, cells_needed, losses, moves, seconds)

    @property
    def values_per_path(self) -> int:
        """About how many numbers a path keeps in the processor's cache, beside the outcomes."""
        if isinstance(self.apart, Thinning):
            return 2 * len(self.apart.segments.group)
        return SCREENED_VALUES * (self.apart is not None)

    def totals(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Floats:
        """The members' total loss on each path. `draw` describes the arguments."""
        totals, losses = np.zeros(len(keys)), self.losses
        if losses.is_plain and not (self.moves or self.apart):
            assert losses.amounts is not None
            chances, scales = outcomes[:, losses.dates.stop - 1, :, -1].T, losses.scales(outcomes)
            jumps.add_amounts(self.segments, chances, keys, losses.amounts, totals, scales)
            return totals
        outcomes = np.moveaxis(outcomes, 0, -1)[losses.dates]
        if self.moves:
            self.moves.add(cutoffs := self.moves.cutoffs(outcomes[-1]), keys, totals)
        for found in self._defaults(outcomes, paths, keys):
            hit_losses.add_by_path(found.path, self.losses.of_defaults(keys, found), totals)
            if self.moves:
                self.moves.take_back(cutoffs, keys, found.path, found.member, totals)
        return totals

    def draw(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Iterator[Hits]:
        """Yield all that happens on the paths with these scenarios and seeds, some at a time.

        `outcomes` are the model's in the scenarios `paths`. What happens on a path depends only on
        its own scenario and seed. The arrays of one yield are overwritten by the next.
        """
        outcomes, defaulted = (
            np.moveaxis(outcomes, 0, -1)[self.losses.dates],
            [np.zeros(0, np.int64)],
        )
        for found in self._defaults(outcomes, paths, keys):
            yield Hits(found.path, found.member, self.losses.of_defaults(keys, found))
            if self.moves:
                defaulted.append(found.member * len(keys) + found.path)
        if self.moves:
            cutoffs, gone = self.moves.cutoffs(outcomes[-1]), np.sort(np.concatenate(defaulted))
            for path, member, rating in self.moves.listed(cutoffs, keys, gone):
                yield Hits(path, member, self.moves.amounts[member, rating])

    def _defaults(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Iterator[Defaults]:
        """Yield all defaults, some at a time. `outcomes` has the paths on its last axis."""
        with_chances = self.losses.cycle is not None
        if len(self.segments.group):
            curves = np.ascontiguousarray(outcomes[:, :, -1])
            ladders = hit_losses.stack_ladders(curves) if len(curves) > 1 else None
            for path, member in jumps.hits(self.segments, curves[-1], keys):
                date, chance = path[:0], np.zeros(0, np.float32)
                if ladders is not None:
                    date = hit_losses.dates_by_cell(ladders, self.cell, keys, path, member)
                if with_chances:
                    chance = hit_losses.chances_by_cell(curves, self.cell, path, member, date)
                yield Defaults(path, member, date, chance)
        if self.apart:
            yield from self.apart.defaults(paths, keys, self.losses.dates, with_chances)
