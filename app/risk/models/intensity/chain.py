"""Migration and default probabilities along given paths of frailty and macro covariates.

This module prepares the arrays, and the compiled loops in `propagation.py` step them through time.
"""

from itertools import pairwise

import numpy as np

from app.risk.models.intensity.parameters import IntensityParameters
from app.risk.models.intensity.propagation import COHORTS, SparseGenerator, advance, retreat
from app.risk.models.intensity.transitions import group_indices
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints, ranges
from app.risk.scenarios.interface import ScenarioRequest

LANES = 96
"""How many probability vectors a kernel propagates at once: as many as fit the processor's
caches."""
LARGEST_LOG = 100.0


class RatingChain:
    """The continuous-time Markov chain of ratings for a request's cells (groups of like obligors).

    Transitions in the same coefficient group and the same frailty group have proportional
    intensities, so they share one multiplier per time step. Each such set of transitions is called
    a driver.
    """

    def __init__(
        self,
        model: IntensityParameters,
        request: ScenarioRequest,
        own_terms: Floats,
        recent_moves: Floats,
        dates: tuple[int, ...],
        step_months: int,
    ) -> None:
        """Set up the chain for the request's cells (groups of like obligors).

        `own_terms` holds each cell's centred obligor covariates, and `recent_moves` each cell's
        probabilities of an upgrade and a downgrade in the last twelve months. `dates` are the
        reporting dates, in time steps of `step_months` months.
        """
        self._years = step_months / 12
        self._spans = [slice(first, end) for first, end in pairwise((0, *dates))]
        self._reaches = self._spans if request.per_period else [slice(0, end) for end in dates]
        """For each reporting date, the time steps over which its probabilities are computed: from
        the previous date if the request is `per_period`, and otherwise from the start.
        """
        self._states = slice(None) if request.migration else slice(-1, None)
        origin, destination = np.nonzero(model.baseline)
        memberships = [
            group_indices([group.transitions for group in groups], origin, destination)
            for groups in (model.coefficient_groups, model.frailty_groups)
        ]
        drivers, driver = np.unique(memberships, axis=1, return_inverse=True)
        by_group = [group.coefficients for group in model.coefficient_groups]
        slopes, terms = np.array([*by_group, 0 * model.centres])[drivers[0]], model.terms
        in_frailty_group = np.arange(len(model.frailty_groups))[:, None] == drivers[1]
        self._loadings = np.vstack([in_frailty_group, slopes[:, terms.macro_part].T])
        self._macro_centres = model.centres[terms.macro_part]
        self._generator = _generator(model, driver, slopes[:, terms.momentum_part])

        patterns, self._pattern = np.unique(own_terms, axis=0, return_inverse=True)
        self._pattern_factors = _exp(slopes[:, terms.obligor_part] @ patterns.T)
        self._mass = _first_mass(self._generator, request.cells.rating, recent_moves)
        self._ages = _first_ages(self._generator)
        forward_steps = len(request.cells) * dates[-1]
        backward_steps = len(patterns) * sum(reach.stop - reach.start for reach in self._reaches)
        self._goes_backward = not request.migration and backward_steps < forward_steps
        work = len(self._generator.rate) + 4 * self._generator.states + len(slopes)
        steps = backward_steps if self._goes_backward else forward_steps
        self.seconds_per_path = costs.intensity_path_seconds(steps, work, step_months)

    def outcomes(self, log_frailty: Floats, macro: Floats) -> Floats:
        """The probability that each cell (a group of like obligors) ends in each state, along each
        path of frailty and macro covariates. Shape (paths, dates, cells, states).

        `log_frailty` has shape (paths, steps, frailty groups) and `macro` (paths, steps,
        covariates). The states are the ratings and default, or default alone if no migration was
        requested.
        """
        logs = np.concatenate([log_frailty, macro - self._macro_centres], axis=-1) @ self._loadings
        multipliers = np.ascontiguousarray(_exp(logs).transpose(1, 2, 0))
        run = self._backward if self._goes_backward else self._forward
        # A difference of cohorts can leave a rounding error of either sign.
        return run(multipliers).clip(0, 1)

    def _forward(self, multipliers: Floats) -> Floats:
        """The rating and default probabilities by (path, date, group of obligors, state), found by
        propagating each group's rating distribution forward in time along each scenario path.
        """
        generator, ratings = self._generator, self._generator.ratings
        paths, cells = multipliers.shape[-1], len(self._pattern)
        states = len(range(ratings + 1)[self._states])
        outcomes = np.empty((paths, len(self._spans), cells, states))
        for path, cell in _lanes(paths, cells):
            lanes = self._in_lanes(multipliers, path, self._pattern[cell])
            for index, (span, reach) in enumerate(zip(self._spans, self._reaches, strict=True)):
                if span == reach:
                    mass = self._mass.take(cell, axis=-1)
                    cohorts = self._ages * mass[ratings + 1 :]
                elapsed = span.start - reach.start
                advance(generator, lanes[span], self._years, elapsed, mass, cohorts)
                by_rating = mass[: ratings + 1].copy()
                by_rating[:-1] += mass[ratings + 1 :].reshape(-1, ratings, len(cell)).sum(axis=0)
                outcomes[path, index, cell] = by_rating[self._states].T
        return outcomes

    def _backward(self, multipliers: Floats) -> Floats:
        """The default probabilities, by propagating backward from each date along each path.

        One pass serves all cells with the same obligor covariates, whatever their ratings.
        """
        generator = self._generator
        paths, patterns = multipliers.shape[-1], self._pattern_factors.shape[1]
        outcomes = np.empty((paths, len(self._spans), len(self._pattern), 1))
        by_pattern, sizes = np.argsort(self._pattern), np.bincount(self._pattern)
        firsts = np.cumsum(sizes) - sizes
        for path, pattern in _lanes(paths, patterns):
            lanes = self._in_lanes(multipliers, path, pattern)
            lane = np.repeat(np.arange(len(path)), sizes[pattern])
            cell = by_pattern[ranges(firsts[pattern], sizes[pattern])]
            for index, reach in enumerate(self._reaches):
                value = np.zeros((generator.states, len(path)))
                value[generator.ratings] = 1
                cohorts = np.zeros((*self._ages.shape[:2], len(path)))
                retreat(generator, lanes[reach], self._years, value, cohorts)
                value[generator.ratings + 1 :] += (self._ages * cohorts).sum(axis=0)
                started = value[:, lane] * self._mass[:, cell]
                outcomes[path[lane], index, cell, 0] = started.sum(axis=0)
        return outcomes

    def _in_lanes(self, multipliers: Floats, path: Ints, pattern: Ints) -> Floats:
        """The multipliers of the baseline intensities for a batch of pairs: a scenario `path`, and
        a `pattern` (a distinct row of obligor covariates). Each is the product of the two effects.

        The shape is (time steps, sets of transitions that share a multiplier, pairs).
        """
        return multipliers.take(path, axis=-1) * self._pattern_factors.take(pattern, axis=-1)


