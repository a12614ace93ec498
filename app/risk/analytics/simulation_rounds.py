"""Planning a `monte_carlo` simulation: its rounds, and the parts of them that workers share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.core.progress import Progress
from app.risk.engines.engine_input import BLOCK, EngineInput
from app.risk.engines.simulation.engine import Simulation
from app.risk.measures.estimate import LossEstimate
from app.risk.models.loss_law import SimulationRound
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.specification import LossSpecification

MAX_BLOCKS_IN_A_PART = 128
MAX_GROWTH = 16
"""The largest factor by which one round may multiply the number of paths, when a simulation is
extended to reach a target precision. A small sample estimates its own error badly.
"""


@dataclass(frozen=True)
class SimulationRounds:
    """A `monte_carlo` simulation in blocks of 4,096 paths, extended in rounds to a precision."""

    simulation: Simulation
    blocks_per_part: int
    """How many blocks one worker draws at a time."""
    round_unit: int
    """A round ends at a multiple of so many blocks, unless `max_paths` comes first."""
    max_paths: int
    """The cap on the simulation's total number of paths. The last block is cut short to meet it."""

    @classmethod
    def of(
        cls, engine_input: EngineInput, specification: LossSpecification, paths_allowed: int
    ) -> Self:
        """Set up the simulation. `paths_allowed` caps the paths that a target precision adds."""
        simulation = Simulation.of(engine_input, tilted=specification.importance_sampling)
        positions = len(engine_input.horizon_losses[-1].loss_table.obligors.position)
        affordable = costs.part_seconds(positions) / (BLOCK * simulation.seconds_per_path)
        per_part = int(np.clip(affordable, 1, MAX_BLOCKS_IN_A_PART))
        # The first round is to be about as long as was asked.
        unit = int(np.clip(specification.paths / BLOCK, 1, per_part))
        max_paths = specification.paths
        if specification.target_precision:
            max_paths = max(min(specification.max_paths, paths_allowed), max_paths)
        return cls(simulation, per_part, unit, max_paths)

    def round_for(self, paths: int, expected_paths: float) -> SimulationRound:
        """The round that brings the simulation to at least `paths`, of `expected_paths` in all."""
        ends = (self._blocks_for(paths), self._blocks_for(max(paths, expected_paths)))
        return SimulationRound(*ends, self.blocks_per_part)

    def round_to_reach(self, precision: float, error: float, drawn: int) -> SimulationRound:
        """The next round towards a relative error of `precision`, given that the first `drawn`
        blocks have a relative `error`.
        """
        if error <= precision:
            return SimulationRound(drawn, drawn)
        paths, growth = min(drawn * BLOCK, self.max_paths), 1.2 * (error / precision) ** 2
        return self.round_for(math.ceil(paths * min(growth, MAX_GROWTH)), paths * growth)

    def draw(self, blocks: range, progress: Progress) -> Floats:
        """Simulate the blocks with these numbers. Returns one flat array: the paths' likelihood
        ratios, then their losses for each portfolio variant and date.
        """
        simulation = self.simulation.with_paths(min(blocks.stop * BLOCK, self.max_paths))
        # The limits may have been lowered since the job's parts were planned.
        allowed = range(blocks.start, simulation.scenarios.batches)
        return simulation.draw(allowed, progress).ravel() if allowed else np.zeros(0)

    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        """The loss distributions from the paths so far. `parts` has `draw`'s results, in order."""
        rows = 1 + len(self.simulation.engine_input.horizon_losses)
        paths = sum(map(len, parts)) // rows
        engine_input = replace(self.simulation.engine_input, paths=paths, progress=progress)
        drawn = (part.reshape(rows, -1) for part in parts)
        return replace(self.simulation, engine_input=engine_input).estimates(drawn)

    def _blocks_for(self, paths: float) -> int:
        units = math.ceil(min(paths, self.max_paths) / (BLOCK * self.round_unit))
        return min(units * self.round_unit, math.ceil(self.max_paths / BLOCK))
