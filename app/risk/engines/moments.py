"""The loss's mean and deviation, and each entry's share of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from app.core.problems import InvalidInput
from app.risk.engines.engine_input import Task
from app.risk.engines.importance_sampling import Tilt
from app.risk.engines.scenario_sets import Scenarios, enumerated, stratified
from app.risk.numerics.arrays import Floats, ranges, sum_by
from app.risk.portfolio.loss_table import Book


@dataclass(frozen=True)
class EventMoments:
    """Moments over the scenarios of the events' probabilities."""

    book: Book
    mean: Floats
    covariance: Floats
    """With the conditional mean loss."""
    pairs: Floats
    """The mean product, for each of the book's pairs."""

    @property
    def expected_loss(self) -> float:
        return float(self.mean @ self.book.power_sums[1])

    @cached_property
    def standard_deviation(self) -> float:
        sums = self.book.power_sums
        variance = self.covariance @ sums[1] + self.mean @ sums[2] - self.pairs @ self.book.pairs[2]
        if variance < -1e-9 * (self.expected_loss**2 + self.mean @ sums[2]):
            raise InvalidInput(
                "The model's correlations contradict each other: they give this portfolio's loss a"
                " negative variance.",
                pointer="/model",
            )
        return math.sqrt(max(variance, 0))

    def mean_shares(self) -> Floats:
        """Each entry's expected loss, over its amount."""
        return self.mean[self.book.entry_event]

    def deviation_shares(self) -> Floats:
        """Each entry's covariance with the loss, over its amount and the loss's deviation."""
        shares = self.covariance[self.book.entry_event] + own_shares(
            self.book, self.mean, self.pairs
        )
        return shares / (self.standard_deviation or 1)

    def deviation_chances(self) -> Floats:
        """What `deviation_shares` would be if each entry were credited with its mean loss."""
        swing = lgd_shares(self.book, self.mean) / (self.standard_deviation or 1)
        return self.deviation_shares() - swing


def lgd_shares(book: Book, singles: Floats) -> Floats:
    """The part of `own_shares` that is due to the variance of the entry's LGD."""
    assert book.spread is not None
    size = book.spread.variance / np.where(book.amount != 0, book.amount, np.inf)
    return singles[..., book.entry_event] * size


def own_shares(book: Book, singles: Floats, pairs: Floats) -> Floats:
    """Each entry's conditional covariance with its obligor's loss, over its amount.

    `singles` and `pairs` are sums over scenarios, by any weights, of the events' probabilities and
    of their products.
    """
    first, second, _ = book.pairs
    products = sparse.csr_array((pairs, (first, second)), (len(book.events),) * 2)
    others = (book.matrix(book.amount) @ products)[book.entry_row, book.entry_event]
    size = np.divide(book.squares, book.amount, np.zeros(len(book.amount)), where=book.amount != 0)
    return singles[book.entry_event] * size - others


class MomentSums:
    """Gathers one book's moments from slices of scenarios."""

    def __init__(self, book: Book) -> None:
        self.book, self.weight = book, 0.0
        self.sums = np.zeros((2, len(book.events)))
        self.pairs = np.zeros(len(book.pairs[0]))

    def add(self, weights: Floats, probabilities: Floats) -> None:
        means = probabilities @ self.book.power_sums[1]
        self.weight += weights.sum()
        self.sums += np.array([weights, weights * means]) @ probabilities
        self.pairs += self.book.pair_sums(weights, probabilities)

    def moments(self, known_mean: Floats | None) -> EventMoments:
        mean, with_loss = self.sums / self.weight
        covariance = with_loss - mean * (mean @ self.book.power_sums[1])
        mean = mean if known_mean is None else known_mean
        return EventMoments(self.book, mean, covariance, self.pairs / self.weight)


def closed_form_moments(task: Task) -> list[EventMoments] | None:
    mean, second = task.economy.mean(), task.economy.second_moments()
    if mean is None or second is None:
        return None
    moments = []
    for target in task.targets:
        book, loadings = target.book, target.loadings
        events = loadings @ mean.ravel()
        halfway = loadings @ second
        first, other, _ = book.pairs
        with_loss = loadings @ (book.power_sums[1] @ halfway)
        covariance = with_loss - events * (events @ book.power_sums[1])
        # The rows of `other`, picked by hand: SciPy's indexing costs more than all the rest.
        lengths = np.diff(loadings.indptr)[other]
        pair, at = (
            np.repeat(np.arange(len(other)), lengths),
            ranges(loadings.indptr[other], lengths),
        )
        products = loadings.data[at] * halfway[first[pair], loadings.indices[at]]
        moments.append(EventMoments(book, events, covariance, sum_by(pair, products, len(first))))
    return moments


def best_moments(task: Task, sums: list[MomentSums]) -> list[EventMoments]:
    """The gathered moments, or those of a closed form where the model has one."""
    mean = task.economy.mean()
    return closed_form_moments(task) or [
        each.moments(None if mean is None else target.loadings @ mean.ravel())
        for each, target in zip(sums, task.targets, strict=True)
    ]


def moment_scenarios(task: Task) -> Scenarios:
    """Enough scenarios for moments, which need no attention to the far tail."""
    count = int(np.clip(0.1 / task.seconds_per_scenario, 1024, 32768))
    tilt = Tilt(np.zeros(task.economy.dimension))
    return enumerated(task, count) or stratified(task, 1 << int(math.log2(count)), tilt)


def event_moments(task: Task) -> tuple[list[EventMoments], Scenarios | None]:
    """Each target's moments, and the scenarios behind them where there is no closed form."""
    if known := closed_form_moments(task):
        return known, None
    scenarios = moment_scenarios(task)
    task.afford(scenarios.count * task.seconds_per_scenario)
    sums = [MomentSums(target.book) for target in task.targets]
    for weights, _, outcomes in scenarios.walk(task, task.progress):
        for each, target in zip(sums, task.targets, strict=True):
            each.add(weights, target.probabilities(outcomes))
    return best_moments(task, sums), scenarios


def typical_probabilities(task: Task, tilt: Tilt | None = None) -> list[Floats]:
    """Each target's mean event probabilities, roughly: good for planning only.

    With a tilt they are those that its paths meet.
    """
    economy = task.economy
    mean = None if tilt else economy.mean()
    if mean is None:
        shocks = np.random.default_rng(0).standard_normal((64, economy.dimension))
        if tilt:
            shocks, _ = tilt.apply(shocks, (np.arange(64) + 0.5) / 64)
        mean = economy.outcomes(economy.paths(shocks)).mean(axis=0)
    return [target.probabilities(mean[None])[0] for target in task.targets]


def mean_outcomes(task: Task) -> tuple[Floats, Scenarios | None]:
    """The economy's expected outcomes, and the scenarios behind them where needed."""
    if (mean := task.economy.mean()) is not None:
        return mean, None
    scenarios = moment_scenarios(task)
    task.afford(scenarios.count * task.seconds_per_scenario)
    walk = scenarios.walk(task, task.progress)
    return np.sum(
        [np.tensordot(weights, outcomes, 1) for weights, _, outcomes in walk], 0
    ), scenarios
