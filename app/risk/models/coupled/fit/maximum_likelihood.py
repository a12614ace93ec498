"""Maximum likelihood for the common weights and the tendency law, with the matrices held fixed.

Two steps alternate: the law is solved exactly over a pool of candidate states (see `tendency_law`),
and the weights are improved by L-BFGS-B. The likelihood is not concave in the weights, so this
ascent is made from several starts. The result is a local optimum, even where the law is proven best
for its weights.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from app.core.progress import Progress, portion, unobserved
from app.risk.models.coupled.fit.likelihood import (
    MAX_WEIGHT,
    CoupledEstimate,
    CoupledLikelihood,
    Law,
)
from app.risk.models.coupled.fit.tendency_law import (
    MAX_LISTED_TENDENCIES,
    PoolOptimum,
    anchor_states,
    completed,
    distinct,
    solve_pool,
    thinned,
)
from app.risk.numerics.arrays import Flags, Floats

MIN_WEIGHT = 1e-6
"""The lower bound on a common weight during the search. At zero its tendency would drop out of the
likelihood, and the search could never move the weight again."""
START_MULTIPLES = (0.3, 1.5, 6.0)
"""For the second to fourth starts: each common weight's odds, as a multiple of its downgrade
odds."""
MAX_ROUNDS = 500
MAX_POOL_STATES = 4000
PROOF_ATTEMPTS = 5
PROOF_GAP = 1e-3
"""A tendency law counts as proven optimal if no other, at the same common weights, can raise the
log-likelihood by more than this."""
PROOF_WORK = 600_000_000
"""The budget of one branch and bound, in nodes × periods × tendencies: about half a second."""
WEIGHT_GRID = expit(np.linspace(-7, 5, 37))
"""Trial values of a common weight, evenly spaced in log odds."""


class Precision(NamedTuple):
    """When an ascent of the likelihood stops."""

    tolerance: float
    """The gain in log-likelihood below which a round has stalled."""
    patience: int
    """The number of stalled rounds after which to stop, even if new states still promise a gain."""


ROUGH, FINE = Precision(3e-3, 4), Precision(1e-6, 15)


@dataclass(frozen=True)
class CoupledOptimum:
    """The result of maximising the coupled chain's likelihood, and how it was reached."""

    estimate: CoupledEstimate
    converged: bool
    rounds: int
    law_proven: bool
    """Whether an exhaustive search showed that no tendency law is likelier at these common
    weights."""
    start_values: tuple[float, ...]
    """The log-likelihood that each start reached before the best was refined."""


def maximise_likelihood(
    likelihood: CoupledLikelihood,
    starts: int | None,
    rng: np.random.Generator,
    progress: Progress = unobserved,
) -> CoupledOptimum:
    """The likeliest common weights and tendency law that are found from `starts` starting points.

    Each start is optimised roughly, and the best one to full precision. With None, the fewer the
    tendencies, the more starts are made.
    """
    size = len(likelihood.marginals)
    starts = starts or (24 if size <= 12 else 8 if size <= 50 else 4)
    best = _Climb(likelihood, _weights_alone(likelihood))
    values = []
    for index in range(starts):
        climb = _next_climb(best, index, rng) if index else best
        climb.run(ROUGH, portion(progress, 0.8 * index / starts, 0.8 * (index + 1) / starts))
        values.append(likelihood.independent + climb.value)
        best = max(best, climb, key=lambda each: each.value)
    converged, proven = best.refine(portion(progress, 0.8, 1.0))
    return CoupledOptimum(best.estimate(), converged, best.rounds, proven, tuple(values))


def climb_from(
    likelihood: CoupledLikelihood, start: CoupledEstimate, progress: Progress
) -> CoupledEstimate:
    """A rough optimum of the likelihood, by one ascent from `start`: the bootstrap's quick
    refit."""
    climb = _Climb(likelihood, start.weights)
    climb.add_states(start.law.adverse[:, climb.free])
    climb.run(ROUGH, progress)
    return climb.estimate()


