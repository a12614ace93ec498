"""What an engine, or a model with its own loss law, gives: a distribution and how it was found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import auto
from typing import Any

from app.core.choices import Choice
from app.core.warnings import ResultWarning
from app.risk.measures.distribution import Distribution
from app.risk.measures.loss_measures import Measure, MeasureAt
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
    """What each entry of a loss table adds to VaR and to expected shortfall, per unit of its loss.

    Both arrays have shape (2 × confidence levels, entries): each level's VaR, then each level's
    shortfall. See Tasche (2007), "Capital allocation to business units and sub-portfolios: the
    Euler principle".
    """

    weights: Floats
    """The entry's expected loss in the outcomes that make up the measure, over its mean loss."""
    chances: Floats | None = None
    """The probability of the entry's event in those outcomes. It is needed only to split an entry
    among positions whose LGDs are random."""

    def at(self, figure: MeasureAt) -> tuple[Floats, Floats | None]:
        """Each entry's weight and chance for the VaR or the shortfall at one level."""
        assert figure.level_index is not None
        first_row = {Measure.VAR: 0, Measure.EXPECTED_SHORTFALL: len(self.weights) // 2}
        row = first_row[figure.measure] + figure.level_index
        return self.weights[row], None if self.chances is None else self.chances[row]


@dataclass(frozen=True)
class LossEstimate:
    """The distribution of one portfolio's loss at one date, with the method and its accuracy."""

    method: Method
    distribution: Distribution
    euler_weights: Callable[[], EulerWeights] | None = None
    """Computes them, which can cost as much as the distribution. Every engine gives it."""
    accuracy: dict[str, Any] = field(default_factory=dict)
    """What was approximated and by how much, under the names of a result's `accuracy`."""
    warnings: Sequence[ResultWarning] = ()
