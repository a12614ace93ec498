"""The paths from which a simulation's contributions are read.

A plain run has few paths in its tail: 100 of 100,000 at 99.9%. Contributions therefore get paths of
their own, which are stratified and importance-sampled. They depend only on the request.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import Tilt, find_tilt
from app.risk.engines.moments import typical_outcomes
from app.risk.engines.scenario_sets import REPLICATES, Scenarios, stratified
from app.risk.engines.simulation.layout import SimulationLayout
from app.risk.engines.simulation.members import Members
from app.risk.engines.simulation.random_numbers import Keys, path_keys
from app.risk.measures.distribution import Sample
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.portfolio.loss_table import LossTable

MIN_PATHS, MAX_PATHS = 512, 2**22
PROPORTIONS = (0.2, 0.35, 0.45)
"""The fractions of paths that get no shift, a partial shift and the full shift towards bad
scenarios. The partial shift serves the lower confidence levels."""
OUTCOMES_AT_ONCE = 2**19


@dataclass(frozen=True)
class PathSlice:
    """Some paths of one replicate, with all that contributions need of them."""

    replicate: int
    masses: Floats
    """The paths' probabilities."""
    losses: Floats
    own: Floats
    """What each large obligor lost, by (obligor, path). One stands for each row of like ones."""
    outcomes: Floats
    """The model's probabilities as `HorizonLoss.event_map` takes them, by (outcome, path)."""
    rises: Floats
    """By (node, event, path). It has no nodes unless LGDs are cyclical."""
    rng: np.random.Generator


