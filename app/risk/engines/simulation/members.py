"""The obligors that a simulation draws one by one, its *members*, and what each of them loses.

A member is *hit* with its cell's probability of default up to the horizon. The time of default is
then drawn from the cell's curve, and the member loses what its positions lose at that time. A
loan's terms therefore never split a cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation import hit_losses, jumps
from app.risk.engines.simulation.apart import Apart
from app.risk.engines.simulation.hit_losses import Defaults, Hits
from app.risk.engines.simulation.jumps import PLAIN_SEGMENT_SIZE, SEGMENT_SIZE, Segments
from app.risk.engines.simulation.loans import MemberLosses
from app.risk.engines.simulation.random_numbers import Keys
from app.risk.engines.simulation.rating_moves import RatingMoves
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.scenarios.interface import ScenarioGenerator


@dataclass(frozen=True)
class Members:
    """The obligors that are drawn one by one, for one portfolio and date."""

    apart: Apart
    cell: Ints
    segments: Segments
    """The members that are drawn at their cell's PD."""
    losses: MemberLosses
    moves: RatingMoves | None
    """Present for a migration loss, unless the members are walked."""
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

        apart = Apart.of(generator, horizon_loss, row, pd)
        row, cell = apart.row, obligors.cell[table.row_obligor[apart.row]]
        ratings = (sampled.shape[-1] - 1) * request.migration * bool(apart.by_cell)
        moves = RatingMoves.of(table, row, ratings) if ratings else None
        losses = MemberLosses.of(horizon_loss, request.dates, row, usual_pd)
        size = SEGMENT_SIZE if losses.amounts is None else PLAIN_SEGMENT_SIZE
        segments = Segments.of(cell[: apart.by_cell], size=size)

        hits, dates = pd * count[row_of], len(losses.ticks) - 1
        by_cell = float(hits @ (obligors.cell < apart.cells_needed))
        seconds = costs.members_seconds(len(segments.group), by_cell, dates, len(row) * ratings)
        if moves or apart.ways or not losses.is_plain:
            seconds += losses.seconds(hits, obligors.obligor)
        if losses.origins and apart.by_cell:
            seconds += 3 * generator.seconds_per_scenario + costs.origins_seconds(by_cell)
        return cls(apart, cell, segments, losses, moves, seconds + apart.seconds_per_path)

    @property
    def row(self) -> Ints:
        """Each member's row of the loss table. A row of n identical obligors gives n members."""
        return self.apart.row

    def totals(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Floats:
        """The members' total loss on each path. `draw` describes the arguments."""
        totals, losses = np.zeros(len(keys)), self.losses
        if losses.is_plain and not (self.moves or self.apart.ways):
            assert losses.amounts is not None
            chances, scales = (
                outcomes[:, losses.dates.stop - 1, :, -1].T,
                losses.scales(outcomes, paths),
            )
            jumps.add_amounts(self.segments, chances, keys, losses.amounts, totals, scales)
            return totals
        outcomes = np.moveaxis(outcomes, 0, -1)[losses.dates]
        if self.moves:
            self.moves.add(cutoffs := self.moves.cutoffs(outcomes[-1]), keys, totals)
        for path, member, loss in self._hits(outcomes, paths, keys):
            hit_losses.add_by_path(path, loss, totals)
            if self.moves:
                self.moves.take_back(cutoffs, keys, path, member, totals)
        return totals

    def draw(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Iterator[Hits]:
        """Yield all that happens on the paths with these scenarios and seeds, some at a time.

        `outcomes` are the model's in the scenarios `paths`. What happens on a path depends only on
        its own scenario and seed. The arrays of one yield are overwritten by the next.
        """
        outcomes = np.moveaxis(outcomes, 0, -1)[self.losses.dates]
        defaulted = [np.zeros(0, np.int64)]
        for hits in self._hits(outcomes, paths, keys):
            yield hits
            if self.moves:
                defaulted.append(hits.member * len(keys) + hits.path)
        if self.moves:
            cutoffs, gone = self.moves.cutoffs(outcomes[-1]), np.sort(np.concatenate(defaulted))
            for path, member, rating in self.moves.listed(cutoffs, keys, gone):
                yield Hits(path, member, self.moves.amounts[member, rating])

    def _hits(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Iterator[Hits]:
        """Yield all but what `moves` draws. `outcomes` has the paths on its last axis."""
        losses, with_chances = self.losses, self.losses.cycle is not None
        apart = (way.events(paths, keys, losses.dates, with_chances) for way in self.apart.ways)
        for found in chain(self._defaults_by_cell(outcomes, paths, keys, with_chances), *apart):
            if isinstance(found, Defaults):
                found = Hits(found.path, found.member, losses.of_defaults(keys, found))
            yield found

    def _defaults_by_cell(
        self, outcomes: Floats, paths: NDArray[Any], keys: Keys, with_chances: bool
    ) -> Iterator[Defaults]:
        if not len(self.segments.group):
            return
        curves = np.ascontiguousarray(outcomes[:, :, -1])
        ladders = hit_losses.stack_ladders(curves) if len(curves) > 1 else None
        origins = self.losses.origins(paths) if self.losses.origins else None
        for path, member in jumps.hits(self.segments, curves[-1], keys):
            date, chance, origin = path[:0], np.zeros(0, np.float32), path[:0]
            if ladders is not None:
                date = hit_losses.dates_by_cell(ladders, self.cell, keys, path, member)
            if with_chances:
                chance = hit_losses.chances_by_cell(curves, self.cell, path, member, date)
            if origins:
                origin = hit_losses.draw_origins(
                    origins, self.cell, keys, path, member, date, chance
                )
            yield Defaults(path, member, date, chance, origin)
