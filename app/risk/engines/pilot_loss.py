"""The loss as the pilot run of importance sampling sees it: its mean and variance in a scenario.

Where obligors have dependence of their own, each may be a cell, and all of them would take the
pilot longer than the simulation that it serves. A weighted sample of the cells then stands in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from app.risk.engines.engine_input import EngineInput
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, sum_by
from app.risk.scenarios.interface import ScenarioGenerator

CELLS, CELLS_FOR_A_FACTOR = 512, 8
"""The sample's least size, and that for each named factor."""


@dataclass(frozen=True)
class PilotLoss:
    """The last of an engine's requested losses."""

    engine_input: EngineInput
    generator: ScenarioGenerator
    given: Callable[[Floats], tuple[Floats, Floats]]
    """Takes the generator's outcomes, and gives the loss's mean and variance in each scenario."""
    seconds_per_scenario: float
    set_up_seconds: float

    @classmethod
    def of(cls, engine_input: EngineInput) -> Self:
        generator, loss = engine_input.scenario_generator, engine_input.horizon_losses[-1]
        cells = generator.request.cells
        size = (
            max(CELLS, CELLS_FOR_A_FACTOR * cells.dependence.directions.shape[1])
            if cells.dependence
            else len(cells)
        )
        if len(cells) > 2 * size:
            return cls._sampled(engine_input, size)

        def given(outcomes: Floats) -> tuple[Floats, Floats]:
            return loss.loss_table.conditional_moments(loss.probabilities(outcomes))

        return cls(
            engine_input,
            generator,
            given,
            engine_input.seconds_per_scenario,
            engine_input.pairing_seconds,
        )

    @classmethod
    def _sampled(cls, engine_input: EngineInput, size: int) -> Self:
        """Pick cells at even steps of what they lose in a bad scenario, and weight them back."""
        generator, loss = engine_input.scenario_generator, engine_input.horizon_losses[-1]
        cell, (_, amounts, squares, _) = loss.loss_table.events.cell, loss.loss_table.power_sums
        median = generator.outcomes(generator.paths(np.zeros((1, generator.dimension))))
        risk = sum_by(cell, np.abs(amounts) * np.sqrt(loss.probabilities(median)[0] + 1e-6))
        chance = np.minimum(size * (risk + 1e-300) / (risk + 1e-300).sum(), 1)
        chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
        events = np.flatnonzero(np.isin(cell, chosen))
        columns = np.arange(median.size).reshape(median.shape[1:])[:, chosen].ravel()
        event_map, weights = loss.event_map[events][:, columns], 1 / chance[cell[events]]

        def given(outcomes: Floats) -> tuple[Floats, Floats]:
            chances = (event_map @ np.moveaxis(outcomes, 0, -1).reshape(-1, len(outcomes))).clip(
                0, 1
            )
            return weights * amounts[events] @ chances, weights * squares[events] @ (
                chances - chances**2
            )

        generator = generator.for_cells(chosen)
        seconds = costs.engine_scenario_seconds(
            generator.seconds_per_scenario, event_map.nnz, len(events), generator.dimension
        )
        return cls(engine_input, generator, given, seconds, 0.0)

    @cached_property
    def adverse_shocks(self) -> Floats:
        """The model's adverse directions, and for a portfolio with hedges their opposites.

        One that must lose in a single direction has none, and a slow model only the first.
        """
        shocks, table = (
            self.generator.adverse_shocks(),
            self.engine_input.horizon_losses[-1].loss_table,
        )
        if (table.positions.severities.weight < 0).any():
            shocks = np.stack([shocks, -shocks], axis=1).reshape(2 * len(shocks), shocks.shape[1])
        seconds = min(costs.MAX_PILOT_ROUND_SECONDS, self.engine_input.budget / 10)
        affordable = int(seconds / 8 / self.seconds_per_scenario)
        return shocks[: affordable * (len(shocks) > 1)]

    def moments(self, shocks: Floats) -> Floats:
        """The loss's mean and variance in the scenarios of these shocks: shape (2, scenarios)."""
        moments = []
        for part in self.engine_input.slices(len(shocks), self.seconds_per_scenario):
            self.engine_input.progress(0)
            moments.append(self.given(self.generator.outcomes(self.generator.paths(shocks[part]))))
        return np.hstack(moments)
