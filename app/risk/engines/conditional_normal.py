"""`conditional_normal`: the loss as a mixture of normal distributions, one for each scenario.

It needs only the sums of loss and squared loss of each group of like obligors, so its cost does not
grow with the portfolio. This is Heuristic 2 of Boreiko, Kaniovski and Pflug (n.d.), "Dependent
credit rating transitions and empirical estimates for event correlations".
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import find_tilt
from app.risk.engines.moments import MomentSums, best_moments, lgd_weights, own_weights
from app.risk.engines.replicate_errors import replicate_error
from app.risk.engines.scenario_sets import REPLICATES, Scenarios, enumerated, stratified
from app.risk.measures.distribution import NormalMixture, normal_density
from app.risk.measures.estimate import EulerWeights, LossEstimate, Method, WeightErrors
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.loss_table import LossTable

MAX_SCENARIOS = 2**17
TOLERABLE_ERROR = 0.01
"""The estimated relative error in VaR above which the result carries a warning."""


def _choose_scenarios(engine_input: EngineInput) -> Scenarios:
    """All the model's scenarios if they are few enough, else a stratified importance sample."""
    seconds = engine_input.seconds_per_scenario + costs.NORMAL_COMPONENT_SECONDS
    affordable = costs.CONDITIONAL_NORMAL_SECONDS / seconds
    count = 1 << int(math.log2(np.clip(affordable, 2048, MAX_SCENARIOS)))
    listed = enumerated(engine_input, min(4 * count, MAX_SCENARIOS))
    engine_input.afford((listed.count if listed else count) * engine_input.seconds_per_scenario)
    return listed or stratified(engine_input, count, find_tilt(engine_input))


def estimate(engine_input: EngineInput) -> list[LossEstimate]:
    """The loss distribution of each portfolio and date, as a mixture of one normal for each
    scenario.

    Raises TooMuchWork beyond the budget.
    """
    scenarios = _choose_scenarios(engine_input)
    sums = [MomentSums(horizon_loss.loss_table) for horizon_loss in engine_input.horizon_losses]
    columns: list[list[Floats]] = [[] for _ in engine_input.horizon_losses]
    for weights, replicate, outcomes in scenarios.walk(engine_input, engine_input.progress):
        for horizon_loss, each, column in zip(
            engine_input.horizon_losses, sums, columns, strict=True
        ):
            probabilities = horizon_loss.probabilities(outcomes)
            each.add(weights, probabilities)
            moments = horizon_loss.loss_table.conditional_moments(probabilities)
            column.append(np.array([weights, replicate, *moments]))

    estimates = []
    for index, known in enumerate(best_moments(engine_input, sums)):
        weights, replicates, means, variances = np.hstack(columns[index])
        mixture = NormalMixture(
            weights=weights,
            means=means,
            deviations=np.sqrt(variances),
            replicate=replicates.astype(int) if scenarios.sampled else None,
            mean=known.expected_loss,
            standard_deviation=known.standard_deviation,
        )
        error = skewness_error(
            known.loss_table, known.mean, mixture.quantile(min(engine_input.levels))
        )
        accuracy = scenarios.accuracy | {"approximation_error": error}
        euler_weights = partial(_euler_weights, engine_input, scenarios, index, mixture)
        warnings = scenarios.warnings() + _skewness_warnings(error)
        estimates.append(
            LossEstimate(Method.CONDITIONAL_NORMAL, mixture, euler_weights, accuracy, warnings)
        )
    return estimates


def skewness_error(loss_table: LossTable, probabilities: Floats, var: float) -> float:
    """A rough relative error of `var` that comes from taking the loss in a scenario as normal.

    It is the skewness term of the quantile at about 99.9%, with the events' `probabilities`. See
    Cornish and Fisher (1938), "Moments and cumulants in the specification of distributions".
    """
    _, _, second, third = loss_table.power_sums @ probabilities
    shift = 1.4 * abs(third) / second if second else 0.0
    return float(shift / max(abs(var), shift)) if shift else 0.0


def _skewness_warnings(error: float) -> list[ResultWarning]:
    if error <= TOLERABLE_ERROR:
        return []
    detail = (
        "The book has too few defaults, or too large names, for a normal approximation within each"
        f" scenario: VaR and shortfall may be off by {error:.0%} or so. Prefer `auto`."
    )
    return [ResultWarning(WarningCode.NORMAL_APPROXIMATION, detail)]


def _euler_weights(
    engine_input: EngineInput, scenarios: Scenarios, index: int, mixture: NormalMixture
) -> EulerWeights:
    """Risk contributions per unit of loss, for the portfolio and date numbered `index`.

    Within a scenario losses are taken as jointly normal, so an obligor's expected loss is linear in
    the portfolio's total loss.
    """
    horizon_loss = engine_input.horizon_losses[index]
    loss_table = horizon_loss.loss_table
    widths, weights = mixture.widths, mixture.weights
    var = np.array([mixture.quantile(level) for level in engine_input.levels])[:, None]
    score = np.clip((var - mixture.means) / widths, -30, 30)
    density = weights * normal_density(score) / widths
    at_var = density / density.sum(axis=1, keepdims=True)
    tail = 1 - np.array(engine_input.levels)[:, None]
    # The weights of each scenario's mean, and of its covariance with the total.
    linear = np.vstack([at_var, weights * ndtr(-score) / tail])
    slope = np.vstack([at_var * score / widths, density / tail]) * (mixture.deviations > 0)

    events, replicates = len(loss_table.events), REPLICATES if scenarios.sampled else 1
    sums = np.zeros((replicates, len(linear), 2 * events + len(loss_table.pairs[0])))
    masses, done = np.zeros((replicates, len(linear), 1)), 0
    for _, replicate, outcomes in scenarios.walk(engine_input):
        engine_input.progress(1)
        probabilities = horizon_loss.probabilities(outcomes)
        part = slice(done, done := done + len(outcomes))
        pairs = loss_table.pair_sums(slope[:, part], probabilities)
        singles = [each[:, part] @ probabilities for each in (linear, slope)]
        sums[replicate[0]] += np.hstack([*singles, pairs])
        masses[replicate[0], :, 0] += linear[:, part].sum(axis=1)
    whole, whole_masses = sums.sum(axis=0), masses.sum(axis=0)

    def errors() -> Iterator[EulerWeights]:
        for each in zip(sums, masses, strict=True):
            yield _entry_weights(loss_table, replicate_error(*each, whole, whole_masses))

    sampling = WeightErrors(errors, REPLICATES, scenarios.count) if scenarios.sampled else None
    return replace(_entry_weights(loss_table, whole), errors=sampling)


def _entry_weights(loss_table: LossTable, sums: Floats) -> EulerWeights:
    """Contributions per unit of loss, from weighted sums over the scenarios.

    Each row of `sums` has the events' probabilities under the weights of the scenarios' means, and
    then those probabilities and their pairs' products under the weights of the covariances.
    """
    events = len(loss_table.events)
    means, singles, pairs = np.split(sums, [events, 2 * events], axis=1)
    own = [own_weights(loss_table, *each) for each in zip(singles, pairs, strict=True)]
    by_entry = means[:, loss_table.entry_event] + own
    mixed = loss_table.divides_random_losses
    return EulerWeights(by_entry, by_entry - lgd_weights(loss_table, singles) if mixed else None)
