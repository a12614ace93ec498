"""Importance sampling: drawing bad scenarios more often, by shifting the mean of their shocks.

A pilot run finds the mean of the normal shocks given a loss in the tail. Paths are then drawn from
a mixture of normals centred at fractions of that mean. The unshifted part of the mixture bounds
every likelihood ratio, so a poor shift costs little and nothing is biased.

Over several periods, one very bad period of any of them may make the tail. No single shift covers
that, so the pilot then fits several, its *modes*, by expectation-maximisation. A part of the
portfolio that depends on other factors than the rest can have a tail of its own, too far out for
the pilot to meet. The model names such directions, and each that matters gets a mode too.

For the shift, see Glasserman and Li (2005), "Importance sampling for portfolio credit risk"; for
the mixture, Hesterberg (1995), "Weighted average importance sampling and defensive mixture
distributions".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, softmax

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.pilot_loss import PilotLoss
from app.risk.measures.distribution import normal_density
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
MODE_ROUNDS, MAX_MODES = 2, 12
WORTHWHILE_GAIN = 1.5
"""Modes are used if they cut the pilot's variance by this factor."""
PROBE_RADII, MAX_OTHER_TAILS = np.arange(2.75, 7, 0.7), 16
"""How far out, in standard deviations, the pilot looks along each adverse direction."""
NEGLECTED = 0.3
"""A direction gets a mode if it adds this fraction to the second moment of the tail's estimate."""


@dataclass(frozen=True)
class Tilt:
    """An importance-sampling distribution of the normal shocks that drive scenarios.

    It is a mixture of unit normals whose means are `SHIFT_FRACTIONS` of `shift`, in the given
    `proportions`. A shift of zero is plain sampling.
    """

    shift: Floats
    proportions: tuple[float, ...] = BALANCED_PROPORTIONS
    modes: tuple[Floats, Floats] | None = None
    """Several shifts that take the place of `shift`, as rows, and each one's share."""

    @cached_property
    def components(self) -> tuple[Floats, Floats]:
        """The mixture's means, as rows, and their probabilities."""
        shifts, shares = self.modes or (self.shift[None], np.ones(1))
        centres = [0 * shifts[:1], *(fraction * shifts for fraction in SHIFT_FRACTIONS[1:])]
        unshifted, *shifted = self.proportions
        return np.vstack(centres), np.append(unshifted, np.outer(shifted, shares))

    def apply(self, shocks: Floats, picks: Floats) -> tuple[Floats, Floats]:
        """Shift standard normal shocks (paths, dimension), and give each path's likelihood ratio.

        `picks` are uniform numbers that choose each path's component of the mixture.
        """
        if not self.shift.any():
            return shocks, np.ones(len(shocks))
        centres, chances = self.components
        shocks = shocks + centres[np.searchsorted(np.cumsum(chances)[:-1], picks)]
        return shocks, self.ratios(shocks)

    def ratios(self, shocks: Floats) -> Floats:
        """The likelihood ratios of paths with these shocks."""
        centres, chances = self.components
        return 1 / (chances @ np.exp(_log_densities(centres, shocks)))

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
    pilot, shift = _Pilot(loss, max(engine_input.levels)), np.zeros(loss.generator.dimension)
    for _ in range(PILOT_ROUNDS if len(shift) else 0):
        if not pilot.add_round(shift[None]):
            break
        mean = pilot.elite @ pilot.shocks
        if _is_steered(loss):
            direction = _steepest_rise(loss, shift)
            shift = direction * max(float(mean @ direction), 0)
        else:
            shift = np.where(np.abs(mean) < 2 * np.sqrt(pilot.elite @ pilot.elite), 0, mean)
    tilt = Tilt(shift, proportions)
    tilt = _with_modes(tilt, pilot) if _may_have_modes(loss) and shift.any() else tilt
    return _with_other_tails(tilt, pilot, loss) if pilot.elite.any() else tilt


