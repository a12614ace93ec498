"""What every engine takes and gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.core.progress import Progress, unobserved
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
        values = sum(
            len(each.loss_table.pairs[0]) + each.event_map.nnz for each in self.horizon_losses
        )
        return (
            self.scenario_generator.seconds_per_scenario
            + 6e-9 * values
            + 2e-8 * self.scenario_generator.dimension
        )

    def slices(self, count: int, extra_seconds: float = 0) -> Iterator[slice]:
        """Runs of scenarios, short enough to bound memory and to keep cancellation prompt."""
        # Each piece has a fixed cost for every period and target, which larger ones spread thinner.
        fixed = 5e-4 * self.scenario_generator.request.periods + 2e-3 * len(self.horizon_losses)
        affordable = min(max(fixed, 0.05), 0.25) / (self.seconds_per_scenario + extra_seconds)
        size = int(min(max(affordable, 8), BLOCK))
        return (slice(start, start + size) for start in range(0, count, size))
