"""What every engine takes and gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.core.progress import Progress, unobserved
from app.risk.numerics import costs
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.scenarios.interface import ScenarioGenerator

BLOCK = 4096
"""Paths that share one seed."""


@dataclass(frozen=True)
class EngineInput:
    scenario_generator: ScenarioGenerator
    horizon_losses: Sequence[HorizonLoss] = ()
    """All see the same scenarios, which are chosen for the last."""
    levels: Sequence[float] = (0.999,)
    with_contributions: bool = False
    """Whether tail shares will be asked for, which then count against the budget."""
    paths: int = 100_000
    seed: int = 0
    budget: float = float("inf")
    """In estimated seconds. Estimates come from sizes, never from a clock, so answers repeat."""
    progress: Progress = unobserved
    variants: int = 1
    """The targets run over the same dates for each of so many holdings of one portfolio."""

    def afford(self, seconds: float) -> None:
        if seconds > self.budget:
            raise TooMuchWork(seconds)

    @property
    def seconds_per_scenario(self) -> float:
        """The cost of one scenario's probabilities and conditional moments."""
        terms = sum(
            len(each.loss_table.pairs[0]) + each.event_map.nnz for each in self.horizon_losses
        )
        generator = self.scenario_generator
        return costs.engine_scenario_seconds(
            generator.seconds_per_scenario, terms, generator.dimension
        )

    def slices(self, count: int, extra_seconds: float = 0) -> Iterator[slice]:
        """Runs of scenarios, short enough to bound memory and to keep cancellation prompt."""
        periods = self.scenario_generator.request.periods
        seconds = costs.slice_seconds(periods, len(self.horizon_losses))
        affordable = seconds / (self.seconds_per_scenario + extra_seconds)
        size = int(min(max(affordable, 8), BLOCK))
        return (slice(start, start + size) for start in range(0, count, size))
