"""The `exact` method: choosing its scenarios, and reading the distribution off its convolutions."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from app.core.progress import Progress, portion
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.exact.convolution import Convolution, tails_of
from app.risk.engines.exact.euler_weights import euler_passes, euler_weights
from app.risk.engines.exact.lattice import Lattice
from app.risk.engines.exact.planning import COARSEST, ConditionalLosses, plan
from app.risk.engines.exact.rounding import MAX_RANDOM_PIECES
from app.risk.engines.importance_sampling import find_tilt
from app.risk.engines.moments import EventMoments, MomentSums, best_moments
from app.risk.engines.scenario_sets import Scenarios, enumerated, stratified
from app.risk.measures.distribution import Discrete
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, sum_by
from app.risk.portfolio.loss_table import LossTable

MAX_SCENARIOS = 2**17
MAX_PROBABILITIES = 4_000_000
"""A cap on scenarios × events (kinds of default or rating move), the probabilities held in memory.
It limits how many scenarios the `exact` method enumerates before it samples them instead.
"""
PILOT_SCENARIOS = 256
"""The size of the sample from which `exact` estimates a convolution's time for each scenario."""
STEPS_BELOW_VAR = 1000
"""A VaR of at most this many steps of the loss grid is computed again on a finer grid, if
possible."""


def listed_scenarios(engine_input: EngineInput) -> Scenarios | None:
    """All the model's scenarios, or a quadrature grid, if `exact` can afford that many; else
    None."""
    events = sum(
        len(horizon_loss.loss_table.events) for horizon_loss in engine_input.horizon_losses
    )
    affordable = min(
        MAX_PROBABILITIES // events,
        costs.EXACT_ENUMERATION_SECONDS / engine_input.seconds_per_scenario,
    )
    return enumerated(engine_input, int(np.clip(affordable, 2048, MAX_SCENARIOS)))


def _afford_planning(engine_input: EngineInput) -> None:
    """Raise TooMuchWork if even estimating a convolution's cost would exceed the budget."""
    events = len(engine_input.horizon_losses[-1].loss_table.events)
    engine_input.afford(costs.lattice_planning_seconds(COARSEST, events))


def estimate(engine_input: EngineInput) -> list[LossEstimate]:
    """The loss distribution of each requested portfolio and date, by convolution in every scenario.

    Where the scenarios are too many to enumerate, a stratified importance sample stands in for
    them. Raises TooMuchWork beyond the budget.
    """
    _afford_planning(engine_input)
    if listed := listed_scenarios(engine_input):
        return convolve(engine_input, listed)
    tilt = find_tilt(engine_input)
    pilot, _ = conditional_losses(engine_input, stratified(engine_input, PILOT_SCENARIOS, tilt))
    seconds = (
        plan(pilot[-1:], 0)[0].seconds / PILOT_SCENARIOS * len(engine_input.horizon_losses)
        + engine_input.seconds_per_scenario
    )
    count = 1 << int(math.log2(np.clip(costs.EXACT_SAMPLING_SECONDS / seconds, 1024, 16384)))
    return convolve(engine_input, stratified(engine_input, count, tilt))


