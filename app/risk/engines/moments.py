"""The loss's mean and standard deviation, and the obligors' contributions to them.

They come from the model's closed forms where it has them, and else from a pass over scenarios.
`LossTable` defines events and entries.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from app.core.problems import InvalidInput
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import Tilt
from app.risk.engines.scenario_sets import Scenarios, enumerated, stratified
from app.risk.measures.estimate import EulerWeights
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, ranges, sum_by
from app.risk.portfolio.loss_table import LossTable


@dataclass(frozen=True)
class EventMoments:
    """Moments, across scenarios, of the conditional probabilities of defaults and rating moves.

    They determine the loss's mean and standard deviation, and each obligor's contribution to both.
    """

    loss_table: LossTable
    mean: Floats
    """Each event's unconditional probability."""
    covariance: Floats
    """The covariance of each event's conditional probability with the conditional expected loss."""
    pairs: Floats
    """For each pair of events (defaults or rating moves) open to one obligor, the product of their
    conditional probabilities, averaged over the scenarios. The order is that of `LossTable.pairs`.
    """

    @property
    def expected_loss(self) -> float:
        return self.loss_table.mean(self.mean)

    @cached_property
    def standard_deviation(self) -> float:
        """The loss's standard deviation. Raises InvalidInput if the variance comes out negative."""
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
        """The contribution to the expected loss of each (obligor, event) loss, per unit of that
        loss. This is the event's probability.
        """
        return self.mean[self.loss_table.entry_event]

    def deviation_weights(self) -> Floats:
        """The contribution to the standard deviation of each (obligor, event) loss, per unit of
        that loss.

        A contribution is the covariance with the total loss, divided by the standard deviation.
        """
        covariances = self.covariance[self.loss_table.entry_event] + own_weights(
            self.loss_table, self.mean, self.pairs
        )
        return covariances / (self.standard_deviation or 1)

    def deviation_chances(self) -> Floats:
        """The contribution to the standard deviation of each (obligor, event) loss, per unit of
        that loss, without the part that comes from the variance of its own LGD.
        """
        from_lgd = lgd_weights(self.loss_table, self.mean) / (self.standard_deviation or 1)
        return self.deviation_weights() - from_lgd

    def euler_weights(self, with_chances: bool) -> EulerWeights:
        """The weights of the expected loss and of the standard deviation, as two rows."""
        mean = self.mean_weights()
        chances = np.array([mean, self.deviation_chances()]) if with_chances else None
        return EulerWeights(np.array([mean, self.deviation_weights()]), chances)


def lgd_weights(loss_table: LossTable, singles: Floats) -> Floats:
    """The variance that a random LGD adds to each (obligor, event) loss, per unit of the mean loss.

    `singles` holds the events' probabilities, or weighted sums of them, along its last axis.
    """
    assert loss_table.random is not None
    size = loss_table.random.variance / np.where(loss_table.amount != 0, loss_table.amount, np.inf)
    return singles[..., loss_table.entry_event] * size


def own_weights(loss_table: LossTable, singles: Floats, pairs: Floats) -> Floats:
    """The idiosyncratic part of each (obligor, event) loss's covariance with the total, per unit of
    it.

    That is its covariance, given the scenario, with the same obligor's whole loss. `singles` is the
    events' probabilities, and `pairs` their products as in `LossTable.pairs`. Both are weighted
    sums over the scenarios.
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
    """Running sums over batches of scenarios, which give the loss's mean and standard deviation."""

    def __init__(self, loss_table: LossTable) -> None:
        self.loss_table, self.weight = loss_table, 0.0
        self.sums = np.zeros((2, len(loss_table.events)))
        self.pairs = np.zeros(len(loss_table.pairs[0]))

    def add(self, weights: Floats, probabilities: Floats) -> None:
        """Add scenarios with these weights and event probabilities, shape (scenarios, events)."""
        means = probabilities @ self.loss_table.power_sums[1]
        self.weight += weights.sum()
        self.sums += np.array([weights, weights * means]) @ probabilities
        self.pairs += self.loss_table.pair_sums(weights, probabilities)

    def moments(self, known_mean: Floats | None) -> EventMoments:
        """The moments of the default and migration probabilities over the scenarios added so far.

        `known_mean`, the exact mean probabilities, replaces the scenarios' average if it is given.
        """
        mean, with_loss = self.sums / self.weight
        covariance = with_loss - mean * (mean @ self.loss_table.power_sums[1])
        mean = mean if known_mean is None else known_mean
        return EventMoments(self.loss_table, mean, covariance, self.pairs / self.weight)


