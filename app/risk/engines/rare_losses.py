"""Warnings about losses too rare for a simulation to have drawn, yet large enough to matter.

A sample's confidence intervals cannot show such losses. They are found by comparing the sample with
the obligors' sizes and with the model's exact standard deviation.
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
"""A simulation gets a warning if losses that it never drew would raise its expected shortfall or
standard deviation by more than about this fraction.
"""
_RARE_LOSSES = ResultWarning(
    WarningCode.RARE_LOSSES,
    "Some losses are too rare for these paths to have met, yet large enough to matter, so the"
    " sampled figures and their intervals are likely too low. Use more paths, or `exact`.",
)


def unseen_warnings(
    engine_input: EngineInput, distributions: Sequence[Distribution]
) -> list[list[ResultWarning]]:
    """For each loss distribution, a warning if its simulation missed rare, large losses.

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
    """Whether the sample understates an expected shortfall by over 1%, because it missed the
    default of obligors that alone would lose more than its worst path.

    `typical` is the mean probability of each default or rating move in the loss table.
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
    """Whether the model's exact standard `deviation` exceeds the sample's 95% interval for it, by
    more than that interval's width plus about 1%.
    """
    low, high = sampled_moment_intervals(sample)["standard_deviation"]
    return deviation > 2 * high - low + MATERIAL_ERROR * (high + 0.1 * abs(sample.mean))
