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
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, ranges, sum_by
from app.risk.portfolio.loss_table import LossTable


@dataclass(frozen=True)
class EventMoments:
    """The moments, over the scenarios, of the conditional probabilities of a loss table's events.

    They determine the loss's mean and standard deviation, and each obligor's part in both.
    """

    loss_table: LossTable
    mean: Floats
    """Each event's unconditional probability."""
    covariance: Floats
    """The covariance of each event's conditional probability with the conditional expected loss."""
    pairs: Floats
    """For each pair of events in `LossTable.pairs`, the mean product of their probabilities."""

    @property
    def expected_loss(self) -> float:
        return float(self.mean @ self.loss_table.power_sums[1])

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
        """Each loss-table entry's expected loss per unit of its amount: its event's probability."""
        return self.mean[self.loss_table.entry_event]

    def deviation_weights(self) -> Floats:
        """Each loss-table entry's contribution to the standard deviation, per unit of its amount.

        The contribution is the entry's covariance with the total loss, over the standard deviation.
        """
        covariances = self.covariance[self.loss_table.entry_event] + own_weights(
            self.loss_table, self.mean, self.pairs
        )
        return covariances / (self.standard_deviation or 1)

    def deviation_chances(self) -> Floats:
        """`deviation_weights` without the part that the variance of each entry's own LGD adds."""
        from_lgd = lgd_weights(self.loss_table, self.mean) / (self.standard_deviation or 1)
        return self.deviation_weights() - from_lgd


def lgd_weights(loss_table: LossTable, singles: Floats) -> Floats:
    """The variance that each loss-table entry's random LGD adds, per unit of the entry's amount.

    `singles` holds the events' probabilities, or weighted sums of them, along its last axis.
    """
    assert loss_table.beta_lgd is not None
    size = loss_table.beta_lgd.variance / np.where(
        loss_table.amount != 0, loss_table.amount, np.inf
    )
    return singles[..., loss_table.entry_event] * size


def own_weights(loss_table: LossTable, singles: Floats, pairs: Floats) -> Floats:
    """Each entry's covariance with its own obligor's loss within a scenario, per unit of amount.

    This is the idiosyncratic part of its covariance with the total. `singles` and `pairs` are sums
    over scenarios, by any weights, of the events' probabilities and of their products for
    `LossTable.pairs`.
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
    """Running sums over slices of scenarios, from which a loss table's `EventMoments` follow."""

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
        """The moments of the scenarios added so far. `known_mean`, if given, replaces their
        mean."""
        mean, with_loss = self.sums / self.weight
        covariance = with_loss - mean * (mean @ self.loss_table.power_sums[1])
        mean = mean if known_mean is None else known_mean
        return EventMoments(self.loss_table, mean, covariance, self.pairs / self.weight)


def closed_form_moments(engine_input: EngineInput) -> list[EventMoments] | None:
    """Each horizon loss's moments without a pass over scenarios; None if the model has no
    formula."""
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
    """Each horizon loss's moments: closed forms as far as the model has them, else from `sums`."""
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
    """Each horizon loss's moments, and the scenarios that they were averaged over.

    The scenarios are None where the model has a closed form.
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


def typical_probabilities(engine_input: EngineInput, tilt: Tilt | None = None) -> list[Floats]:
    """For each horizon loss, its events' mean probabilities, roughly: good for planning only.

    With a tilt they are the means over importance-sampled paths, without reweighting.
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