def closed_form_moments(engine_input: EngineInput) -> list[EventMoments] | None:
    """For each portfolio and date, the moments that give the loss's mean and standard deviation,
    from the model's formulas. None if the model has no such formulas.
    """
    if engine_input.pairing_seconds > costs.MAX_PAIRING_SECONDS or engine_input.is_cyclical:
        return None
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
    """For each portfolio and date, the moments that give the loss's mean and standard deviation.

    The model's formulas are used as far as it has them. The rest comes from `sums` over scenarios.
    """
    mean = engine_input.scenario_generator.mean()
    return closed_form_moments(engine_input) or [
        each.moments(None if mean is None else horizon_loss.event_map @ mean.ravel())
        for each, horizon_loss in zip(sums, engine_input.horizon_losses, strict=True)
    ]


def moment_scenarios(engine_input: EngineInput) -> Scenarios:
    """Scenarios for estimating means and variances: all of them, or else a stratified sample.

    Moments need no importance sampling.
    """
    count = int(np.clip(costs.MOMENTS_SECONDS / engine_input.seconds_per_scenario, 1024, 32768))
    tilt = Tilt(np.zeros(engine_input.scenario_generator.dimension))
    return enumerated(engine_input, count) or stratified(
        engine_input, 1 << int(math.log2(count)), tilt
    )


def event_moments(engine_input: EngineInput) -> tuple[list[EventMoments], Scenarios | None]:
    """For each portfolio and date, the moments that give the loss's mean and standard deviation.

    Also returns the scenarios that they were averaged over, or None if the model has a closed form.
    """
    if known := closed_form_moments(engine_input):
        return known, None
    scenarios = moment_scenarios(engine_input)
    engine_input.afford(scenarios.count * engine_input.seconds_per_scenario)
    sums = [MomentSums(horizon_loss.loss_table) for horizon_loss in engine_input.horizon_losses]
    for weights, _, outcomes in scenarios.walk(engine_input, engine_input.progress):
        for each, horizon_loss in zip(sums, engine_input.horizon_losses, strict=True):
            each.add(weights, horizon_loss.probabilities(outcomes))
    return best_moments(engine_input, sums), scenarios


def typical_outcomes(engine_input: EngineInput, tilt: Tilt | None = None) -> Floats:
    """The model's rough mean outcomes, of shape (dates, cells, states).

    They may come from only 64 scenarios, so they serve only for planning. With `tilt` they are
    plain means over importance-sampled scenarios, without reweighting.
    """
    scenario_generator = engine_input.scenario_generator
    mean = None if tilt else scenario_generator.mean()
    if mean is None:
        shocks = np.random.default_rng(0).standard_normal((64, scenario_generator.dimension))
        if tilt:
            shocks, _ = tilt.apply(shocks, (np.arange(64) + 0.5) / 64)
        paths = (scenario_generator.paths(shocks[part]) for part in engine_input.slices(64))
        mean = np.sum([scenario_generator.outcomes(each).sum(axis=0) for each in paths], 0) / 64
    return mean


def typical_probabilities(engine_input: EngineInput) -> list[Floats]:
    """Rough mean probabilities of the defaults and rating moves, for each portfolio and date."""
    mean = typical_outcomes(engine_input)[None]
    return [horizon_loss.probabilities(mean)[0] for horizon_loss in engine_input.horizon_losses]


def mean_outcomes(engine_input: EngineInput) -> tuple[Floats, Scenarios | None]:
    """The unconditional default or rating probabilities, shape (dates, cells, states).

    Also returns the scenarios that they were averaged over, or None if there is a closed form.
    """
    if (mean := engine_input.scenario_generator.mean()) is not None:
        return mean, None
    scenarios = moment_scenarios(engine_input)
    engine_input.afford(scenarios.count * engine_input.seconds_per_scenario)
    walk = scenarios.walk(engine_input, engine_input.progress)
    sums = [np.tensordot(weights, outcomes, 1) for weights, _, outcomes in walk]
    return np.sum(sums, 0), scenarios
