"""Maximum likelihood for the common weights and the tendency law, with the matrices held fixed.

Steps in the law, which are exact over a pool of states, alternate with quasi-Newton steps in the
weights. The likelihood is not concave in the weights, so the climb is made from several starts,
and the result is a local optimum even where the law is proven best for its weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from app.risk.arrays import Flags, Floats
from app.risk.models.coupled.fit.likelihood import LARGEST_WEIGHT, Estimate, Law, Likelihood
from app.risk.models.coupled.fit.tendency_law import (
    LISTED_TENDENCIES,
    PoolOptimum,
    anchor_states,
    completed,
    distinct,
    solve_pool,
    thinned,
)
from app.risk.progress import Progress, portion, unobserved

SMALLEST_WEIGHT = 1e-6
"""At zero a cell's tendency drops out of the likelihood, and the search could never leave."""
TOLERANCE = 1e-6
"""The gain in log-likelihood below which a round has converged."""
ROUGH_TOLERANCE = 2e-3
MOST_ROUNDS = 500
PROOF_WORK = 1_500_000_000
"""Nodes × periods × tendencies that one branch and bound may spend: about a second."""
WEIGHT_GRID = expit(np.linspace(-7, 5, 37))


@dataclass(frozen=True)
class Optimum:
    estimate: Estimate
    converged: bool
    rounds: int
    law_proven: bool
    """Whether every state was ruled out as an improvement, at these weights."""
    start_values: tuple[float, ...]
    """The log-likelihood that each start reached before the best was refined."""


def maximise_likelihood(
    likelihood: Likelihood, starts: int, rng: np.random.Generator, progress: Progress = unobserved
) -> Optimum:
    climbs = []
    for index, weights in zip(range(starts), _starting_weights(likelihood, rng), strict=False):
        climb = _Climb(likelihood, weights)
        climb.run(
            ROUGH_TOLERANCE, portion(progress, 0.8 * index / starts, 0.8 * (index + 1) / starts)
        )
        climbs.append(climb)
    values = tuple(likelihood.independent + climb.value for climb in climbs)
    best = climbs[int(np.argmax(values))]
    converged, proven = best.refine(portion(progress, 0.8, 1.0))
    return Optimum(best.estimate(), converged, best.rounds, proven, values)


def climb_from(likelihood: Likelihood, start: Estimate, progress: Progress) -> Estimate:
    """A quick refit to similar data, for the bootstrap."""
    climb = _Climb(likelihood, start.weights)
    if climb.free.any():
        climb.pool = distinct(climb.pool, start.law.adverse[:, climb.free])
    climb.run(ROUGH_TOLERANCE, progress)
    return climb.estimate()


def _starting_weights(likelihood: Likelihood, rng: np.random.Generator) -> Iterator[Floats]:
    """Each cell's best weight on its own; weights that raise downgrades alike; then random ones."""
    chance = np.clip(likelihood.downgrade_probability, 1e-4, 1 - 1e-4)
    odds = np.broadcast_to(logit(chance), likelihood.obligors.shape)
    alone = WEIGHT_GRID[_grid_values(likelihood, odds).argmax(axis=0)]
    yield alone
    for multiple in (0.3, 1.5, 6.0):
        yield expit(logit(chance) + np.log(multiple))
    while True:
        yield expit(logit(alone) + rng.normal(0, 1) + rng.normal(0, 1, len(alone)))


def _grid_values(likelihood: Likelihood, adverse_odds: Floats) -> Floats:
    """Each cell's log-likelihood at each grid weight, given log odds per period and cell."""
    prior = log_expit(np.stack([-adverse_odds, adverse_odds]))
    terms = (likelihood.terms(np.full(prior.shape[2], weight))[0] for weight in WEIGHT_GRID)
    return np.array([np.logaddexp(*(values + prior)).sum(axis=0) for values in terms])


