"""Losses too rare for a simulation to have met, yet large enough to matter.

A sample's intervals cannot know of them, but the book and the model do.
"""

from dataclasses import replace

import numpy as np

from app.problems import Notice
from app.risk.distribution import Distribution, Sample
from app.risk.engines.moments import closed_form_moments, typical_probabilities
from app.risk.engines.task import Task
from app.risk.measures import sampled_moment_intervals
from app.risk.target import Target

MATERIAL = 0.01
_RARE_LOSSES = Notice(
    "rare_losses",
    "Some losses are too rare for these paths to have met, yet large enough to matter, so the"
    " sampled figures and their intervals are likely too low. Use more paths, or `exact`.",
)


def unseen_notices(task: Task, target: Target, distribution: Distribution) -> list[Notice]:
    if not isinstance(distribution, Sample):
        return []
    task = replace(task, targets=[target])
    missed = _misses_names(task, distribution) or _misses_variance(task, distribution)
    return [_RARE_LOSSES] * missed


def _misses_names(task: Task, sample: Sample) -> bool:
    """Whether obligors that alone would pass every path's loss add to a shortfall."""
    book = task.targets[0].book
    unseen = np.flatnonzero(book.amount > sample.losses[-1] * (1 + 1e-9))
    if not len(unseen):
        return False
    chances = typical_probabilities(task)[0][book.entry_event[unseen]] * book.entry_count[unseen]
    for level in task.levels:
        var = sample.quantile(level)
        missed = chances @ (book.amount[unseen] + min(sample.mean, var) - var).clip(0)
        if missed > MATERIAL * abs(var * (1 - level) + sample.excess(var)):
            return True
    return False


def _misses_variance(task: Task, sample: Sample) -> bool:
    """Whether the model's deviation lies far above all that the sample allows."""
    known = closed_form_moments(task)
    if not known:
        return False
    low, high = sampled_moment_intervals(sample)["standard_deviation"]
    slack = high - low + MATERIAL * (high + 0.1 * abs(sample.mean))
    return known[0].standard_deviation > high + slack