class _Pilot:
    """The pilot's scenarios so far. All rounds are pooled, since one alone can miss a mode."""

    def __init__(self, loss: PilotLoss, level: float) -> None:
        self._loss, self._level, self._size = loss, level, _round_size(loss)
        self._rng = np.random.default_rng(0)
        self.shocks = self._centres = np.zeros((0, loss.generator.dimension))
        self._means, self._deviations, self._losses, self._counts, self._masses = np.zeros((5, 0))
        self.elite = np.zeros(0)
        """Each scenario's probability, given a loss in the tail."""
        self.threshold = 0.0
        """The loss at which that tail begins."""

    def add_round(self, centres: Floats) -> bool:
        """Draw scenarios around each of these shocks in turn. Says whether any is in the tail."""
        size, rng = self._size, self._rng
        around = np.arange(size) % len(centres)
        fresh = rng.standard_normal((size, centres.shape[1])) + centres[around]
        mean, deviation = _mean_and_deviation(self._loss, fresh)
        self.shocks, self._means = np.vstack([self.shocks, fresh]), np.append(self._means, mean)
        self._deviations = np.append(self._deviations, deviation)
        self._losses = losses = np.append(self._losses, rng.normal(mean, deviation))
        self._centres = np.vstack([self._centres, centres])
        self._counts = np.append(self._counts, np.bincount(around))

        masses = 1 / (self._counts @ np.exp(_log_densities(self._centres, self.shocks)))
        self._masses, order = masses, np.argsort(-losses)
        beyond = np.searchsorted(np.cumsum(masses[order]), 1 - self._level)
        # The threshold moves towards VaR, but a tenth of a round's draws must stay above it.
        self.threshold = losses[order[np.clip(beyond, size // 10, len(order) - 1)]]
        elite = masses * ndtr((self._means - self.threshold) / self._deviations)
        self.elite = elite / (elite.sum() or 1)
        return bool(elite.any())

    def gains(self, means: Floats, deviations: Floats) -> Floats:
        """What scenarios with these moments add to an estimate of the tail: their chance of a loss
        in it, and their mean excess in quarters of the threshold, so that both count about alike.
        """
        score = np.clip((means - self.threshold) / deviations, -40, 1e100)
        excess = deviations * (score * ndtr(score) + normal_density(np.minimum(score, 40)))
        return ndtr(score) + 4 * excess / (abs(self.threshold) + deviations)

    def second_moment(self, tilt: Tilt) -> float:
        """That of the `gains`, if they were estimated under this tilt."""
        gains = self.gains(self._means, self._deviations)
        return float(self._masses * gains**2 @ tilt.ratios(self.shocks))


def _with_modes(tilt: Tilt, pilot: _Pilot) -> Tilt:
    """The tilt with a mode for each of its leading shocks, if that is much better."""
    sizes = np.abs(tilt.shift)
    leading = np.flatnonzero(sizes > sizes.max() / 4)
    if len(leading) not in range(2, MAX_MODES + 1):
        return tilt
    modes, shares = np.tile(tilt.shift, (len(leading), 1)), np.full(len(leading), 1 / len(leading))
    modes[:, leading] = modes[:, leading] / 2 + np.diag(2 * np.sign(tilt.shift[leading]))
    for _ in range(MODE_ROUNDS):
        if not pilot.add_round(modes):
            return tilt
        for _ in range(3):
            scores = np.log(shares)[:, None] + _log_densities(modes, pilot.shocks)
            owned = softmax(scores, axis=0) * pilot.elite + 1e-300
            modes[:, leading] = owned @ pilot.shocks[:, leading] / owned.sum(axis=1, keepdims=True)
            # A floor under the shares keeps a mode that the pilot happened to see little of.
            shares = 0.7 * owned.sum(axis=1) + 0.3 / len(leading)
    several = replace(tilt, modes=(modes, shares))
    before, after = (pilot.elite @ each.ratios(pilot.shocks) for each in (tilt, several))
    return several if WORTHWHILE_GAIN * after < before else tilt


def _with_other_tails(tilt: Tilt, pilot: _Pilot, loss: PilotLoss) -> Tilt:
    """The tilt with a further mode on each of the model's adverse directions that it neglects."""
    directions = loss.adverse_shocks
    if not len(directions):
        return tilt
    probes = (directions[:, None] * PROBE_RADII[:, None]).reshape(-1, directions.shape[1])
    gains = pilot.gains(*_mean_and_deviation(loss, probes))
    masses = np.tile(normal_density(PROBE_RADII) * np.diff(PROBE_RADII)[0], len(directions))
    shifts, shares = tilt.modes or (tilt.shift[None], np.ones(1))
    own, floor = len(shifts), NEGLECTED * pilot.second_moment(tilt)
    for _ in range(MAX_OTHER_TAILS):
        # Each probe's part of the estimate's second moment, which a new mode would all but remove.
        parts = (masses * gains**2 * tilt.ratios(probes)).reshape(len(directions), -1)
        worst = parts.sum(axis=1).argmax()
        if not parts[worst].sum() > floor:
            break
        shifts = np.vstack(
            [shifts, directions[worst] * np.average(PROBE_RADII, weights=parts[worst])]
        )
        added = len(shifts) - own
        share = min(0.2 * added, 0.5) if shifts[0].any() else 0.99
        modes = shifts, np.append((1 - share) * shares, np.full(added, share / added))
        tilt = replace(tilt, shift=tilt.shift if tilt.shift.any() else shifts[-1], modes=modes)
    return tilt


def _mean_and_deviation(loss: PilotLoss, shocks: Floats) -> tuple[Floats, Floats]:
    """Those of the loss in each scenario. The deviation is never 0, so that it can divide."""
    mean, variance = loss.moments(shocks)
    return mean, np.sqrt(variance) + 1e-13 * np.abs(mean) + 1e-100


def _may_have_modes(loss: PilotLoss) -> bool:
    return loss.generator.smooth and loss.generator.request.periods in range(2, MAX_MODES + 1)


def _log_densities(centres: Floats, shocks: Floats) -> Floats:
    """By (centre, path), the log density of a unit normal there, over the standard normal's."""
    return centres @ shocks.T - (centres**2).sum(axis=1, keepdims=True) / 2


def pilot_seconds(engine_input: EngineInput) -> float:
    """The estimated time of the pilot run by which `find_tilt` tunes importance sampling."""
    return _seconds(PilotLoss.of(engine_input))


def _seconds(loss: PilotLoss) -> float:
    rounds = PILOT_ROUNDS if loss.generator.dimension else 0
    probes = loss.generator.dimension * _is_steered(loss)
    scenarios = rounds * probes + (rounds + MODE_ROUNDS * _may_have_modes(loss)) * _round_size(loss)
    scenarios += len(loss.adverse_shocks) * len(PROBE_RADII)
    return scenarios * loss.seconds_per_scenario * bool(rounds) + loss.set_up_seconds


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