class _Climb:
    """One ascent. The law covers only the `free` tendencies: those that vary and have data."""

    def __init__(self, likelihood: Likelihood, weights: Floats) -> None:
        self.likelihood = likelihood
        self.identified = likelihood.identified
        marginals = likelihood.marginals
        observed = np.bincount(likelihood.tendency_of, likelihood.obligors.sum(axis=0)) > 0
        self.free: Flags = observed & (marginals > 0) & (marginals < 1)
        self.marginals = marginals[self.free]
        self.weights = np.clip(weights, SMALLEST_WEIGHT, LARGEST_WEIGHT) * self.identified
        self.anchors = self.pool = anchor_states(self.marginals)
        self.law = Law(np.zeros((1, 0), dtype=bool), np.ones(1))
        self.value = -np.inf
        self.rounds = 0

    def run(self, tolerance: float, progress: Progress) -> bool:
        """Alternate until no state and no change of weight gains more than the tolerance."""
        stalled = True
        for done in range(MOST_ROUNDS):
            progress(done / (done + 20))
            self.rounds += 1
            before = self.value
            gain = self._step_law(stalled)
            self._step_weights()
            stalled = self.value - before < tolerance
            if stalled and gain < 100 * tolerance and not self._jump():
                return True
        return False

    def refine(self, progress: Progress) -> tuple[bool, bool]:
        """Climb to full precision. Returns whether it converged, and whether the law is proven."""
        attempts = 8
        for attempt in range(attempts):
            converged = self.run(
                TOLERANCE, portion(progress, attempt / attempts, (attempt + 1) / attempts)
            )
            if not self.free.any():
                return converged, True
            optimum = self._solve_pool()
            nodes = PROOF_WORK // optimum.prices.evidence.size
            better, finished = optimum.prices.exhaust(1000 * TOLERANCE, nodes)
            if not len(better):
                converged = converged and optimum.converged
                return converged, converged and finished
            self.pool = distinct(self.pool, better)
        return False, False

    def estimate(self) -> Estimate:
        law = thinned(self.law, self._evidence(), self.marginals) if self.free.any() else self.law
        weights = np.where(self.weights > 2 * SMALLEST_WEIGHT, self.weights, 0.0)
        whole = completed(law, self.free, self.likelihood.marginals)
        return Estimate(weights, whole, self.identified)

    def _evidence(self) -> Floats:
        values, _ = self.likelihood.terms(self.weights)
        return self.likelihood.evidence(values)[1][:, self.free]

    def _solve_pool(self) -> PoolOptimum:
        optimum = solve_pool(self._evidence(), self.marginals, self.pool)
        self.law = optimum.law
        return optimum

    def _step_law(self, stalled: bool) -> float:
        """Solve the pool, then renew it. Returns the best gain that a new state promises."""
        if not self.free.any():
            return 0.0
        prices = self._solve_pool().prices
        if len(self.marginals) <= LISTED_TENDENCIES:
            return 0.0
        size = sum(prices.evidence.shape)
        ranked = self.pool[np.argsort(-prices.gains(self.pool))]
        found = prices.climb(np.vstack([ranked[: 2 * size], prices.evidence > 0]))
        gains = prices.gains(found)
        # While the value stalls the prices are not unique, and dropping states would cycle.
        kept = ranked[: (40 if stalled else 4) * size]
        self.pool = distinct(self.anchors, self.law.adverse, kept, found[gains > 0])
        return float(gains.max())

    def _whole_law(self) -> Law:
        adverse = np.zeros((len(self.law.adverse), len(self.free)), dtype=bool)
        adverse[:, self.free] = self.law.adverse
        return Law(adverse, self.law.probabilities)

    def _step_weights(self) -> None:
        law = self._whole_law()
        scale = np.sqrt(1 + self.likelihood.obligors.sum(axis=0))

        def loss(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self.likelihood.value_and_gradient(scaled / scale, law)
            return -value, -gradient / scale

        bounds = np.outer(scale * self.identified, [SMALLEST_WEIGHT, LARGEST_WEIGHT])
        options = {"maxiter": 50, "ftol": 1e-13, "gtol": 1e-6}
        result = minimize(
            loss, self.weights * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        self.weights, self.value = result.x / scale, -float(result.fun)

    def _jump(self) -> bool:
        """Move one weight to a distant, higher peak, if the grid shows one."""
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
