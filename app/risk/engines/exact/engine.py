"""Choosing scenarios for `exact`, and reading the distribution off its convolutions."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from app.core.problems import Notice
from app.core.progress import Progress, portion
from app.risk.engines.engine_input import Estimate, Task
from app.risk.engines.exact.convolution import Convolution, tails_of
from app.risk.engines.exact.euler_weights import tail_shares
from app.risk.engines.exact.lattice import Lattice
from app.risk.engines.exact.planning import COARSEST, SECONDS, Mixture, plan
from app.risk.engines.importance_sampling import find_tilt
from app.risk.engines.moments import EventMoments, MomentSums, best_moments
from app.risk.engines.scenario_sets import Scenarios, enumerated, stratified
from app.risk.measures.distribution import Discrete
from app.risk.numerics.arrays import Floats, sum_by

MOST_SCENARIOS = 2**17
MOST_PROBABILITIES = 4_000_000
STEPS_BELOW_VAR = 1000


def listed_scenarios(task: Task) -> Scenarios | None:
    events = sum(len(target.book.events) for target in task.targets)
    affordable = min(MOST_PROBABILITIES // events, 2 / task.seconds_per_scenario)
    return enumerated(task, int(np.clip(affordable, 2048, MOST_SCENARIOS)))


def _afford_planning(task: Task) -> None:
    """Finding a convolution's cost takes tables by event and lattice point."""
    task.afford(2e-7 * COARSEST * len(task.targets[-1].book.events))


def estimate(task: Task) -> list[Estimate]:
    _afford_planning(task)
    if listed := listed_scenarios(task):
        return convolve(task, listed)
    tilt = find_tilt(task)
    pilot, _ = _mixtures(task, stratified(task, 256, tilt))
    seconds = plan(pilot[-1:], 0)[0].seconds / 256 * len(task.targets) + task.seconds_per_scenario
    count = 1 << int(math.log2(np.clip(0.6 / seconds, 1024, 16384)))
    return convolve(task, stratified(task, count, tilt))


def convolve(task: Task, scenarios: Scenarios) -> list[Estimate]:
    _afford_planning(task)
    task.afford(scenarios.count * task.seconds_per_scenario)
    mixtures, moments = _mixtures(task, scenarios)
    dates = len(mixtures) // task.holdings
    estimates = {}
    for date in reversed(range(dates)):
        holdings = mixtures[date::dates]
        plans = plan(holdings, SECONDS)
        # Earlier dates cost less, and shares may fall back on the coarsest lattice.
        lattice = plans[0].rounded.lattice
        passes = task.with_shares * (1 + holdings[0].book.pieces.mix_lgds)
        sharing = passes * min(COARSEST / lattice.size, 1)
        task.afford(
            sum(one.seconds * (1 + date / 2) + one.share_seconds * sharing for one in plans)
        )
        progress = portion(task.progress, 1 - (date + 1) / dates, 1 - date / dates)
        found, reach = _distributions(task, holdings, plans, moments[date::dates], progress)
        for holding, distribution in enumerate(found):
            index, mixture = date + holding * dates, holdings[holding]
            lattices = {level: reach[holding, level][0] for level in task.levels}
            ceilings = {level: reach[holding, level][1] for level in task.levels}
            step = max(each.step for each in lattices.values())
            accuracy = {"loss_step": step, "losses_rounded": not lattice.is_exact}
            notices = scenarios.notices() + _coarse_notices(mixture, distribution, lattices)
            place = task.targets[index].book.condensed[1]
            shares = partial(tail_shares, task, mixture, place, ceilings)
            estimates[index] = Estimate(
                "exact", distribution, shares, scenarios.accuracy | accuracy, notices
            )
    return [estimates[index] for index in range(len(mixtures))]


def _mixtures(task: Task, scenarios: Scenarios) -> tuple[list[Mixture], list[EventMoments]]:
    pieces = [
        (weights, replicate, *(target.probabilities(outcomes) for target in task.targets))
        for weights, replicate, outcomes in scenarios.walk(task, portion(task.progress, 0, 0))
    ]
    weights, replicate, *tables = map(np.concatenate, zip(*pieces, strict=True))
    negligible = 1e-8 * (1 - max(task.levels)) / len(weights)
    mixtures, sums = [], []
    for target, probabilities in zip(task.targets, tables, strict=True):
        book, _ = target.book.condensed
        everything = np.ones(len(book.amount), bool)
        mixtures.append(Mixture(book, everything, probabilities, weights, replicate, negligible))
        sums.append(MomentSums(target.book))
        sums[-1].add(weights, probabilities)
    return mixtures, best_moments(task, sums)


def _distributions(
    task: Task,
    mixtures: Sequence[Mixture],
    plans: Sequence[Convolution],
    moments: Sequence[EventMoments],
    progress: Progress,
) -> tuple[list[Discrete], dict[tuple[int, float], tuple[Lattice, float]]]:
    """Each holding's distribution; by (holding, level), VaR's lattice and up to where it holds.

    Where one large name stretches the lattice, the low levels get a finer one of their own.
    """
    lattice, replicate, share = plans[0].rounded.lattice, mixtures[0].replicate, 1 / len(plans)
    losses = lattice.losses
    tails = [
        tails_of(each.masses(replicate, portion(progress, index * share, (index + 1) * share)))
        for index, each in enumerate(plans)
    ]
    found = [_discrete(losses, *each) for each in zip(tails, moments, strict=True)]
    pending = list(product(range(len(found)), task.levels))
    reach = dict.fromkeys(pending, (lattice, math.inf))
    while pending:
        holding, level = max(pending, key=lambda pair: (found[pair[0]].quantile(pair[1]), pair))
        for _ in range(3):
            var = found[holding].quantile(level)
            if lattice.is_exact or lattice.origin or var > STEPS_BELOW_VAR * lattice.step:
                break
            ceiling = 1.1 * var + 8 * lattice.step
            parts = [mixture.below(ceiling) for mixture in mixtures]
            if max(part.span[1] for part in parts) > 0.6 * lattice.step * lattice.size:
                break
            finer = plan(parts, SECONDS / 2)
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
        pending.remove((holding, level))
    return found, reach


def _discrete(losses: Floats, tails: Floats, moments: EventMoments) -> Discrete:
    """Drop the points that hold only the transform's rounding noise."""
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


def _coarse_notices(
    mixture: Mixture, distribution: Discrete, lattices: dict[float, Lattice]
) -> list[Notice]:
    notices, book = [], mixture.book
    steps = {level: each.step for level, each in lattices.items() if not each.is_exact}
    for level, step in steps.items():
        if var := abs(distribution.quantile(level)):
            coarse, share = var < 250 * step, f"is {step / var:.1%} of"
        else:
            # A VaR of zero is true unless losses that round to nothing could fill the tail.
            hidden = book.by_event((book.squares > 0) & (np.abs(book.amount) < 2 * step))
            chance = float(mixture.weights @ np.minimum(mixture.probabilities @ hidden, 1))
            coarse = chance > max(1 - level - distribution.survival(0), 1e-5 * (1 - level))
            share = "may hide"
        if coarse:
            detail = (
                f"The loss grid's step {share} the VaR at {level:.6g}, which may be off by a few"
                " steps. A simulation has no grid."
            )
            notices.append(Notice("coarse_loss_grid", detail))
    return notices
