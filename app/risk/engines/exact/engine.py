"""Choosing scenarios and lattices for `exact`, and reading the distribution off them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from app.problems import Notice
from app.risk.arrays import Flags, Floats, Ints, sum_by
from app.risk.book import Book
from app.risk.distribution import Discrete
from app.risk.engines.exact.convolution import Convolution, plan_convolution
from app.risk.engines.exact.lattice import Lattice, common_unit, loss_ranges
from app.risk.engines.exact.rounding import round_book
from app.risk.engines.moments import EventMoments, MomentSums, best_moments
from app.risk.engines.scenarios import Scenarios, enumerated, stratified
from app.risk.engines.task import Estimate, TailShares, Task, TooMuchWork
from app.risk.engines.tilt import find_tilt
from app.risk.progress import Progress, portion

COARSEST, USUAL, FINEST = 2**12, 2**14, 2**17
MOST_SCENARIOS = 2**17
MOST_PROBABILITIES = 4_000_000
MOST_CELLS = 2**22
"""Of any table by event and lattice point."""
MOST_VALUES = 60_000_000
"""Of the characteristic function, by scenario and frequency."""
SECONDS = 0.15
"""What a finer lattice than the coarsest may cost."""
STEPS_BELOW_VAR = 1000


@dataclass(frozen=True)
class Mixture:
    """Some of a book's entries under weighted scenarios."""

    book: Book
    entries: Flags
    probabilities: Floats
    weights: Floats
    replicate: Ints
    negligible: float
    """The probability that may be lost for each scenario."""

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        log_odds = np.log(np.maximum(self.weights / self.negligible, 1))
        return loss_ranges(self.book, self.entries, self.probabilities, log_odds)

    @cached_property
    def span(self) -> tuple[float, float]:
        low, high = (bound[self.weights > self.negligible] for bound in self.ranges)
        return min(low.min(initial=0), 0.0), max(high.max(initial=0), 0.0)

    def plan(self, seconds: float, sharing: bool = False) -> Convolution:
        """On the book's own unit if that is affordable, else on the finest lattice that is."""
        most = min(
            MOST_CELLS // len(self.book.events), 2 * MOST_VALUES // len(self.weights), FINEST
        )

        def cost(plan: Convolution) -> float:
            return plan.share_seconds if sharing else plan.seconds

        unit = common_unit(self.book, self.entries) if self.span[0] < self.span[1] else 1.0
        if unit and (lattice := Lattice.of_unit(*self.span, unit)).size <= max(most, COARSEST):
            plan = self._on(lattice, most)
            if lattice.size <= COARSEST or cost(plan) <= 2 * seconds:
                return plan
        most = 1 << max(most, COARSEST).bit_length() - 1
        plan = self._on(Lattice.over(*self.span, min(USUAL, most)), most)
        size = plan.rounded.lattice.size
        wanted = 2 ** math.floor(math.log2(max(size * seconds / cost(plan), 1)))
        if wanted > size:
            wanted = max(wanted // 4, size)  # Beyond the usual size there is little to gain.
        wanted = int(np.clip(wanted, COARSEST, min(most, FINEST // 2)))
        return plan if wanted == size else self._on(Lattice.over(*self.span, wanted), most)

    def below(self, ceiling: float) -> "Mixture":
        """The part of the distribution in which no name that alone passes the ceiling defaults."""
        book = self.book
        out = np.minimum.reduceat(book.extremes[0], book.entry_start[:-1]) > ceiling
        obligors = np.add.reduceat(book.count * out, book.pattern_start[:-1])
        quiet = 1 - book.patterns @ self.probabilities.T
        spared = obligors @ np.log(np.maximum(quiet, 1e-300))
        part = replace(self, entries=~out[book.entry_row], weights=self.weights * np.exp(spared))
        return replace(part, weights=part.weights * (part.ranges[0] <= ceiling))

    def _on(self, lattice: Lattice, most: int) -> Convolution:
        if lattice.size > 4 * most or lattice.size * len(self.weights) > 4 * MOST_VALUES:
            raise TooMuchWork(math.inf)
        rounded = round_book(self.book, self.entries, lattice)
        return plan_convolution(rounded, self.probabilities, self.weights, self.negligible)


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
    seconds = pilot[-1].plan(0).seconds / 256 * len(task.targets) + task.seconds_per_scenario
    count = 1 << int(math.log2(np.clip(0.6 / seconds, 1024, 16384)))
    return convolve(task, stratified(task, count, tilt))


def convolve(task: Task, scenarios: Scenarios) -> list[Estimate]:
    _afford_planning(task)
    task.afford(scenarios.count * task.seconds_per_scenario)
    mixtures, moments = _mixtures(task, scenarios)
    estimates, share = [], 1 / len(mixtures)
    for index in reversed(range(len(mixtures))):
        mixture = mixtures[index]
        plan = mixture.plan(SECONDS)
        # Earlier dates cost less, and shares may fall back on the coarsest lattice.
        sharing = task.with_shares * plan.share_seconds * COARSEST / plan.rounded.lattice.size
        task.afford(plan.seconds * (1 + index / 2) + min(sharing, plan.share_seconds))
        progress = portion(task.progress, 1 - (index + 1) * share, 1 - index * share)
        distribution, lattices = _distribution(task, mixture, plan, moments[index], progress)
        exact = plan.rounded.lattice.is_exact
        step = max(lattice.step for lattice in lattices.values())
        accuracy = scenarios.accuracy | {"loss_step": step, "losses_rounded": not exact}
        notices = scenarios.notices() + _coarse_notices(mixture, distribution, lattices)
        shares = partial(_tail_shares, task, mixture, task.targets[index].book.condensed[1])
        estimates.append(Estimate("exact", distribution, shares, accuracy, notices))
    return estimates[::-1]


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


def _distribution(
    task: Task, mixture: Mixture, plan: Convolution, moments: EventMoments, progress: Progress
) -> tuple[Discrete, dict[float, Lattice]]:
    """The distribution, and by level the lattice on which its VaR lies.

    Where one large name stretches the lattice, the low levels get a finer one of their own.
    """
    lattice = plan.rounded.lattice
    losses, tails = lattice.losses, _tails(plan.masses(mixture.replicate, progress))
    distribution = _discrete(losses, tails, moments)
    lattices = dict.fromkeys(task.levels, lattice)
    for level in sorted(task.levels, reverse=True):
        for _ in range(3):
            var = distribution.quantile(level)
            if lattice.is_exact or lattice.origin or var > STEPS_BELOW_VAR * lattice.step:
                break
            ceiling = 1.1 * var + 8 * lattice.step
            part = mixture.below(ceiling)
            if part.span[1] > 0.6 * lattice.step * lattice.size:
                break
            finer = part.plan(SECONDS / 2)
            lattice = finer.rounded.lattice
            masses = finer.masses(mixture.replicate, portion(progress, 1, 1))
            whole = sum_by(mixture.replicate, mixture.weights)[:, None]
            low = lattice.losses <= ceiling
            fine_tails = (whole - masses.cumsum(axis=1))[:, low]
            # The coarse lattice may have put mass just below the ceiling that lies above it.
            above = max(int(np.searchsorted(losses, ceiling, side="right")), 1)
            losses = np.concatenate([lattice.losses[low], losses[above:]])
            tails = np.hstack([fine_tails, np.minimum(tails[:, above:], fine_tails[:, -1:])])
            distribution = _discrete(losses, tails, moments)
            lattices |= {lower: lattice for lower in lattices if lower <= level}
    return distribution, lattices


def _tails(masses: Floats) -> Floats:
    return np.pad(masses[:, :0:-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))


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


def _tail_shares(task: Task, mixture: Mixture, place: Ints) -> TailShares:
    # Shares divide by 1 − p + p u, which must not vanish.
    uneven = np.where(np.abs(mixture.probabilities - 0.5) < 1e-9, 0.5 - 1e-9, mixture.probabilities)
    plan = replace(mixture, probabilities=uneven).plan(2 * SECONDS, sharing=True)
    lattice, waiting = plan.rounded.lattice, portion(task.progress, 1, 1)
    masses = plan.masses(mixture.replicate, waiting).sum(axis=0)
    tail, points = _tails(masses[None])[0], np.arange(lattice.size)
    at_var, beyond = [], []
    for level in task.levels:
        var = int(np.argmax(tail <= (1 - level) * (1 + 1e-7)))
        # After rounding, a single point holds an arbitrary few of the nearby outcomes.
        reach = 0 if lattice.is_exact else max(2, abs(var + lattice.origin) // 400)
        window = np.abs(points - var) <= reach
        at_var.append(window / masses[window].sum())
        boundary = max(1 - level - tail[var], 0) / masses[var]
        beyond.append(((points > var) + boundary * (points == var)) / (1 - level))
    shares = plan.shares(np.array(at_var + beyond), waiting)
    return TailShares(*np.split(shares[:, place], 2))
