"""The obligors' contributions to VaR and expected shortfall under the `exact` (convolution) method.

Dividing the portfolio loss's characteristic function by one obligor's gives the distribution of all
the others' loss, and so the chance that this obligor's default lands the total in the tail.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from app.core.progress import Progress, portion
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.exact.convolution import tails_of
from app.risk.engines.exact.planning import ConditionalLosses, plan
from app.risk.measures.distribution import TAIL_SLACK
from app.risk.measures.estimate import EulerWeights
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints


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
    kinds = 1 + mixture.loss_table.divides_random_losses
    table = np.empty((kinds, 2, len(levels), len(mixture.entries)))
    for ceiling in sorted(set(ceilings.values())):
        here = [
            index for index, level in enumerate(engine_input.levels) if ceilings[level] == ceiling
        ]
        found = _weights_below(
            mixture, ceiling, levels[here].tolist(), portion(engine_input.progress, 1, 1)
        )
        table[:, :, here] = found.reshape(kinds, 2, len(here), -1)
    return EulerWeights(*table.reshape(kinds, 2 * len(levels), -1)[..., place])


def _weights_below(
    whole: ConditionalLosses, ceiling: float, levels: Sequence[float], progress: Progress
) -> Floats:
    """Risk contributions per unit of loss, at confidence levels whose VaR lies below `ceiling`.

    The shape is (1 or 2, 2 × levels, (obligor, event) losses). The first axis holds the fields
    `weights` and, if needed, `chances` of `EulerWeights`. The second has each level's VaR, then
    each level's shortfall.
    """
    mixture = whole if math.isinf(ceiling) else whole.below(ceiling)
    (convolution,) = plan([mixture], costs.EULER_LATTICE_SECONDS, for_euler_weights=True)
    lattice = convolution.rounded.lattice
    masses = convolution.masses(mixture.replicate, progress).sum(axis=0)
    left_out = whole.weights - mixture.weights
    tail = tails_of(masses[None])[0] + left_out.sum()
    points, at_var, beyond = np.arange(lattice.size), [], []
    for level in levels:
        var = int(np.argmax(tail <= max((1 - level) * TAIL_SLACK, tail[-1])))
        # After rounding, a single point holds an arbitrary few of the nearby outcomes.
        reach = 0 if lattice.is_exact else max(2, abs(var + lattice.origin) // 400)
        window = np.abs(points - var) <= reach
        at_var.append(window / masses[window].sum())
        boundary = max(1 - level - tail[var], 0) / masses[var]
        beyond.append(((points > var) + boundary * (points == var)) / (1 - level))
    passes = [convolution, convolution.at_mean_lgds()][: 1 + whole.loss_table.divides_random_losses]
    found = np.array([each.euler_weights(np.array(at_var + beyond), progress) for each in passes])
    if mixture is not whole:
        # All outcomes above the ceiling lie in the tail: add them to the shortfalls' weights.
        found *= mixture.entries
        beside, alone = (
            (weights @ whole.probabilities)[whole.loss_table.entry_event]
            for weights in (left_out, whole.weights)
        )
        outside = np.where(mixture.entries, beside, alone)
        found[:, len(levels) :] += outside / (1 - np.array(levels))[:, None]
    return found
