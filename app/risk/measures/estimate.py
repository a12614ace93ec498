"""The result of a loss calculation method: a distribution, and how accurately it was found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import auto
from typing import Any, Self

from app.core.choices import Choice
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Distribution
from app.risk.numerics.arrays import Floats


class Method(Choice):
    """How a loss distribution is computed. docs/methods.md describes each."""

    AUTO = auto()
    NORMAL = auto()
    CONDITIONAL_NORMAL = auto()
    CONDITIONAL_MULTINOMIAL = auto()
    EXACT = auto()
    MONTE_CARLO = auto()


class ScenarioAveraging(Choice):
    """How a method averaged over the model's scenarios."""

    CLOSED_FORM = auto()
    ENUMERATED = auto()
    QUADRATURE = auto()
    SAMPLED = auto()


@dataclass(frozen=True)
class EulerWeights:
    """Contributions to VaR and expected shortfall per unit of loss, for each entry of a loss table.

    An entry is one obligor's loss in one default or rating move. Both arrays have shape (2 ×
    confidence levels, entries): each level's VaR, then each level's shortfall. See Tasche (2007),
    "Capital allocation to business units and sub-portfolios: the Euler principle".
    """

    weights: Floats
    """For each (obligor, event) loss, its expected value given a total loss at VaR (or beyond VaR,
    for the shortfall), divided by its mean size. With a fixed LGD that is the event's probability
    there.
    """
    chances: Floats | None = None
    """The probability of each obligor's default or rating move, given a total loss at VaR (or
    beyond VaR, for the shortfall). It is needed only to divide a loss among positions with random
    LGDs.
    """
    errors: "WeightErrors | None" = None
    """Present if anything was sampled."""
    rises: Floats | None = None
    """Where LGDs rise with defaults: `chances` weighted by the markup of each node's LGD. Its first
    axis is by node.
    """

    @classmethod
    def of(cls, stacked: Floats, errors: "WeightErrors | None" = None) -> Self:
        """From an array whose first axis has `weights` and then any `chances` and `rises`."""
        rises = stacked[2:] if len(stacked) > 2 else None
        return cls(stacked[0], stacked[1] if len(stacked) > 1 else None, errors, rises)


@dataclass(frozen=True)
class WeightErrors:
    """The sampling error of `EulerWeights`."""

    parts: Callable[[], Iterator[EulerWeights]]
    """Yields parts of the error, one at a time. For any linear function of the weights, the squares
    of its values on the parts add up to its variance.
    """
    replicates: int
    """The number of independent samples from which the parts were found."""
    draws: int
    """The number of paths or scenarios in all of them."""


@dataclass(frozen=True)
class LossEstimate:
    """The distribution of one portfolio's loss at one date, with the method and its accuracy."""

    method: Method
    distribution: Distribution
    euler_weights: Callable[[], EulerWeights] | None = None
    """A function that computes the risk contributions per unit of loss. It is called only on
    demand, since it can cost as much as the distribution.
    """
    accuracy: dict[str, Any] = field(default_factory=dict)
    """What was approximated and by how much, under the names of a result's `accuracy`."""
    warnings: Sequence[ResultWarning] = ()