def convolve(engine_input: EngineInput, scenarios: Scenarios) -> list[LossEstimate]:
    """The loss distribution of each requested portfolio and date, over the given `scenarios`.

    The obligors' losses are convolved in each scenario, and the results averaged. Raises
    TooMuchWork beyond the budget.
    """
    _afford_planning(engine_input)
    engine_input.afford(scenarios.count * engine_input.seconds_per_scenario)
    mixtures, moments = conditional_losses(engine_input, scenarios)
    dates = len(mixtures) // engine_input.variants
    estimates = {}
    for date in reversed(range(dates)):
        variants = mixtures[date::dates]
        plans = plan(variants, costs.LATTICE_SECONDS)
        # Earlier dates cost less, and Euler weights may fall back on the coarsest lattice.
        lattice = plans[0].rounded.lattice
        passes = engine_input.with_contributions * euler_passes(
            variants[0], len(engine_input.levels)
        )
        euler_fraction = passes * min(COARSEST / lattice.size, 1)
        engine_input.afford(
            sum(
                costs.convolutions_seconds(one.seconds, date) + one.euler_seconds * euler_fraction
                for one in plans
            )
        )
        progress = portion(engine_input.progress, 1 - (date + 1) / dates, 1 - date / dates)
        found, reach = _distributions(engine_input, variants, plans, moments[date::dates], progress)
        for variant, distribution in enumerate(found):
            index, mixture = date + variant * dates, variants[variant]
            lattices = {level: reach[variant, level][0] for level in engine_input.levels}
            ceilings = {level: reach[variant, level][1] for level in engine_input.levels}
            step = max(each.step for each in lattices.values())
            accuracy = {"loss_step": step, "losses_rounded": not lattice.is_exact}
            warnings = scenarios.warnings() + _coarse_warnings(mixture, distribution, lattices)
            warnings += _beta_warnings(mixture.loss_table)
            place = engine_input.horizon_losses[index].loss_table.condensed[1]
            weights = partial(euler_weights, engine_input, mixture, place, ceilings)
            estimates[index] = LossEstimate(
                Method.EXACT, distribution, weights, scenarios.accuracy | accuracy, warnings
            )
    return [estimates[index] for index in range(len(mixtures))]


def conditional_losses(
    engine_input: EngineInput, scenarios: Scenarios
) -> tuple[list[ConditionalLosses], list[EventMoments]]:
    """Run the model on all `scenarios`. Returns two lists, with an item for each portfolio and
    date: the default and migration probabilities to convolve, and the moments that give the loss's
    mean and standard deviation.
    """
    slices = [
        (
            weights,
            replicate,
            *(horizon_loss.probabilities(outcomes) for horizon_loss in engine_input.horizon_losses),
        )
        for weights, replicate, outcomes in scenarios.walk(
            engine_input, portion(engine_input.progress, 0, 0)
        )
    ]
    weights, replicate, *tables = map(np.concatenate, zip(*slices, strict=True))
    negligible = 1e-8 * (1 - max(engine_input.levels)) / len(weights)
    mixtures, sums = [], []
    for horizon_loss, probabilities in zip(engine_input.horizon_losses, tables, strict=True):
        loss_table, _ = horizon_loss.loss_table.condensed
        everything = np.ones(len(loss_table.amount), bool)
        mixtures.append(
            ConditionalLosses(loss_table, everything, probabilities, weights, replicate, negligible)
        )
        sums.append(MomentSums(horizon_loss.loss_table))
        sums[-1].add(weights, probabilities)
    return mixtures, best_moments(engine_input, sums)


def _distributions(
    engine_input: EngineInput,
    mixtures: Sequence[ConditionalLosses],
    plans: Sequence[Convolution],
    moments: Sequence[EventMoments],
    progress: Progress,
) -> tuple[list[Discrete], dict[tuple[int, float], tuple[Lattice, float]]]:
    """Run the convolutions of one date, and give the loss distribution of each version of a
    portfolio.

    Where one large obligor makes the loss grid too coarse for a VaR, the low losses are computed
    again on a finer grid. The second result has, by (version, confidence level), the grid on which
    VaR was found and the loss up to which that grid was used.
    """
    lattice, replicate, share = plans[0].rounded.lattice, mixtures[0].replicate, 1 / len(plans)
    losses = lattice.losses
    tails = [
        tails_of(each.masses(replicate, portion(progress, index * share, (index + 1) * share)))
        for index, each in enumerate(plans)
    ]
    found = [_discrete(losses, *each) for each in zip(tails, moments, strict=True)]
    pending = list(product(range(len(found)), engine_input.levels))
    reach = dict.fromkeys(pending, (lattice, math.inf))
    while pending:
        variant, level = max(pending, key=lambda pair: (found[pair[0]].quantile(pair[1]), pair))
        for _ in range(3):
            var = found[variant].quantile(level)
            if lattice.is_exact or lattice.origin or var > STEPS_BELOW_VAR * lattice.step:
                break
            ceiling = 1.1 * var + 8 * lattice.step
            parts = [mixture.below(ceiling) for mixture in mixtures]
            if max(part.span[1] for part in parts) > 0.6 * lattice.step * lattice.size:
                break
            finer = plan(parts, costs.REFINED_LATTICE_SECONDS)
            lattice = finer[0].rounded.lattice
            whole = sum_by(replicate, mixtures[0].weights)[:, None]
            low = lattice.losses <= ceiling
            above = max(int(np.searchsorted(losses, ceiling, side="right")), 1)
            losses = np.concatenate([lattice.losses[low], losses[above:]])
            for index, each in enumerate(finer):
                masses = each.masses(replicate, portion(progress, 1, 1))
                fine = (whole - masses.cumsum(axis=1))[:, low]
                # The coarse lattice may have put mass just below the ceiling that lies above it.
                tails[index] = np.hstack([fine, np.minimum(tails[index][:, above:], fine[:, -1:])])
            found = [_discrete(losses, *each) for each in zip(tails, moments, strict=True)]
            reach |= dict.fromkeys(pending, (lattice, ceiling))
        pending.remove((variant, level))
    return found, reach


