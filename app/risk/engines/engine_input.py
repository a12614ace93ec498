"""What every engine takes and gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from app.core.problems import Notice
from app.core.progress import Progress, unobserved
from app.risk.measures.distribution import Distribution
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.horizon_loss import Target
from app.risk.scenarios.interface import Economy

BLOCK = 4096
"""Paths that share one seed."""

Method = Literal[
    "auto", "normal", "conditional_normal", "conditional_multinomial", "exact", "monte_carlo"
]


class TooMuchWork(Exception):
    """The estimated cost exceeds the budget."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"about {seconds:.3g} s")
        self.seconds = seconds


@dataclass(frozen=True)
class Task:
    economy: Economy
    targets: Sequence[Target] = ()
    """All see the same scenarios, which are chosen for the last."""
    levels: Sequence[float] = (0.999,)
    with_shares: bool = False
    """Whether tail shares will be asked for, which then count against the budget."""
    paths: int = 100_000
    seed: int = 0
    budget: float = float("inf")
    """In estimated seconds. Estimates come from sizes, never from a clock, so answers repeat."""
    progress: Progress = unobserved
    holdings: int = 1
    """The targets run over the same dates for each of so many holdings of one portfolio."""

    def afford(self, seconds: float) -> None:
        if seconds > self.budget:
            raise TooMuchWork(seconds)

    @property
    def seconds_per_scenario(self) -> float:
        """The cost of one scenario's probabilities and conditional moments."""
        values = sum(len(each.book.pairs[0]) + each.loadings.nnz for each in self.targets)
        return self.economy.seconds_per_scenario + 6e-9 * values + 2e-8 * self.economy.dimension

    def slices(self, count: int, extra_seconds: float = 0) -> Iterator[slice]:
        """Runs of scenarios, short enough to bound memory and to keep cancellation prompt."""
        # Each piece has a fixed cost for every period and target, which larger ones spread thinner.
        fixed = 5e-4 * self.economy.question.periods + 2e-3 * len(self.targets)
        affordable = min(max(fixed, 0.05), 0.25) / (self.seconds_per_scenario + extra_seconds)
        size = int(min(max(affordable, 8), BLOCK))
        return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True)
class TailShares:
    """By (measure, entry), where the measures are each level's VaR and then each shortfall."""

    shares: Floats
    """The entry's expected loss in the states that make the measure, over its amount."""
    chances: Floats | None = None
    """The chance of its event in those states. Needed only where its pieces mix LGDs."""


@dataclass(frozen=True)
class Estimate:
    method: Method
    distribution: Distribution
    tail_shares: Callable[[], TailShares]
    """Computed only on demand."""
    accuracy: dict[str, Any] = field(default_factory=dict)
    notices: Sequence[Notice] = ()
