"""Warning of losses too rare for a simulation to have drawn, yet large enough to matter.

A sample's confidence intervals cannot show them, but the loss table and the model can.
"""

from collections.abc import Sequence

import numpy as np

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import closed_form_moments, typical_probabilities
from app.risk.measures.distribution import Distribution, Sample
from app.risk.measures.tail_risk import sampled_moment_intervals
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.loss_table import LossTable

MATERIAL_ERROR = 0.01
"""The relative shortcoming of a sampled shortfall or standard deviation that earns a warning."""
_RARE_LOSSES = ResultWarning(
    WarningCode.RARE_LOSSES,
    "Some losses are too rare for these paths to have met, yet large enough to matter, so the"
    " sampled figures and their intervals are likely too low. Use more paths, or `exact`.",
)


def unseen_warnings(
    engine_input: EngineInput, distributions: Sequence[Distribution]
) -> list[list[ResultWarning]]:
    """For each horizon loss's distribution, a warning if its simulation missed rare, large losses.

    The lists are empty for distributions that were not simulated.
    """
    samples = [each for each in distributions if isinstance(each, Sample)]
    if not samples:
        return [[] for _ in distributions]
    # Stratified paths already carry the model's deviation, where it has a closed form.
    known = closed_form_moments(engine_input) if samples[0].replicate is None else None
    deviations = [each.standard_deviation for each in known or samples]
    return [
        [_RARE_LOSSES]
        if _misses_large_obligors(sample, horizon_loss.loss_table, typical, engine_input.levels)
        or _misses_variance(sample, deviation)
        else []
        for sample, horizon_loss, typical, deviation in zip(
            samples,
            engine_input.horizon_losses,
            typical_probabilities(engine_input),
            deviations,
            strict=True,
        )
    ]


def _misses_large_obligors(
    sample: Sample, loss_table: LossTable, typical: Floats, levels: Sequence[float]
) -> bool:
    """Whether obligors whose loss alone exceeds every path's would materially raise a shortfall.

    `typical` is the mean probability of each of the loss table's events.
    """
    unseen = np.flatnonzero(loss_table.amount > sample.losses[-1] * (1 + 1e-9))
    if not len(unseen):
        return False
    chances = typical[loss_table.entry_event[unseen]] * loss_table.entry_count[unseen]
    for level in levels:
        var = sample.quantile(level)
        missed = chances @ (loss_table.amount[unseen] + min(sample.mean, var) - var).clip(0)
        if missed > MATERIAL_ERROR * abs(var * (1 - level) + sample.excess(var)):
            return True
    return False


def _misses_variance(sample: Sample, deviation: float) -> bool:
    """Whether the model's standard deviation lies far above the sample's interval for it."""
    low, high = sampled_moment_intervals(sample)["standard_deviation"]
    return deviation > 2 * high - low + MATERIAL_ERROR * (high + 0.1 * abs(sample.mean))
