"""Losses too rare for a simulation to have met, yet large enough to matter.

A sample's intervals cannot know of them, but the book and the model do.
"""

from collections.abc import Sequence

import numpy as np

from app.core.problems import Notice
from app.risk.engines.engine_input import Task
from app.risk.engines.moments import closed_form_moments, typical_probabilities
from app.risk.measures.distribution import Distribution, Sample
from app.risk.measures.tail_risk import sampled_moment_intervals
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.loss_table import Book

MATERIAL = 0.01
_RARE_LOSSES = Notice(
    "rare_losses",
    "Some losses are too rare for these paths to have met, yet large enough to matter, so the"
    " sampled figures and their intervals are likely too low. Use more paths, or `exact`.",
)


def unseen_notices(task: Task, distributions: Sequence[Distribution]) -> list[list[Notice]]:
    """For each of the task's targets."""
    samples = [each for each in distributions if isinstance(each, Sample)]
    if not samples:
        return [[] for _ in distributions]
    # Stratified paths already carry the model's deviation, where it has a closed form.
    known = closed_form_moments(task) if samples[0].replicate is None else None
    deviations = [each.standard_deviation for each in known or samples]
    return [
        [_RARE_LOSSES]
        if _misses_names(sample, target.book, typical, task.levels)
        or _misses_variance(sample, deviation)
        else []
        for sample, target, typical, deviation in zip(
            samples, task.targets, typical_probabilities(task), deviations, strict=True
        )
    ]


def _misses_names(sample: Sample, book: Book, typical: Floats, levels: Sequence[float]) -> bool:
    """Whether obligors that alone would pass every path's loss add to a shortfall."""
    unseen = np.flatnonzero(book.amount > sample.losses[-1] * (1 + 1e-9))
    if not len(unseen):
        return False
    chances = typical[book.entry_event[unseen]] * book.entry_count[unseen]
    for level in levels:
        var = sample.quantile(level)
        missed = chances @ (book.amount[unseen] + min(sample.mean, var) - var).clip(0)
        if missed > MATERIAL * abs(var * (1 - level) + sample.excess(var)):
            return True
    return False


def _misses_variance(sample: Sample, deviation: float) -> bool:
    """Whether the model's deviation lies far above all that the sample allows."""
    low, high = sampled_moment_intervals(sample)["standard_deviation"]
    return deviation > 2 * high - low + MATERIAL * (high + 0.1 * abs(sample.mean))
