"""A `monte_carlo` simulation cut into parts that workers can share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.core.progress import Progress
from app.risk.engines.engine_input import BLOCK, EngineInput
from app.risk.engines.simulation.engine import Simulation
from app.risk.measures.estimate import LossEstimate
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.specification import LossSpecification

MAX_BLOCKS_IN_A_PART = 128
MAX_GROWTH = 16
"""The largest factor by which one round may multiply the number of paths, when a simulation is
extended to reach a target precision. A small sample estimates its own error badly.
"""


@dataclass(frozen=True)
class SimulationParts:
    """A simulation cut into parts that separate workers can draw.

    A part is `blocks_per_part` consecutive blocks of 4,096 paths. Each block has its own seed, so
    the paths do not depend on how they are cut into parts.
    """

    simulation: Simulation
    blocks_per_part: int
    max_paths: int
    """The cap on the simulation's total number of paths. The last part is cut short to meet it."""

    @classmethod
    def of(
        cls, engine_input: EngineInput, specification: LossSpecification, paths_allowed: int
    ) -> Self:
        """Set up the simulation. `paths_allowed` caps the paths that a target precision adds."""
        simulation = Simulation.of(engine_input, tilted=specification.importance_sampling)
        blocks = costs.PART_SECONDS / (BLOCK * simulation.seconds_per_path)
        max_paths = specification.paths
        if specification.target_precision:
            # The first round is to be about as long as was asked.
            blocks = min(blocks, specification.paths / BLOCK)
            max_paths = max(min(specification.max_paths, paths_allowed), max_paths)
        return cls(simulation, int(np.clip(blocks, 1, MAX_BLOCKS_IN_A_PART)), max_paths)

    def parts_for(self, paths: int) -> int:
        """How many parts it takes to hold so many paths."""
        return -(-paths // (BLOCK * self.blocks_per_part))

    def draw(self, index: int, progress: Progress) -> Floats:
        """Simulate the part of the paths numbered `index`. Returns one flat array: the paths'
        likelihood ratios, then their losses for each portfolio and date.
        """
        simulation = self._ending_with(index + 1)
        blocks = range(index * self.blocks_per_part, simulation.scenarios.batches)
        # Another release may have cut the job into more parts than this one would.
        return simulation.draw(blocks, progress).ravel() if blocks else np.zeros(0)

    def estimates(self, parts: Sequence[Floats], progress: Progress) -> list[LossEstimate]:
        """The loss distributions from the paths drawn so far. `parts` has the results of `draw`, in
        order.
        """
        simulation = self._ending_with(len(parts))
        engine_input = replace(simulation.engine_input, progress=progress)
        rows = 1 + len(engine_input.horizon_losses)
        drawn = (part.reshape(rows, -1) for part in parts)
        return replace(simulation, engine_input=engine_input).estimates(drawn)

    def parts_to_reach(self, precision: float, error: float, parts: int) -> int:
        """The total number of parts (batches of paths) to simulate for a relative error of
        `precision`, given that the `parts` drawn so far have a relative `error`.
        """
        if error <= precision:
            return parts
        paths = self._ending_with(parts).engine_input.paths
        growth = min(1.2 * (error / precision) ** 2, MAX_GROWTH)
        return max(self.parts_for(min(math.ceil(paths * growth), self.max_paths)), parts)

    def _ending_with(self, parts: int) -> Simulation:
        return self.simulation.with_paths(min(parts * self.blocks_per_part * BLOCK, self.max_paths))
