"""The loss when one of several scenarios comes about, each with a given probability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.risk.analytics.loss_calculation import LossFigures
from app.risk.measures.loss_measures import LossMeasures
from app.risk.measures.scenario_mixture import ScenarioMixture
from app.risk.measures.tranches import TrancheRisk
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
        by_tranche = zip(*(each.measures[-1].tranches for each in scenarios), strict=True)
        tranches = [TrancheRisk.mixed(alike, weights) for alike in by_tranche]
        measures = replace(measures, tranches=tranches)
        losses = [each.credit_loss for each in scenarios if each.credit_loss]
        credit_loss = _mean_credit_loss(losses, weights) if losses else None
        return cls(weights, measures, measures.curve(), credit_loss)


def _mean_credit_loss(losses: Sequence[ExpectedCreditLoss], weights: Floats) -> ExpectedCreditLoss:
    """The weighted mean of the scenarios' figures. Stage 3 is the same in all of them."""
    stages = [
        replace(
            alike[0],
            twelve_month=float(weights @ [stage.twelve_month for stage in alike]),
            lifetime=float(weights @ [stage.lifetime for stage in alike]),
            allowance=float(weights @ [stage.allowance for stage in alike]),
        )
        for alike in zip(*(loss.stages[:-1] for loss in losses), strict=True)
    ]
    return ExpectedCreditLoss([*stages, losses[0].stages[-1]], losses[0].discount_rate)
