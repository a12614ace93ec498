"""The input that every engine takes: scenarios, losses, confidence levels and a time budget."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.core.progress import Progress, unobserved
from app.risk.numerics import costs
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.scenarios.interface import ScenarioGenerator

BLOCK = 4096
"""The number of simulated paths that share one random stream. It is fixed, so that the paths do not
depend on how a job is divided among workers.
"""


@dataclass(frozen=True)
class EngineInput:
    """All that an engine needs to compute loss distributions under one model."""

    scenario_generator: ScenarioGenerator
    horizon_losses: Sequence[HorizonLoss] = ()
    """The losses whose distributions are wanted: one for each version of the portfolio at each
    date. All use the same scenarios. Importance sampling and quadrature are tuned to the last in
    the list.
    """
    levels: Sequence[float] = (0.999,)
    """The confidence levels of VaR and expected shortfall, such as 0.999."""
    with_contributions: bool = False
    """Whether risk contributions will be asked for, whose time then counts against the budget."""
    paths: int = 100_000
    """The number of paths that a simulation draws. `auto` may draw fewer."""
    seed: int = 0
    budget: float = float("inf")
    """The most time that the engine may take, in seconds. It is compared with estimates from sizes,
    never with a clock, so answers repeat."""
    progress: Progress = unobserved
    variants: int = 1
    """The number of portfolio variants, such as before and after a trade. `horizon_losses` lists
    all the dates of the first variant, then the same dates of the next."""

    def afford(self, seconds: float) -> None:
        """Raise TooMuchWork if work estimated at so many seconds exceeds the budget."""
        if seconds > self.budget:
            raise TooMuchWork(seconds)

    @property
    def is_cyclical(self) -> bool:
        """Whether LGDs rise with defaults. Only a simulation can take that."""
        return any(each.cyclical for each in self.horizon_losses)

    @property
    def seconds_per_scenario(self) -> float:
        """The estimated time of one scenario's probabilities and conditional loss moments."""
        terms = sum(each.event_map.nnz for each in self.horizon_losses)
        pairs = sum(each.loss_table.pair_counts[0] for each in self.horizon_losses)
        generator = self.scenario_generator
        return costs.engine_scenario_seconds(
            generator.seconds_per_scenario, terms, pairs, generator.dimension
        )

    @property
    def pairing_seconds(self) -> float:
        """The estimated time to prepare the losses' variances, which all analytic methods need."""
        products = sum(each.loss_table.pair_counts[1] for each in self.horizon_losses)
        return costs.pairing_seconds(products)

    def slices(self, count: int, seconds_each: float | None = None) -> Iterator[slice]:
        """Cut `count` scenarios into batches, small enough to bound memory and the wait for a
        cancellation. `seconds_each` replaces `seconds_per_scenario`.
        """
        periods = self.scenario_generator.request.periods
        seconds = costs.slice_seconds(periods, len(self.horizon_losses))
        affordable = seconds / (seconds_each or self.seconds_per_scenario)
        size = int(min(max(affordable, 8), BLOCK))
        return (slice(start, start + size) for start in range(0, count, size))
