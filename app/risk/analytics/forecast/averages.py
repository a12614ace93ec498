"""Averages of an economy's outcomes over its scenarios."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from app.risk.engines.engine_input import Task
from app.risk.engines.scenario_sets import STRATIFIED_DIMENSIONS, enumerated
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.interface import Economy

FEWEST_SCENARIOS = 256
MOST_SCENARIOS = 16_384


class Averager:
    """Takes closed forms where the model has them, and else about `seconds`' worth of scenarios."""

    def __init__(self, task: Task, seconds: float) -> None:
        self.task, self.seconds = task, seconds
        self.economy: Economy = task.economy
        self.sampled = 0
        """The number of scenarios, once some had to be drawn."""

    def mean(self) -> Floats:
        """Shape (dates, cells, states)."""
        if (known := self.economy.mean()) is not None:
            return known
        total = np.zeros(())
        for weights, outcomes in self._walk():
            total = total + np.tensordot(weights, outcomes, 1)
        return total

    def moments(self, events: Floats) -> tuple[Floats, Floats]:
        """Of the probabilities of some events, which are linear in the outcomes at one date.

        `events` has shape (events, cells × states). The mean has shape (dates, events). The mean
        product, (dates, events, events), is the chance that two obligors both have their event.
        """
        dates = len(self.economy.question.dates)
        mean, second = self.economy.mean(), self.economy.second_moments()
        if mean is not None and second is not None:
            same_date = np.einsum("dadb->dab", second.reshape((dates, events.shape[1]) * 2))
            return mean.reshape(dates, -1) @ events.T, events @ same_date @ events.T
        first, products = np.zeros((dates, len(events))), np.zeros((dates, *[len(events)] * 2))
        for weights, outcomes in self._walk():
            chances = (outcomes.reshape(len(weights), dates, -1) @ events.T).transpose(1, 2, 0)
            first += chances @ weights
            products += (chances * weights) @ chances.transpose(0, 2, 1)
        return first, products

    def _walk(self) -> Iterator[tuple[Floats, Floats]]:
        """Probabilities and outcomes, in slices as large as memory and cancellation allow."""
        task = self.task
        affordable = self.seconds / task.seconds_per_scenario
        count = 1 << int(math.log2(np.clip(affordable, FEWEST_SCENARIOS, MOST_SCENARIOS)))
        listed = enumerated(task, 2 * count)
        task.afford((listed.count if listed else count) * task.seconds_per_scenario)
        if listed:
            paths, weights = listed.batch(0).paths, listed.batch(0).weights
        else:
            paths = self.economy.paths(_sobol_shocks(count, self.economy.dimension, task.seed))
            weights, self.sampled = np.full(count, 1 / count), count
        for part in task.slices(len(weights)):
            task.progress(part.start / len(weights))
            yield weights[part], self.economy.outcomes(paths[part])


def _sobol_shocks(count: int, dimension: int, seed: int) -> Floats:
    """One scrambled net. An average needs no interval, and so none of the engines' replicates."""
    generator, leading = np.random.default_rng(seed), min(dimension, STRATIFIED_DIMENSIONS)
    points = qmc.Sobol(leading, bits=30, rng=generator).random(count) + 2.0**-31
    return np.hstack([ndtri(points), generator.standard_normal((count, dimension - leading))])


def correlations(first: Floats, joint: Floats) -> Floats:
    """Between two obligors' events, from their chances. NaN where one never or always happens."""
    variances = first * (1 - first)
    deviations = np.sqrt(np.where(variances > 1e-12, variances, np.nan))
    return (joint - np.outer(first, first)) / np.outer(deviations, deviations)
