"""`normal`: one normal distribution with the loss's mean and deviation (Heuristic 1)."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from app.core.problems import Notice
from app.risk.engines.engine_input import Estimate, TailShares, Task
from app.risk.engines.moments import EventMoments, event_moments
from app.risk.measures.distribution import NormalMixture, normal_density

_THIN_TAIL = Notice(
    "normal_approximation",
    "`normal` matches only the mean and the deviation. Credit losses have a far heavier tail, so"
    " its VaR and shortfall are usually much too low. Do not set capital by them.",
)


def estimate(task: Task) -> list[Estimate]:
    moments, scenarios = event_moments(task)
    accuracy = scenarios.accuracy if scenarios else {"scenarios": "closed_form"}
    notices = [_THIN_TAIL]
    if scenarios and scenarios.sampled:
        detail = f"The loss's moments were estimated from {scenarios.count:,} sampled scenarios."
        notices.append(Notice("scenarios_sampled", detail))
    return [
        Estimate("normal", _matching(each), partial(_tail_shares, each, task), accuracy, notices)
        for each in moments
    ]


def _matching(moments: EventMoments) -> NormalMixture:
    mean, deviation = moments.expected_loss, moments.standard_deviation
    return NormalMixture(
        weights=np.ones(1),
        means=np.array([mean]),
        deviations=np.array([deviation]),
        mean=mean,
        standard_deviation=deviation,
    )


def _tail_shares(moments: EventMoments, task: Task) -> TailShares:
    levels = np.array(task.levels)[:, None]
    score, mean = ndtri(levels), moments.mean_shares()
    deviations = np.vstack([score, normal_density(score) / (1 - levels)])
    shares = mean + deviations * moments.deviation_shares()
    mixed = moments.book.pieces.mix_lgds
    return TailShares(shares, mean + deviations * moments.deviation_chances() if mixed else None)
