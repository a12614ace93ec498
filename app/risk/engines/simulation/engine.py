"""Simulated losses, batch by batch.

`monte_carlo` draws independent scenarios and every obligor exactly. `conditional_multinomial`
(Heuristic 3) stratifies the scenarios and draws crowded cells as counts, so its cost does not grow
with the book.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from app.core.problems import Notice
from app.core.progress import Progress
from app.risk.engines.engine_input import Estimate, Task
from app.risk.engines.importance_sampling import FOR_THE_TAIL, FOR_THE_WHOLE, Tilt, find_tilt
from app.risk.engines.moments import closed_form_moments, typical_probabilities
from app.risk.engines.scenario_sets import REPLICATES, Scenarios, independent, stratified
from app.risk.engines.simulation.euler_weights import tail_shares
from app.risk.engines.simulation.jumps import path_keys
from app.risk.engines.simulation.layout import Layout, lay_out
from app.risk.measures.distribution import Sample
from app.risk.numerics.arrays import Floats


@dataclass(frozen=True)
class Simulation:
    task: Task
    tilt: Tilt
    layouts: list[Layout]
    approximate: bool

    @classmethod
    def of(cls, task: Task, *, tilted: bool, approximate: bool = False) -> "Simulation":
        shares = FOR_THE_WHOLE if approximate else FOR_THE_TAIL
        tilt = find_tilt(task, shares) if tilted else Tilt(np.zeros(task.economy.dimension))
        typical = typical_probabilities(task)
        met = typical_probabilities(task, tilt) if tilt.shift.any() else typical
        layouts = [
            lay_out(target.book, usual, tail, approximate)
            for target, usual, tail in zip(task.targets, typical, met, strict=True)
        ]
        return cls(task, tilt, layouts, approximate)

    def with_paths(self, paths: int) -> "Simulation":
        return replace(self, task=replace(self.task, paths=paths))

    @property
    def scenarios(self) -> Scenarios:
        if self.approximate:
            return stratified(self.task, self.task.paths, self.tilt)
        return independent(self.task, self.tilt)

    @property
    def seconds_per_path(self) -> float:
        drawing = sum(layout.seconds_per_path for layout in self.layouts)
        return self.task.seconds_per_scenario + drawing

    def draw(self, batches: range, progress: Progress) -> Floats:
        """Columns are paths. The first row is the likelihood ratio, then each target's loss."""
        scenarios, task, drawn = self.scenarios, self.task, []
        for done, batch in enumerate(map(scenarios.batch, batches)):
            size = len(batch.weights)
            keys = path_keys(batch.generator, size)
            for part in task.slices(size, self.seconds_per_path):
                progress((done + part.start / size) / len(batches))
                outcomes = task.economy.outcomes(batch.paths[part])
                # Every target gets the same random numbers.
                seed = int(batch.generator.integers(2**63))
                losses = [
                    layout.draw(target.probabilities(outcomes), keys[part], seed)
                    for target, layout in zip(task.targets, self.layouts, strict=True)
                ]
                drawn.append(np.array([batch.weights[part], *losses]))
        return np.hstack(drawn)

    def estimates(self, parts: Iterable[Floats]) -> list[Estimate]:
        """From what `draw` gave for all the batches, in order."""
        ratios, *losses = np.hstack(list(parts))
        scenarios, estimates = self.scenarios, []
        replicate = np.arange(len(ratios)) * REPLICATES // len(ratios) if self.approximate else None
        for target, layout, drawn, known in zip(
            self.task.targets, self.layouts, losses, self._known_moments(), strict=True
        ):
            sample = Sample.drawn(drawn, ratios, replicate).knowing(known)
            estimates.append(
                Estimate(
                    "conditional_multinomial" if self.approximate else "monte_carlo",
                    sample,
                    partial(tail_shares, self.task, scenarios, target, layout, sample),
                    scenarios.accuracy | {"scenario_count": None, "paths": len(ratios)},
                    _pool_notices(layout),
                )
            )
        return estimates

    def _known_moments(self) -> list[dict[str, Any]]:
        """By target. `monte_carlo` reports its own, which makes it a check on the other methods."""
        targets, mean = self.task.targets, self.task.economy.mean()
        if not self.approximate or mean is None:
            return [{} for _ in targets]
        if known := closed_form_moments(self.task):
            return [
                {"mean": each.expected_loss, "standard_deviation": each.standard_deviation}
                for each in known
            ]
        events = [target.probabilities(mean[None])[0] for target in targets]
        return [
            {"mean": float(each @ target.book.power_sums[1])}
            for each, target in zip(events, targets, strict=True)
        ]

    def run(self) -> list[Estimate]:
        self.task.afford(self.task.paths * self.seconds_per_path)
        return self.estimates([self.draw(range(self.scenarios.batches), self.task.progress)])


def conditional_multinomial(task: Task) -> Simulation:
    return Simulation.of(task, tilted=True, approximate=True)


def _pool_notices(layout: Layout) -> list[Notice]:
    pooled = sum(pool.size for pool in layout.pools if not pool.is_exact)
    detail = (
        f"For {pooled:,} smaller obligors only the number of events in each cell was drawn; their"
        " loss was then drawn from a law with the right mean, variance and skewness."
    )
    return [Notice("losses_pooled", detail)] if pooled else []