def _weights_alone(likelihood: CoupledLikelihood) -> Floats:
    """Starting values: each cell's likeliest common weight on the grid, ignoring all other
    cells."""
    odds = np.broadcast_to(_downgrade_odds(likelihood), likelihood.obligors.shape)
    return WEIGHT_GRID[_grid_values(likelihood, odds).argmax(axis=0)]


def _next_climb(best: "_Climb", index: int, rng: np.random.Generator) -> "_Climb":
    """The ascent for start number `index`, from 1 on.

    The first few set each weight's odds to a multiple of its downgrade odds. Later ones take the
    best weights so far, and draw those of a third of the ratings anew.
    """
    likelihood = best.likelihood
    odds = _downgrade_odds(likelihood)
    if index <= len(START_MULTIPLES):
        return _Climb(likelihood, expit(odds + np.log(START_MULTIPLES[index - 1])))
    ratings = likelihood.rows.shape[1] - 1
    rating = np.arange(len(odds)) % ratings
    drawn = expit(odds + rng.normal(0, 1.5, ratings)[rating] + rng.normal(0, 1, len(odds)))
    changed = (rng.permutation(ratings) < ratings / 3)[rating]
    climb = _Climb(likelihood, np.where(changed, drawn, best.weights))
    climb.add_states(best.law.adverse)
    return climb


def _downgrade_odds(likelihood: CoupledLikelihood) -> Floats:
    """Each cell's log odds of a downgrade, kept finite."""
    return np.asarray(logit(np.clip(likelihood.downgrade_probability, 1e-4, 1 - 1e-4)))


def _grid_values(likelihood: CoupledLikelihood, adverse_odds: Floats) -> Floats:
    """Each cell's log-likelihood at each weight of `WEIGHT_GRID`: shape (grid, cells).

    `adverse_odds` holds the log odds of an adverse tendency, of shape (periods, cells).
    """
    prior = log_expit(np.stack([-adverse_odds, adverse_odds]))
    terms = (likelihood.terms(np.full(prior.shape[2], weight))[0] for weight in WEIGHT_GRID)
    return np.array([np.logaddexp(*(values + prior)).sum(axis=0) for values in terms])


