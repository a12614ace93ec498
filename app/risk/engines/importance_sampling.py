"""Importance sampling: drawing bad scenarios more often, by shifting the mean of their shocks.

A pilot run finds the mean of the normal shocks given a loss in the tail. Paths are then drawn from
a mixture of normals centred at fractions of that mean. The unshifted part of the mixture bounds
every likelihood ratio, so a poor shift costs little and nothing is biased.

For the shift, see Glasserman and Li (2005), "Importance sampling for portfolio credit risk"; for
the mixture, Hesterberg (1995), "Weighted average importance sampling and defensive mixture
distributions".
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.pilot_loss import PilotLoss
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats

SHIFT_FRACTIONS = np.array([0.0, 0.6, 1.0])
"""The means of the sampling mixture's three components, as fractions of the full shift."""
TAIL_PROPORTIONS = (0.2, 0.15, 0.65)
"""The fractions of importance-sampled paths that get no shift, a partial shift and the full shift
towards bad scenarios, where the far tail matters most.
"""
BALANCED_PROPORTIONS = (0.5, 0.15, 0.35)
"""The fractions of importance-sampled paths that get no shift, a partial shift and the full shift
towards bad scenarios, where the whole distribution matters.
"""
SIMULATED_PROPORTIONS = (0.3, 0.5, 0.2)
"""The same where the whole distribution matters and defaults are drawn, which makes a bad scenario
several times as slow as a usual one. The partial shift serves the lower levels, and the tail losses
that a large name causes in a mildly bad scenario.
"""
PILOT_ROUNDS = 4
STEERED_DIMENSIONS = range(16, 2049)
"""With so many shocks a pilot sample finds only the shift's length, since its direction would be
mostly noise. The direction is then the one in which the loss rises fastest."""
SMALL_ROUND = 1024
"""The same holds for fewer shocks if a round has fewer scenarios than this."""


@dataclass(frozen=True)
class Tilt:
    """An importance-sampling distribution of the normal shocks that drive scenarios.

    It is a mixture of unit normals whose means are `SHIFT_FRACTIONS` of `shift`, in the given
    `proportions`. A shift of zero is plain sampling.
    """

    shift: Floats
    proportions: tuple[float, ...] = BALANCED_PROPORTIONS

    def apply(self, shocks: Floats, picks: Floats) -> tuple[Floats, Floats]:
        """Shift standard normal shocks (paths, dimension), and give each path's likelihood ratio.

        `picks` are uniform numbers that choose each path's component of the mixture.
        """
        if not self.shift.any():
            return shocks, np.ones(len(shocks))
        fraction = SHIFT_FRACTIONS[np.searchsorted(np.cumsum(self.proportions)[:-1], picks)]
        shocks = shocks + fraction[:, None] * self.shift
        exponents = SHIFT_FRACTIONS[:, None] * (shocks @ self.shift)
        exponents -= (SHIFT_FRACTIONS**2 * (self.shift @ self.shift) / 2)[:, None]
        return shocks, 1 / np.dot(self.proportions, np.exp(exponents))

    def align(self, shocks: Floats) -> Floats:
        """Reflect standard normal vectors so that their first coordinate maps onto the direction of
        `shift`.

        The distribution is unchanged. Sobol' points are most even in their first coordinate, which
        then serves the direction that matters most for the loss.
        """
        if not self.shift.any():
            return shocks
        mirror = self.shift / np.linalg.norm(self.shift)
        mirror[0] += np.copysign(1, mirror[0])
        return shocks - np.outer(shocks @ mirror, 2 * mirror / (mirror @ mirror))


