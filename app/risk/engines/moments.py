"""The loss's mean and deviation, and each entry's share of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from app.core.problems import InvalidInput
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import Tilt
from app.risk.engines.scenario_sets import Scenarios, enumerated, stratified
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, ranges, sum_by
from app.risk.portfolio.loss_table import LossTable


@dataclass(frozen=True)
class EventMoments:
    """Moments over the scenarios of the events' probabilities."""

    loss_table: LossTable
    mean: Floats
    covariance: Floats
    """With the conditional mean loss."""
    pairs: Floats
    """The mean product, for each of the book's pairs."""

    @property
    def expected_loss(self) -> float:
        return float(self.mean @ self.loss_table.power_sums[1])

    @cached_property
    def standard_deviation(self) -> float:
        sums = self.loss_table.power_sums
        variance = (
            self.covariance @ sums[1] + self.mean @ sums[2] - self.pairs @ self.loss_table.pairs[2]
        )
        if variance < -1e-9 * (self.expected_loss**2 + self.mean @ sums[2]):
            raise InvalidInput(
                "The model's correlations contradict each other: they give this portfolio's loss a"
                " negative variance.",
                field="model",
            )
        return math.sqrt(max(variance, 0))

    def mean_weights(self) -> Floats:
        """Each entry's expected loss, over its amount."""
        return self.mean[self.loss_table.entry_event]

    def deviation_weights(self) -> Floats:
        """Each entry's covariance with the loss, over its amount and the loss's deviation."""
        covariances = self.covariance[self.loss_table.entry_event] + own_weights(
            self.loss_table, self.mean, self.pairs
        )
        return covariances / (self.standard_deviation or 1)

    def deviation_chances(self) -> Floats:
        """What `deviation_weights` would be if each entry were credited with its mean loss."""
        from_lgd = lgd_weights(self.loss_table, self.mean) / (self.standard_deviation or 1)
        return self.deviation_weights() - from_lgd


def lgd_weights(loss_table: LossTable, singles: Floats) -> Floats:
    """The part of `own_weights` that is due to the variance of the entry's LGD."""
    assert loss_table.beta_lgd is not None
    size = loss_table.beta_lgd.variance / np.where(
        loss_table.amount != 0, loss_table.amount, np.inf
    )
    return singles[..., loss_table.entry_event] * size


def own_weights(loss_table: LossTable, singles: Floats, pairs: Floats) -> Floats:
    """Each entry's conditional covariance with its obligor's loss, over its amount.

    `singles` and `pairs` are sums over scenarios, by any weights, of the events' probabilities and
    of their products.
    """
    first, second, _ = loss_table.pairs
    products = sparse.csr_array((pairs, (first, second)), (len(loss_table.events),) * 2)
    others = (loss_table.matrix(loss_table.amount) @ products)[
        loss_table.entry_row, loss_table.entry_event
    ]
    size = np.divide(
        loss_table.squares,
        loss_table.amount,
        np.zeros(len(loss_table.amount)),
        where=loss_table.amount != 0,
    )
    return singles[loss_table.entry_event] * size - others


class MomentSums:
    """Gathers one book's moments from slices of scenarios."""

    def __init__(self, loss_table: LossTable) -> None:
        self.loss_table, self.weight = loss_table, 0.0
        self.sums = np.zeros((2, len(loss_table.events)))
        self.pairs = np.zeros(len(loss_table.pairs[0]))

    def add(self, weights: Floats, probabilities: Floats) -> None:
        means = probabilities @ self.loss_table.power_sums[1]
        self.weight += weights.sum()
        self.sums += np.array([weights, weights * means]) @ probabilities
        self.pairs += self.loss_table.pair_sums(weights, probabilities)

    def moments(self, known_mean: Floats | None) -> EventMoments:
        mean, with_loss = self.sums / self.weight
        covariance = with_loss - mean * (mean @ self.loss_table.power_sums[1])
        mean = mean if known_mean is None else known_mean
        return EventMoments(self.loss_table, mean, covariance, self.pairs / self.weight)