class _Climb:
    """One ascent of the likelihood from given common weights.

    Its `law` covers only the `free` tendencies: those that vary and have data. Its `pool` holds the
    joint states to which the law may give probability.
    """

    def __init__(self, likelihood: CoupledLikelihood, weights: Floats) -> None:
        self.likelihood = likelihood
        self.identified = likelihood.identified
        marginals = likelihood.marginals
        observed = np.bincount(likelihood.tendency_of, likelihood.obligors.sum(axis=0)) > 0
        self.free: Flags = observed & (marginals > 0) & (marginals < 1)
        self.marginals = marginals[self.free]
        self.weights = np.clip(weights, MIN_WEIGHT, MAX_WEIGHT) * self.identified
        self.anchors = self.pool = anchor_states(self.marginals)
        self.law = Law(np.zeros((1, 0), dtype=bool), np.ones(1))
        self.value = -np.inf
        self.rounds = 0

    def add_states(self, states: Flags) -> None:
        if self.free.any():
            self.pool = distinct(self.pool, states)

    def run(self, precision: Precision, progress: Progress) -> bool:
        """Optimise the law and the weights in turn until neither improves the likelihood. Returns
        False if `MAX_ROUNDS` were not enough."""
        stalls = 0
        for done in range(MAX_ROUNDS):
            progress(done / (done + 20))
            self.rounds += 1
            before = self.value
            gain = self._step_law(stalled=stalls > 0 or not done)
            self._step_weights()
            stalls = stalls + 1 if self.value - before < precision.tolerance else 0
            settled = gain < 100 * precision.tolerance or stalls >= precision.patience
            if stalls and settled and not self._jump():
                return True
        return False

    def refine(self, progress: Progress) -> tuple[bool, bool]:
        """Optimise to full precision, and search all joint states for any that would improve the
        law.

        Returns whether the ascent converged, and whether the law is proven optimal for its weights.
        """
        for attempt in range(PROOF_ATTEMPTS):
            part = portion(progress, attempt / PROOF_ATTEMPTS, (attempt + 1) / PROOF_ATTEMPTS)
            converged = self.run(FINE, part)
            if not self.free.any():
                return converged, converged
            optimum = self._solve_pool()
            converged = converged and optimum.converged
            nodes = PROOF_WORK // optimum.prices.evidence.size
            better, finished = optimum.prices.exhaust(PROOF_GAP, nodes)
            if not len(better):
                return converged, converged and finished
            self.add_states(better)
        return converged, False

    def estimate(self) -> CoupledEstimate:
        law = thinned(self.law, self._evidence(), self.marginals) if self.free.any() else self.law
        weights = np.where(self.weights > 2 * MIN_WEIGHT, self.weights, 0.0)
        whole = completed(law, self.free, self.likelihood.marginals)
        return CoupledEstimate(weights, whole, self.identified)

    def _evidence(self) -> Floats:
        values, _ = self.likelihood.terms(self.weights)
        return self.likelihood.evidence(values)[1][:, self.free]

    def _solve_pool(self) -> PoolOptimum:
        optimum = solve_pool(self._evidence(), self.marginals, self.pool)
        self.law = optimum.law
        return optimum

    def _step_law(self, stalled: bool) -> float:
        """Find the best law on the pool of states, then add promising states and drop poor ones.

        Returns the largest gain in log-likelihood that a state found by local search promises.
        """
        if not self.free.any():
            return 0.0
        prices = self._solve_pool().prices
        if len(self.marginals) <= MAX_LISTED_TENDENCIES:
            return 0.0
        size = sum(prices.evidence.shape)
        if len(self.law.adverse) > 2 * size:
            self.law = thinned(self.law, prices.evidence, self.marginals)
        ranked = self.pool[np.argsort(-prices.gains(self.pool))]
        found = prices.climb(np.vstack([ranked[: 2 * size], prices.evidence > 0]))
        gains = prices.gains(found)
        # While the likelihood stalls the dual values are not unique, so dropping states may cycle.
        kept = ranked[: MAX_POOL_STATES if stalled else 4 * size]
        self.pool = distinct(self.anchors, self.law.adverse, kept, found[gains > 0])
        return float(gains.max())

    def _whole_law(self) -> Law:
        """The current law over all tendencies, with those that are not `free` set to favourable."""
        adverse = np.zeros((len(self.law.adverse), len(self.free)), dtype=bool)
        adverse[:, self.free] = self.law.adverse
        return Law(adverse, self.law.probabilities)

    def _step_weights(self) -> None:
        law = self._whole_law()
        scale = np.sqrt(1 + self.likelihood.obligors.sum(axis=0))

        def loss(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self.likelihood.value_and_gradient(scaled / scale, law)
            return -value, -gradient / scale

        bounds = np.outer(scale * self.identified, [MIN_WEIGHT, MAX_WEIGHT])
        options = {"maxiter": 50, "ftol": 1e-13, "gtol": 1e-6}
        result = minimize(
            loss, self.weights * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        self.weights, self.value = result.x / scale, -float(result.fun)

    def _jump(self) -> bool:
        """Try to leave a local optimum by moving one common weight to a better point of the grid.
        Returns whether a weight moved."""
        likelihood, law = self.likelihood, self._whole_law()
        values, _ = likelihood.terms(self.weights)
        posterior = likelihood.posterior(values, law)[1]
        sides = np.stack([posterior @ ~law.adverse, posterior @ law.adverse])
        others = np.log(np.maximum(sides[..., likelihood.tendency_of], 1e-300)) - values
        odds = others[1] - others[0]
        now = np.logaddexp(*(values + log_expit(np.stack([-odds, odds])))).sum(axis=0)
        gains = (_grid_values(likelihood, odds) - now) * self.identified
        point, cell = np.unravel_index(gains.argmax(), gains.shape)
        trial = self.weights.copy()
        trial[cell] = WEIGHT_GRID[point]
        if likelihood.value_and_gradient(trial, law)[0] < self.value + 1e-4:
            return False
        self.weights = trial
        return True