def find_tilt(
    engine_input: EngineInput, proportions: tuple[float, ...] = BALANCED_PROPORTIONS
) -> Tilt:
    """Find, by a pilot run, the mean shift of the systematic normal variables that leads to tail
    losses.

    It aims at the last of the requested losses. The pilot has its own fixed seed, so every worker
    finds the same shift. See de Boer, Kroese, Mannor and Rubinstein (2005), "A tutorial on the
    cross-entropy method".
    """
    loss = PilotLoss.of(engine_input)
    engine_input.afford(_seconds(loss))
    scenario_generator, size = loss.generator, _round_size(loss)
    shifts = [np.zeros(scenario_generator.dimension)]
    rng = np.random.default_rng(0)
    shocks = np.zeros((0, scenario_generator.dimension))
    means, deviations, losses = np.zeros((3, 0))
    for _ in range(PILOT_ROUNDS if scenario_generator.dimension else 0):
        fresh = rng.standard_normal((size, scenario_generator.dimension)) + shifts[-1]
        mean, variance = loss.moments(fresh)
        deviation = np.sqrt(variance) + 1e-13 * np.abs(mean) + 1e-100
        shocks, means = np.vstack([shocks, fresh]), np.append(means, mean)
        deviations = np.append(deviations, deviation)
        losses = np.append(losses, rng.normal(mean, deviation))

        # Pool all rounds, as draws from the mixture of their laws: one alone can miss a mode.
        centres = np.array(shifts)
        exponents = centres @ shocks.T - (centres**2).sum(axis=1, keepdims=True) / 2
        masses = 1 / np.exp(exponents).sum(axis=0) / size
        order = np.argsort(-losses)
        beyond = np.searchsorted(np.cumsum(masses[order]), 1 - max(engine_input.levels))
        # The threshold moves towards VaR, but a tenth of a round's draws must stay above it.
        threshold = losses[order[np.clip(beyond, size // 10, len(order) - 1)]]
        elite = masses * ndtr((means - threshold) / deviations)
        if not elite.sum() > 0:
            break
        elite /= elite.sum()
        shift = elite @ shocks
        if _is_steered(loss):
            direction = _steepest_rise(loss, shifts[-1])
            shifts.append(direction * max(shift @ direction, 0))
        else:
            shifts.append(np.where(np.abs(shift) < 2 * np.sqrt(elite @ elite), 0, shift))
    return Tilt(shifts[-1], proportions)


def pilot_seconds(engine_input: EngineInput) -> float:
    """The estimated time of the pilot run by which `find_tilt` tunes importance sampling."""
    return _seconds(PilotLoss.of(engine_input))


def _seconds(loss: PilotLoss) -> float:
    rounds = PILOT_ROUNDS if loss.generator.dimension else 0
    probes = loss.generator.dimension * _is_steered(loss)
    return rounds * (_round_size(loss) + probes) * loss.seconds_per_scenario + loss.set_up_seconds


def _is_steered(loss: PilotLoss) -> bool:
    generator = loss.generator
    is_affordable = generator.dimension * loss.seconds_per_scenario <= costs.MAX_PILOT_ROUND_SECONDS
    is_small = generator.dimension in range(2, 16) and _round_size(loss) < SMALL_ROUND
    is_noisy = is_small or generator.dimension in STEERED_DIMENSIONS
    return generator.smooth and is_noisy and is_affordable


def _steepest_rise(loss: PilotLoss, shocks: Floats) -> Floats:
    """The unit vector along which a high loss rises fastest from these shocks, or zero."""
    nudged = shocks + 0.1 * np.eye(len(shocks) + 1, len(shocks), k=-1)
    mean, variance = loss.moments(nudged)
    high = mean + np.sqrt(variance)
    rise = (high[1:] - high[0]) / (np.abs(high).max() or 1)
    return np.asarray(rise / (np.linalg.norm(rise) or 1))


def _round_size(loss: PilotLoss) -> int:
    """The number of scenarios in each round of the importance-sampling pilot run."""
    seconds = loss.seconds_per_scenario
    min_size = np.clip(costs.MAX_PILOT_ROUND_SECONDS / seconds, 64, 256)
    return int(np.clip(costs.PILOT_ROUND_SECONDS / seconds, min_size, 4096))