def _lanes(paths: int, items: int) -> list[tuple[Ints, Ints]]:
    """Every pair of indices (path, item), in batches of at most `LANES` pairs."""
    path, item = np.divmod(np.arange(paths * items), items)
    return [(path[at : at + LANES], item[at : at + LANES]) for at in range(0, len(path), LANES)]


def _exp(logs: Floats) -> Floats:
    """exp with its argument clipped, so that it stays finite even on an explosive macro path."""
    return np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))


def _generator(model: IntensityParameters, driver: Ints, momentum: Floats) -> SparseGenerator:
    """The chain's possible moves and their baseline rates.

    With rating momentum each rating has three states: plain, recently upgraded and recently
    downgraded. Transitions that share an intensity multiplier have the same index in `driver`. For
    each such index, `momentum` holds the coefficients of a recent upgrade and a recent downgrade.
    """
    ratings, (origin, destination) = len(model.ratings), np.nonzero(model.baseline)
    rate = model.baseline[origin, destination]
    if not model.terms.momentum:
        return SparseGenerator(
            ratings, ratings + 1, origin.copy(), destination.copy(), rate, driver
        )
    up, down = ratings + 1, 2 * ratings + 1
    entered = destination + np.select([destination < origin, destination < ratings], [up, down])
    return SparseGenerator(
        ratings,
        3 * ratings + 1,
        np.concatenate([origin, origin + up, origin + down]),
        np.tile(entered, 3),
        np.append(rate, rate * _exp(momentum[driver].T)),
        np.tile(driver, 3),
    )


def _first_mass(generator: SparseGenerator, rating: Ints, recent_moves: Floats) -> Floats:
    """The starting distribution of each group of obligors, shape (states, groups). A group starts
    in its `rating`, split by `recent_moves` into recently upgraded, recently downgraded and
    neither.
    """
    ratings, cell = generator.ratings, np.arange(len(rating))
    mass = np.zeros((generator.states, len(cell)))
    mass[rating, cell] = 1 - recent_moves.sum(axis=1)
    for kind, chances in enumerate(recent_moves.T):
        mass[ratings + 1 + kind * ratings + rating, cell] = chances
    return mass


def _first_ages(generator: SparseGenerator) -> Floats:
    """For obligors that start as recently upgraded or downgraded, the distribution of the month of
    that move, shape (COHORTS, momentum states, 1).

    Earlier months are rarer, since their obligors have had longer to move again.
    """
    exits = np.bincount(generator.origin, generator.rate, generator.states)
    months_ago = np.arange(COHORTS - 1)[::-1, None]
    ages = np.pad(np.exp(-months_ago / 12 * exits[generator.ratings + 1 :]), ((1, 0), (0, 0)))
    return (ages / ages.sum(axis=0))[:, :, None]