@dataclass(frozen=True)
class TailPaths:
    """A simulation in which the large obligors can be drawn again without the others."""

    engine_input: EngineInput
    scenarios: Scenarios
    others: SimulationLayout
    large: Members | None
    rows: Ints
    """The large obligors' rows of the loss table."""
    slice_size: int
    table: LossTable
    """The loss table with the LGDs of a typical scenario in the tail."""

    @classmethod
    def of(
        cls, run: EngineInput, tilt: Tilt, layout: SimulationLayout, rows: Ints, run_seconds: float
    ) -> Self:
        """Plan the paths for a `run` that drew with this `tilt` and `layout`, in about
        `run_seconds`. Raises TooMuchWork if even the fewest paths exceed the budget.
        """
        horizon_loss, generator = layout.horizon_loss, run.scenario_generator
        table = horizon_loss.loss_table
        seed = int(np.random.SeedSequence([run.seed, 1]).generate_state(1, np.uint64)[0])
        engine_input = replace(run, horizon_losses=[horizon_loss], variants=1, seed=seed)
        if not (tilt.shift.any() or layout.approximate):
            tilt = find_tilt(engine_input)
        tilt = replace(tilt, proportions=PROPORTIONS)
        outcomes = typical_outcomes(engine_input), typical_outcomes(engine_input, tilt)

        count = np.bincount(layout.members.row, minlength=len(table.count))
        in_large = np.zeros_like(count)
        in_large[rows] = count[rows]
        large = Members.of(generator, horizon_loss, in_large, *outcomes) if len(rows) else None
        members = Members.of(generator, horizon_loss, count - in_large, *outcomes)
        others = replace(layout, members=members)

        scenario = costs.engine_scenario_seconds(
            generator.seconds_per_scenario, 0, 0, generator.dimension
        )
        nodes = horizon_loss.cyclical.nodes if horizon_loss.cyclical else 0
        scenario += horizon_loss.cyclical.seconds_per_scenario if horizon_loss.cyclical else 0
        seconds = others.seconds_per_path + costs.tail_path_seconds(
            scenario + (large.seconds_per_path if large else 0),
            large_entries=int(np.diff(table.entry_start)[rows].sum()) * (1 + nodes),
            outcomes=outcomes[0].size,
            levels=len(run.levels),
        )
        run.afford(MIN_PATHS * seconds)
        allowed = costs.tail_paths_seconds(run_seconds / run.variants, len(table.obligors.position))
        allowed = min(allowed, run.budget - run_seconds)
        # Where paths cost next to nothing, a short run still gets many.
        paths = np.clip(allowed / seconds, MIN_PATHS, min(max(4 * run.paths, 2**16), MAX_PATHS))
        scenarios = stratified(engine_input, _round_down(paths), tilt)
        width = max(outcomes[0].size, len(table.events) * bool(layout.pools))
        size = min(max(OUTCOMES_AT_ONCE // width, 64), costs.MAX_SLICE_SECONDS / seconds)
        bad = generator.paths(tilt.shift[None])
        in_tail = horizon_loss.table_given(generator.outcomes(bad), bad)
        return cls(engine_input, scenarios, others, large, rows, max(int(size), 8), in_tail)

    def sample(self) -> Sample:
        """Draw the portfolio's loss on every path."""
        generator, losses, ratios = self.engine_input.scenario_generator, [], []
        generator = generator.for_cells(self.others.cells_needed)
        for batch in map(self.scenarios.batch, range(self.scenarios.batches)):
            large_keys, keys = (path_keys(batch.rng, len(batch.weights)) for _ in range(2))
            ratios.append(batch.weights)
            for part in self._slices(len(keys)):
                paths, seed = batch.paths[part], int(batch.rng.integers(2**63))
                outcomes = generator.outcomes(paths)
                losses.append(self.others.draw(outcomes, paths, keys[part], seed))
                if self.large:
                    losses[-1] += self.large.totals(outcomes, paths, large_keys[part])
        replicate = np.arange(self.scenarios.count) * REPLICATES // self.scenarios.count
        return Sample.drawn(np.concatenate(losses), np.concatenate(ratios), replicate)

    def revisit(self, sample: Sample, lowest: float) -> Iterator[PathSlice]:
        """Yield the paths of `sample` again, but for those with a loss below `lowest`."""
        generator, done = self.engine_input.scenario_generator, 0
        cyclical = self.others.horizon_loss.cyclical
        for batch in map(self.scenarios.batch, range(self.scenarios.batches)):
            keys = path_keys(batch.rng, len(batch.weights))
            losses = sample.path_losses[done : (done := done + len(keys))]
            needed = np.flatnonzero(losses >= lowest)
            for part in self._slices(len(needed)):
                paths = batch.paths[chosen := needed[part]]
                outcomes = generator.outcomes(paths)
                yield PathSlice(
                    batch.replicate,
                    batch.weights[chosen] / self.scenarios.count,
                    losses[chosen],
                    self._own_losses(outcomes, paths, keys[chosen]),
                    np.moveaxis(outcomes, 0, -1).reshape(-1, len(paths)),
                    cyclical.rises(outcomes, paths) if cyclical else np.zeros((0, 0, len(paths))),
                    # The first pass used this stream for the other obligors.
                    batch.rng.spawn(1)[0],
                )

    def _slices(self, paths: int) -> Iterator[slice]:
        for start in range(0, paths, self.slice_size):
            self.engine_input.progress(1)
            yield slice(start, start + self.slice_size)

    def _own_losses(self, outcomes: Floats, paths: NDArray[Any], keys: Keys) -> Floats:
        """The field `own` of `PathSlice`."""
        own = np.zeros((len(self.rows) + 1, len(keys)))
        if self.large:
            # The first member of each row has its place, and all others share the last.
            place = np.full(len(self.large.row), len(self.rows))
            place[np.unique(self.large.row, return_index=True)[1]] = np.argsort(self.rows)
            for hits in self.large.draw(outcomes, paths, keys):
                own[place[hits.member], hits.path] = hits.loss
        return own[:-1]


def _round_down(paths: float) -> int:
    """The nearest lower number with three leading binary digits, as suits Sobol' points."""
    unit = 1 << (int(paths).bit_length() - 3)
    return int(paths) // unit * unit
