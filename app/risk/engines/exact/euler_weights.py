"""The obligors' contributions to VaR and expected shortfall under the `exact` (convolution) method.

Dividing the portfolio loss's characteristic function by one obligor's gives the distribution of all
the others' loss, and so the chance that this obligor's default lands the total in the tail.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.core.progress import Progress, portion
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.exact.convolution import Convolution, tails_of
from app.risk.engines.exact.planning import ConditionalLosses, plan
from app.risk.engines.replicate_errors import replicate_error
from app.risk.engines.scenario_sets import REPLICATES
from app.risk.measures.distribution import TAIL_SLACK
from app.risk.measures.estimate import EulerWeights, WeightErrors
from app.risk.numerics import costs
from app.risk.numerics.arrays import Flags, Floats, Ints

MAX_KEPT_WEIGHTS = 10_000_000


def euler_weights(
    engine_input: EngineInput,
    mixture: ConditionalLosses,
    place: Ints,
    ceilings: Mapping[float, float],
) -> EulerWeights:
    """The contribution to VaR and shortfall of each (obligor, event) loss, per unit of that loss.

    `mixture` holds a table in which near-equal losses are merged, and `place` is each original
    loss's index in it. `ceilings` has, by confidence level, the loss up to which a finer grid was
    used to find VaR, or infinity.
    """
    # Euler weights divide by 1 − p + p u, which must not vanish.
    uneven = np.where(np.abs(mixture.probabilities - 0.5) < 1e-9, 0.5 - 1e-9, mixture.probabilities)
    mixture, levels = replace(mixture, probabilities=uneven), np.array(engine_input.levels)
    progress, tails = portion(engine_input.progress, 1, 1), []
    for ceiling in sorted(set(ceilings.values())):
        here = np.flatnonzero([ceilings[level] == ceiling for level in engine_input.levels])
        rows = np.append(here, len(levels) + here)
        tails.append((rows, _Tail.of(mixture, ceiling, levels[here], progress)))
    kinds = 1 + mixture.loss_table.divides_random_losses

    def sums(chosen: Flags) -> tuple[Floats, Floats]:
        weights = np.empty((2 * len(levels), kinds, len(mixture.entries)))
        masses = np.empty((len(weights), 1, 1))
        for rows, tail in tails:
            weights[rows], masses[rows, 0, 0] = tail.weights(chosen, progress), tail.masses(chosen)
        return weights, masses

    def stacked(weights: Floats) -> Floats:
        return weights.swapaxes(0, 1)[..., place]

    everything, kept = np.ones(len(mixture.weights), bool), []
    if not mixture.replicate.any():
        return EulerWeights.of(stacked(sums(everything)[0]))
    replicates = mixture.replicate == np.arange(REPLICATES)[:, None]
    if euler_passes(mixture, len(levels)) == kinds:
        kept = [sums(chosen) for chosen in replicates]
    whole = [np.sum(each, axis=0) for each in zip(*kept, strict=True)] or sums(everything)

    def errors() -> Iterator[EulerWeights]:
        for each in kept or map(sums, replicates):
            yield EulerWeights.of(stacked(replicate_error(*each, *whole)))

    return EulerWeights.of(stacked(whole[0]), WeightErrors(errors, REPLICATES, len(everything)))


def euler_passes(mixture: ConditionalLosses, levels: int) -> int:
    """How many times `euler_weights` goes through the scenarios.

    Random losses that must be divided among positions take a second pass. So do sampled scenarios
    whose replicates' weights are too many to keep for the intervals.
    """
    kinds = 1 + mixture.loss_table.divides_random_losses
    weights = REPLICATES * kinds * 2 * levels * len(mixture.entries)
    return kinds * (1 + bool(mixture.replicate.any() and weights > MAX_KEPT_WEIGHTS))


@dataclass(frozen=True)
class _Tail:
    """The outcomes at and beyond VaR, at the confidence levels whose VaR lies below some loss."""

    whole: ConditionalLosses
    below: ConditionalLosses
    """The part of `whole` in which no single loss is above that ceiling."""
    levels: Floats
    convolution: Convolution
    functions: Floats
    """The weight of each loss on the grid in each level's VaR, then in each level's shortfall."""
    grid_masses: Floats
    """The probability of each loss on the grid, by replicate."""

    @classmethod
    def of(
        cls, whole: ConditionalLosses, ceiling: float, levels: Floats, progress: Progress
    ) -> Self:
        below = whole if math.isinf(ceiling) else whole.below(ceiling)
        (convolution,) = plan([below], costs.EULER_LATTICE_SECONDS, for_euler_weights=True)
        lattice = convolution.rounded.lattice
        by_replicate = convolution.masses(below.replicate, progress)
        masses = by_replicate.sum(axis=0)
        tail = tails_of(masses[None])[0] + (whole.weights - below.weights).sum()
        points, at_var, beyond = np.arange(lattice.size), [], []
        for level in levels:
            var = int(np.argmax(tail <= max((1 - level) * TAIL_SLACK, tail[-1])))
            # After rounding, a single point holds an arbitrary few of the nearby outcomes.
            reach = 0 if lattice.is_exact else max(2, abs(var + lattice.origin) // 400)
            window = np.abs(points - var) <= reach
            at_var.append(window / masses[window].sum())
            boundary = max(1 - level - tail[var], 0) / masses[var]
            beyond.append(((points > var) + boundary * (points == var)) / (1 - level))
        return cls(whole, below, levels, convolution, np.array(at_var + beyond), by_replicate)

    def weights(self, chosen: Flags, progress: Progress) -> Floats:
        """The `chosen` scenarios' part of the contributions per unit of loss.

        The shape is (2 × levels, 1 or 2, (obligor, event) losses). The second axis holds the fields
        `weights` and, if needed, `chances` of `EulerWeights`.
        """
        whole, convolution = self.whole, self.convolution.within(chosen)
        passes = [convolution, convolution.at_mean_lgds()]
        passes = passes[: 1 + whole.loss_table.divides_random_losses]
        found = np.array([each.euler_weights(self.functions, progress) for each in passes])
        if self.below is not whole:
            # All outcomes above the ceiling lie in the tail: add them to the shortfalls' weights.
            found *= self.below.entries
            beside, alone = (
                (weights * chosen @ whole.probabilities)[whole.loss_table.entry_event]
                for weights in (whole.weights - self.below.weights, whole.weights)
            )
            outside = np.where(self.below.entries, beside, alone)
            found[:, len(self.levels) :] += outside / (1 - self.levels)[:, None]
        return found.swapaxes(0, 1)

    def masses(self, chosen: Flags) -> Floats:
        """The part of each VaR's and shortfall's probability that lies in the `chosen` scenarios,
        which must be whole replicates.
        """
        masses = self.functions @ self.grid_masses[np.unique(self.whole.replicate[chosen])].sum(0)
        above = (self.whole.weights - self.below.weights) @ chosen
        masses[len(self.levels) :] += above / (1 - self.levels)
        return np.asarray(masses)
