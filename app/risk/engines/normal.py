"""`normal`: the loss as one normal distribution with the right mean and standard deviation.

This is Heuristic 1 of Boreiko, Kaniovski and Pflug (n.d.), "Dependent credit rating transitions and
empirical estimates for event correlations".
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import EventMoments, event_moments
from app.risk.measures.distribution import NormalMixture, normal_density
from app.risk.measures.estimate import EulerWeights, LossEstimate, Method, ScenarioAveraging

_THIN_TAIL = ResultWarning(
    WarningCode.NORMAL_APPROXIMATION,
    "`normal` matches only the mean and the deviation. Credit losses have a far heavier tail, so"
    " its VaR and shortfall are usually much too low. Do not set capital by them.",
)


def estimate(engine_input: EngineInput) -> list[LossEstimate]:
    """A normal loss distribution for each portfolio and date, with a warning that its tail is too
    thin.
    """
    moments, scenarios = event_moments(engine_input)
    accuracy = scenarios.accuracy if scenarios else {"scenarios": ScenarioAveraging.CLOSED_FORM}
    warnings = [_THIN_TAIL]
    if scenarios and scenarios.sampled:
        detail = f"The loss's moments were estimated from {scenarios.count:,} sampled scenarios."
        warnings.append(ResultWarning(WarningCode.SCENARIOS_SAMPLED, detail))
    return [
        LossEstimate(
            Method.NORMAL,
            _matching_normal(each),
            partial(_euler_weights, each, engine_input),
            accuracy,
            warnings,
        )
        for each in moments
    ]


def _matching_normal(moments: EventMoments) -> NormalMixture:
    mean, deviation = moments.expected_loss, moments.standard_deviation
    return NormalMixture(
        weights=np.ones(1),
        means=np.array([mean]),
        deviations=np.array([deviation]),
        mean=mean,
        standard_deviation=deviation,
    )


def _euler_weights(moments: EventMoments, engine_input: EngineInput) -> EulerWeights:
    """Risk contributions per unit of loss. Under a normal law, VaR and shortfall are the mean plus
    a multiple of the standard deviation, and so are the contributions to them."""
    levels = np.array(engine_input.levels)[:, None]
    score, mean = ndtri(levels), moments.mean_weights()
    deviations = np.vstack([score, normal_density(score) / (1 - levels)])
    weights = mean + deviations * moments.deviation_weights()
    mixed = moments.loss_table.divides_random_losses
    return EulerWeights(weights, mean + deviations * moments.deviation_chances() if mixed else None)
