"""The loss when one of several scenarios comes about, each with a given probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.risk.analytics.loss_calculation import LossFigures
from app.risk.measures.loss_measures import LossMeasures
from app.risk.measures.scenario_mixture import ScenarioMixture
from app.risk.models.loss_law import ExpectedCreditLoss
from app.risk.numerics.arrays import Floats


@dataclass(frozen=True)
class WeightedFigures:
    """The measures of the scenarios' mixed loss distribution at the horizon."""

    weights: Floats
    """The scenarios' probabilities, rescaled to sum to one."""
    measures: LossMeasures
    curve: tuple[Floats, Floats]
    """Points for a chart of the distribution: losses, and the CDF at each."""
    credit_loss: ExpectedCreditLoss | None
    """The weighted mean of the scenarios' expected credit losses, if they have them."""

    @classmethod
    def of(
        cls, scenarios: Sequence[LossFigures], given: Sequence[float], levels: Sequence[float]
    ) -> Self:
        """Mix the scenarios with the `given` weights, and measure at these confidence levels."""
        weights = np.array(given)
        weights /= weights.sum()
        distributions = [each.measures[-1].distribution for each in scenarios]
        measures = LossMeasures.of(ScenarioMixture.of(distributions, weights), levels)
        credit_loss = None
        if losses := [each.credit_loss for each in scenarios if each.credit_loss]:
            credit_loss = ExpectedCreditLoss(
                twelve_month=float(weights @ [loss.twelve_month for loss in losses]),
                lifetime=float(weights @ [loss.lifetime for loss in losses]),
                discount_rate=losses[0].discount_rate,
            )
        return cls(weights, measures, measures.curve(), credit_loss)