def _discrete(losses: Floats, tails: Floats, moments: EventMoments) -> Discrete:
    """Build a distribution from P(loss > x) at each x of `losses`.

    `tails` has a row for each independent subsample of scenarios, and the rows add up to that
    probability. Points that hold only the Fourier transform's rounding noise are dropped.
    """
    tail = np.minimum.accumulate(np.clip(tails.sum(axis=0), 0, 1))
    end = int(np.searchsorted(-tail, -1e-12))
    start = min(int(np.searchsorted(-tail, 1e-11 - 1)), end)
    kept = start + np.flatnonzero(-np.diff(tail[start:end], prepend=2.0) > 2e-14)
    kept = np.append(kept, min(end, len(tail) - 1))
    tail, tails = tail[kept], tails[:, kept] * len(tails)
    tail[-1] = tails[:, -1] = 0
    return Discrete(
        losses=losses[kept],
        tail=tail,
        replicate_tails=tails if len(tails) > 1 else None,
        mean=moments.expected_loss,
        standard_deviation=moments.standard_deviation,
    )


def _beta_warnings(table: LossTable) -> list[ResultWarning]:
    """Warn where a loss was taken as one beta variable, although it is not quite one."""
    months = table.entry_months[~table.row_is_fixed[table.entry_row]]
    details = []
    if table.has_several_lgds:
        details.append(
            "The independent random LGDs of an obligor's positions are taken as one beta variable"
            " with the mean and variance of their sum."
        )
    if months[months > 1].sum(dtype=np.int64) > MAX_RANDOM_PIECES:
        details.append(
            "For the obligors that add least to the risk, one beta variable with the right mean and"
            " variance stands for both the month of default and the LGD."
        )
    return [ResultWarning(WarningCode.LGDS_POOLED, " ".join(details))] if details else []


def _coarse_warnings(
    mixture: ConditionalLosses, distribution: Discrete, lattices: dict[float, Lattice]
) -> list[ResultWarning]:
    """A warning for each VaR that is under 250 steps of the grid to which losses were rounded.

    A VaR of zero gets one only if losses that round to nothing could fill the tail.
    """
    warnings, loss_table = [], mixture.loss_table
    steps = {level: each.step for level, each in lattices.items() if not each.is_exact}
    for level, step in steps.items():
        if var := abs(distribution.quantile(level)):
            coarse, relation = var < 250 * step, f"is {step / var:.1%} of"
        else:
            # A VaR of zero is true unless losses that round to nothing could fill the tail.
            hidden = loss_table.by_event(
                (loss_table.squares > 0) & (np.abs(loss_table.amount) < 2 * step)
            )
            chance = float(mixture.weights @ np.minimum(mixture.probabilities @ hidden, 1))
            coarse = chance > max(1 - level - distribution.survival(0), 1e-5 * (1 - level))
            relation = "may hide"
        if coarse:
            detail = (
                f"The loss grid's step {relation} the VaR at {level:.6g}, which may be off by a few"
                " steps. A simulation has no grid."
            )
            warnings.append(ResultWarning(WarningCode.COARSE_LOSS_GRID, detail))
    return warnings
