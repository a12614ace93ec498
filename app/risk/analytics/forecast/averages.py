"""Averages of a model's default and rating probabilities over its systematic scenarios."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.scenario_sets import STRATIFIED_DIMENSIONS, enumerated
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.interface import ScenarioGenerator

MIN_SCENARIOS = 256
MAX_SCENARIOS = 16_384


class Averager:
    """Averages a model's conditional probabilities over its scenarios.

    It uses the model's closed forms where there are any, and else as many scenarios as take about
    `seconds`.
    """

    def __init__(self, engine_input: EngineInput, seconds: float) -> None:
        self.engine_input, self.seconds = engine_input, seconds
        self.scenario_generator: ScenarioGenerator = engine_input.scenario_generator
        self.sampled = 0
        """How many scenarios were sampled for an average. It is 0 while no sampling has been
        needed.
        """

    def mean(self) -> Floats:
        """The unconditional default or rating probabilities, shape (dates, cells, states)."""
        if (known := self.scenario_generator.mean()) is not None:
            return known
        total = np.zeros(())
        for weights, outcomes in self._walk():
            total = total + np.tensordot(weights, outcomes, 1)
        return total

    def moments(self, events: Floats) -> tuple[Floats, Floats]:
        """The probability of each event for one obligor, and of each pair of events for two
        obligors.

        An event, such as a downgrade from BBB, is a row of `events`: weights on the model's
        flattened (obligor group, end rating) probabilities. The results have shapes (dates, events)
        and (dates, events, events).
        """
        dates = len(self.scenario_generator.request.dates)
        mean, second = self.scenario_generator.mean(), self.scenario_generator.second_moments()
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
        """Yield the scenarios' weights and conditional probabilities, a slice at a time."""
        engine_input = self.engine_input
        affordable = self.seconds / engine_input.seconds_per_scenario
        count = 1 << int(math.log2(np.clip(affordable, MIN_SCENARIOS, MAX_SCENARIOS)))
        listed = enumerated(engine_input, 2 * count)
        engine_input.afford((listed.count if listed else count) * engine_input.seconds_per_scenario)
        if listed:
            paths, weights = listed.batch(0).paths, listed.batch(0).weights
        else:
            paths = self.scenario_generator.paths(
                _sobol_shocks(count, self.scenario_generator.dimension, engine_input.seed)
            )
            weights, self.sampled = np.full(count, 1 / count), count
        for part in engine_input.slices(len(weights)):
            engine_input.progress(part.start / len(weights))
            yield weights[part], self.scenario_generator.outcomes(paths[part])


def _sobol_shocks(count: int, dimension: int, seed: int) -> Floats:
    """Standard normal shocks, shape (count, dimension), from one scrambled Sobol' sequence.

    An average needs no confidence interval, and so no independent replicates.
    """
    rng, leading = np.random.default_rng(seed), min(dimension, STRATIFIED_DIMENSIONS)
    points = qmc.Sobol(leading, bits=30, rng=rng).random(count) + 2.0**-31
    return np.hstack([ndtri(points), rng.standard_normal((count, dimension - leading))])


def correlations(first: Floats, joint: Floats) -> Floats:
    """The correlations between the indicators of two obligors' events, such as their defaults.

    `first` is each event's probability, and `joint` that of each pair. NaN where an event never or
    always happens. See Lucas (1995), "Default correlation and credit analysis".
    """
    variances = first * (1 - first)
    deviations = np.sqrt(np.where(variances > 1e-12, variances, np.nan))
    return (joint - np.outer(first, first)) / np.outer(deviations, deviations)
