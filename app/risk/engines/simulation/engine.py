"""The two Monte Carlo methods for a portfolio's loss distribution.

On each path, both draw a systematic scenario and then the defaults and rating moves given it.
`monte_carlo` draws independent scenarios, and every obligor's loss. `conditional_multinomial`
takes its scenarios from quasi-random points. In a large group of obligors with the same
probabilities it draws only how many default or migrate, and approximates their loss, so its cost
does not grow with the portfolio. It follows Heuristic 3 of Boreiko, Kaniovski and Pflug (n.d.),
"Dependent credit rating transitions and empirical estimates for event correlations".
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from app.core.progress import Progress
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import (
    SIMULATED_PROPORTIONS,
    TAIL_PROPORTIONS,
    Tilt,
    find_tilt,
)
from app.risk.engines.moments import closed_form_moments, typical_outcomes
from app.risk.engines.scenario_sets import REPLICATES, Scenarios, independent, stratified
from app.risk.engines.simulation.euler_weights import euler_weights
from app.risk.engines.simulation.layout import SimulationLayout
from app.risk.engines.simulation.random_numbers import path_keys
from app.risk.measures.distribution import Sample
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.interface import ScenarioGenerator

OUTCOMES_AT_ONCE = 2**17
"""About how many probabilities a simulation asks of the model at a time, to fit the processor's
cache."""
MIN_PATHS_AT_ONCE, MAX_OUTCOMES_AT_ONCE = 192, 2**24
VECTOR_PATHS = 64
"""Vectorised loops are fastest on a multiple of this many paths."""


@dataclass(frozen=True)
class Simulation:
    """A prepared loss simulation, to be `run` at once or drawn in parts by several workers."""

    engine_input: EngineInput
    tilt: Tilt
    layouts: list[SimulationLayout]
    """For each portfolio and date, which obligors are drawn one by one, and which only as a
    count."""
    approximate: bool
    """True for `conditional_multinomial`, and False for `monte_carlo`."""

    @classmethod
    def of(
        cls, engine_input: EngineInput, *, tilted: bool, approximate: bool = False
    ) -> "Simulation":
        """Prepare a `monte_carlo` simulation, or with `approximate` a `conditional_multinomial`
        one.

        `tilted` turns on importance sampling, whose pilot run is made here.
        """
        generator = engine_input.scenario_generator.for_simulation()
        engine_input = replace(engine_input, scenario_generator=generator)
        proportions = SIMULATED_PROPORTIONS if approximate else TAIL_PROPORTIONS
        tilt = (
            find_tilt(engine_input, proportions)
            if tilted
            else Tilt(np.zeros(engine_input.scenario_generator.dimension))
        )
        typical = typical_outcomes(engine_input)
        sampled = typical_outcomes(engine_input, tilt) if tilt.shift.any() else typical
        layouts = [
            SimulationLayout.of(generator, horizon_loss, typical, sampled, approximate)
            for horizon_loss in engine_input.horizon_losses
        ]
        return cls(engine_input, tilt, layouts, approximate)

    def with_paths(self, paths: int) -> "Simulation":
        """The same simulation with another number of paths, without repeating its preparation."""
        return replace(self, engine_input=replace(self.engine_input, paths=paths))

    @property
    def scenarios(self) -> Scenarios:
        """One systematic scenario for each path, in batches that `draw` takes by index."""
        if self.approximate:
            return stratified(self.engine_input, self.engine_input.paths, self.tilt)
        return independent(self.engine_input, self.tilt)

    @property
    def seconds_per_path(self) -> float:
        """The estimated time of one path: its scenario, and its loss for every portfolio and
        date."""
        generator = self._generator
        model = costs.engine_scenario_seconds(
            generator.seconds_per_scenario, 0, 0, generator.dimension
        )
        return model + sum(layout.seconds_per_path for layout in self.layouts)

    @cached_property
    def _generator(self) -> ScenarioGenerator:
        """The scenario generator, without the cells whose outcomes no layout needs."""
        needed = max((layout.cells_needed for layout in self.layouts), key=len)
        return self.engine_input.scenario_generator.for_cells(needed)

    def draw(self, batches: range, progress: Progress) -> Floats:
        """Simulate the paths of the batches with these indices.

        The result has a column for each path. The first row is the importance-sampling likelihood
        ratio, and each further row is the loss of one requested portfolio at one date.
        """
        scenarios, drawn = self.scenarios, []
        for done, batch in enumerate(map(scenarios.batch, batches)):
            size = len(batch.weights)
            keys = path_keys(batch.rng, size)
            for part in self._slices(size):
                progress((done + part.start / size) / len(batches))
                paths = batch.paths[part]
                outcomes = self._generator.outcomes(paths)
                # Every horizon loss gets the same random numbers.
                seed = int(batch.rng.integers(2**63))
                losses = [layout.draw(outcomes, paths, keys[part], seed) for layout in self.layouts]
                drawn.append(np.array([batch.weights[part], *losses]))
        return np.hstack(drawn)

    def _slices(self, paths: int) -> list[slice]:
        """Cut a batch into runs of paths, short enough for the processor's cache and for a
        prompt cancellation.
        """
        request, members = self._generator.request, self.layouts[-1].members
        states = members.moves.amounts.shape[1] + 1 if members.moves else 1
        if members.losses.origins and members.losses.cycle:
            states += members.losses.cycle.shifts.shape[1]
        outcomes = len(request.dates) * len(request.cells) * states + members.apart.values_per_path
        for_cache = max(OUTCOMES_AT_ONCE // max(outcomes, 1), MIN_PATHS_AT_ONCE)
        if any(layout.pools for layout in self.layouts):
            for_cache = max(for_cache, int(costs.MIN_SLICE_SECONDS / self.seconds_per_path))
        largest = min(for_cache, MAX_OUTCOMES_AT_ONCE // max(outcomes, 1))
        size = int(max(min(costs.MAX_SLICE_SECONDS / self.seconds_per_path, largest), 8))
        if size > VECTOR_PATHS:
            # An odd multiple keeps an array's rows from falling on the same lines of the cache.
            size = (size // VECTOR_PATHS - 1 | 1) * VECTOR_PATHS
        return [slice(start, start + size) for start in range(0, paths, size)]

    def estimates(self, parts: Iterable[Floats]) -> list[LossEstimate]:
        """The loss distribution of each portfolio and date, from what `draw` returned for all
        batches, in order.
        """
        ratios, *losses = np.hstack(list(parts))
        scenarios, estimates = self.scenarios, []
        replicate = np.arange(len(ratios)) * REPLICATES // len(ratios) if self.approximate else None
        seconds = len(ratios) * self.seconds_per_path
        for layout, drawn, known in zip(self.layouts, losses, self._known_moments(), strict=True):
            sample = Sample.drawn(drawn, ratios, replicate).knowing(known)
            estimates.append(
                LossEstimate(
                    Method.CONDITIONAL_MULTINOMIAL if self.approximate else Method.MONTE_CARLO,
                    sample,
                    partial(euler_weights, self.engine_input, self.tilt, layout, sample, seconds),
                    scenarios.accuracy | {"scenario_count": None, "paths": len(ratios)},
                    _pool_warnings(layout),
                )
            )
        return estimates

    def _known_moments(self) -> list[dict[str, Any]]:
        """For each portfolio and date, the loss's closed-form mean and standard deviation, where
        the model has them, to report in place of the sample's.

        `monte_carlo` gets none, so that it stays an independent check on the other methods.
        """
        horizon_losses, generator = (
            self.engine_input.horizon_losses,
            self.engine_input.scenario_generator,
        )
        mean = generator.mean()
        if not self.approximate or (mean is None and generator.dimension):
            return [{} for _ in horizon_losses]
        if known := closed_form_moments(self.engine_input):
            return [
                {"mean": each.expected_loss, "standard_deviation": each.standard_deviation}
                for each in known
            ]
        if mean is None:
            outcomes = generator.outcomes(paths := generator.paths(np.zeros((1, 0))))
            return [
                {"mean": each.table_given(outcomes, paths).mean(each.probabilities(outcomes)[0])}
                for each in horizon_losses
            ]
        # Without a fixed scenario, cyclical LGDs keep the expected loss.
        return [
            {"mean": each.loss_table.mean(each.probabilities(mean[None])[0])}
            for each in horizon_losses
        ]

    def run(self) -> list[LossEstimate]:
        """Draw all the paths in this process. Raises TooMuchWork beyond the budget."""
        self.engine_input.afford(self.engine_input.paths * self.seconds_per_path)
        return self.estimates(
            [self.draw(range(self.scenarios.batches), self.engine_input.progress)]
        )


def conditional_multinomial(engine_input: EngineInput) -> Simulation:
    """Prepare a simulation with stratified, importance-sampled scenarios, which draws only the
    number of defaults and migrations in each large group of like obligors.
    """
    return Simulation.of(engine_input, tilted=True, approximate=True)


def _pool_warnings(layout: SimulationLayout) -> list[ResultWarning]:
    pooled = sum(pool.size for pool in layout.pools if not pool.is_exact)
    detail = (
        f"For {pooled:,} smaller obligors only the number of events in each cell was drawn; their"
        " loss was then drawn from a law with the right mean, variance and skewness."
    )
    if layout.horizon_loss.cyclical:
        detail += (
            " The last two leave out that LGDs differ between periods. Under a stress of several"
            " periods, that can understate the spread and the economic capital by a tenth or more."
        )
    warnings = [ResultWarning(WarningCode.LOSSES_POOLED, detail)] if pooled else []
    table = layout.horizon_loss.loss_table
    if table.obligors.pd_warning and layout.pools:
        warnings.append(table.obligors.pd_warning)
    return warnings