def closed_form_moments(engine_input: EngineInput) -> list[EventMoments] | None:
    mean = engine_input.scenario_generator.mean()
    second = engine_input.scenario_generator.second_moments()
    if mean is None or second is None:
        return None
    moments = []
    for horizon_loss in engine_input.horizon_losses:
        loss_table, event_map = horizon_loss.loss_table, horizon_loss.event_map
        events = event_map @ mean.ravel()
        halfway = event_map @ second
        first, other, _ = loss_table.pairs
        with_loss = event_map @ (loss_table.power_sums[1] @ halfway)
        covariance = with_loss - events * (events @ loss_table.power_sums[1])
        # The rows of `other`, picked by hand: SciPy's indexing costs more than all the rest.
        lengths = np.diff(event_map.indptr)[other]
        pair = np.repeat(np.arange(len(other)), lengths)
        at = ranges(event_map.indptr[other], lengths)
        products = event_map.data[at] * halfway[first[pair], event_map.indices[at]]
        moments.append(
            EventMoments(loss_table, events, covariance, sum_by(pair, products, len(first)))
        )
    return moments


def best_moments(engine_input: EngineInput, sums: list[MomentSums]) -> list[EventMoments]:
    """The gathered moments, or those of a closed form where the model has one."""
    mean = engine_input.scenario_generator.mean()
    return closed_form_moments(engine_input) or [
        each.moments(None if mean is None else horizon_loss.event_map @ mean.ravel())
        for each, horizon_loss in zip(sums, engine_input.horizon_losses, strict=True)
    ]


def moment_scenarios(engine_input: EngineInput) -> Scenarios:
    """Enough scenarios for moments, which need no attention to the far tail."""
    count = int(np.clip(costs.MOMENTS_SECONDS / engine_input.seconds_per_scenario, 1024, 32768))
    tilt = Tilt(np.zeros(engine_input.scenario_generator.dimension))
    return enumerated(engine_input, count) or stratified(
        engine_input, 1 << int(math.log2(count)), tilt
    )


def event_moments(engine_input: EngineInput) -> tuple[list[EventMoments], Scenarios | None]:
    """Each target's moments, and the scenarios behind them where there is no closed form."""
    if known := closed_form_moments(engine_input):
        return known, None
    scenarios = moment_scenarios(engine_input)
    engine_input.afford(scenarios.count * engine_input.seconds_per_scenario)
    sums = [MomentSums(horizon_loss.loss_table) for horizon_loss in engine_input.horizon_losses]
    for weights, _, outcomes in scenarios.walk(engine_input, engine_input.progress):
        for each, horizon_loss in zip(sums, engine_input.horizon_losses, strict=True):
            each.add(weights, horizon_loss.probabilities(outcomes))
    return best_moments(engine_input, sums), scenarios


def typical_probabilities(engine_input: EngineInput, tilt: Tilt | None = None) -> list[Floats]:
    """Each target's mean event probabilities, roughly: good for planning only.

    With a tilt they are those that its paths meet.
    """
    scenario_generator = engine_input.scenario_generator
    mean = None if tilt else scenario_generator.mean()
    if mean is None:
        shocks = np.random.default_rng(0).standard_normal((64, scenario_generator.dimension))
        if tilt:
            shocks, _ = tilt.apply(shocks, (np.arange(64) + 0.5) / 64)
        mean = scenario_generator.outcomes(scenario_generator.paths(shocks)).mean(axis=0)
    return [
        horizon_loss.probabilities(mean[None])[0] for horizon_loss in engine_input.horizon_losses
    ]


def mean_outcomes(engine_input: EngineInput) -> tuple[Floats, Scenarios | None]:
    """The economy's expected outcomes, and the scenarios behind them where needed."""
    if (mean := engine_input.scenario_generator.mean()) is not None:
        return mean, None
    scenarios = moment_scenarios(engine_input)
    engine_input.afford(scenarios.count * engine_input.seconds_per_scenario)
    walk = scenarios.walk(engine_input, engine_input.progress)
    sums = [np.tensordot(weights, outcomes, 1) for weights, _, outcomes in walk]
    return np.sum(sums, 0), scenarios
