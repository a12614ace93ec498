"""`conditional_normal`: a normal distribution in each scenario (Heuristic 2).

It needs only each event's sums of loss and squared loss, so its cost does not grow with the book.
"""

import math
from functools import partial

import numpy as np
from scipy.special import ndtr

from app.core.problems import Notice
from app.risk.engines.engine_input import Estimate, TailShares, Task
from app.risk.engines.importance_sampling import find_tilt
from app.risk.engines.moments import MomentSums, best_moments, lgd_shares, own_shares
from app.risk.engines.scenario_sets import Scenarios, enumerated, stratified
from app.risk.measures.distribution import NormalMixture, normal_density
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.loss_table import Book

MOST_SCENARIOS = 2**17
SECONDS = 0.25
TOLERABLE_ERROR = 0.01


def _choose_scenarios(task: Task) -> Scenarios:
    affordable = SECONDS / (task.seconds_per_scenario + 1e-6)
    count = 1 << int(math.log2(np.clip(affordable, 2048, MOST_SCENARIOS)))
    listed = enumerated(task, min(4 * count, MOST_SCENARIOS))
    task.afford((listed.count if listed else count) * task.seconds_per_scenario)
    return listed or stratified(task, count, find_tilt(task))


def estimate(task: Task) -> list[Estimate]:
    scenarios = _choose_scenarios(task)
    sums = [MomentSums(target.book) for target in task.targets]
    columns: list[list[Floats]] = [[] for _ in task.targets]
    for weights, replicate, outcomes in scenarios.walk(task, task.progress):
        for target, each, column in zip(task.targets, sums, columns, strict=True):
            probabilities = target.probabilities(outcomes)
            each.add(weights, probabilities)
            moments = target.book.conditional_moments(probabilities)
            column.append(np.array([weights, replicate, *moments]))

    estimates = []
    for index, known in enumerate(best_moments(task, sums)):
        weights, replicates, means, variances = np.hstack(columns[index])
        mixture = NormalMixture(
            weights=weights,
            means=means,
            deviations=np.sqrt(variances),
            replicate=replicates.astype(int) if scenarios.sampled else None,
            mean=known.expected_loss,
            standard_deviation=known.standard_deviation,
        )
        error = lumpiness(known.book, known.mean, mixture.quantile(min(task.levels)))
        accuracy = scenarios.accuracy | {"approximation_error": error}
        shares = partial(_tail_shares, task, scenarios, index, mixture)
        notices = scenarios.notices() + _lumpy_notices(error)
        estimates.append(Estimate("conditional_normal", mixture, shares, accuracy, notices))
    return estimates


def lumpiness(book: Book, probabilities: Floats, var: float) -> float:
    """Roughly the relative error in VaR from ignoring the conditional skewness (Cornish-Fisher)."""
    _, _, second, third = book.power_sums @ probabilities
    shift = 1.4 * abs(third) / second if second else 0.0
    return float(shift / max(abs(var), shift)) if shift else 0.0


def _lumpy_notices(error: float) -> list[Notice]:
    if error <= TOLERABLE_ERROR:
        return []
    detail = (
        "The book has too few defaults, or too large names, for a normal approximation within each"
        f" scenario: VaR and shortfall may be off by {error:.0%} or so. Prefer `auto`."
    )
    return [Notice("normal_approximation", detail)]


def _tail_shares(
    task: Task, scenarios: Scenarios, index: int, mixture: NormalMixture
) -> TailShares:
    """Within a scenario, an entry's loss given the total is its linear regression on the total."""
    target = task.targets[index]
    widths, weights = mixture.widths, mixture.weights
    var = np.array([mixture.quantile(level) for level in task.levels])[:, None]
    score = np.clip((var - mixture.means) / widths, -30, 30)
    density = weights * normal_density(score) / widths
    at_var = density / density.sum(axis=1, keepdims=True)
    tail = 1 - np.array(task.levels)[:, None]
    # The weights of each scenario's mean, and of its covariance with the total.
    linear = np.vstack([at_var, weights * ndtr(-score) / tail])
    slope = np.vstack([at_var * score / widths, density / tail]) * (mixture.deviations > 0)

    means, singles = np.zeros((2, len(linear), len(target.book.events)))
    pairs, done = np.zeros((len(linear), len(target.book.pairs[0]))), 0
    for _, _, outcomes in scenarios.walk(task):
        task.progress(1)
        probabilities = target.probabilities(outcomes)
        part = slice(done, done := done + len(outcomes))
        means += linear[:, part] @ probabilities
        singles += slope[:, part] @ probabilities
        pairs += target.book.pair_sums(slope[:, part], probabilities)
    own = [own_shares(target.book, *each) for each in zip(singles, pairs, strict=True)]
    shares = means[:, target.book.entry_event] + own
    mixed = target.book.pieces.mix_lgds
    return TailShares(shares, shares - lgd_shares(target.book, singles) if mixed else None)
