"""Maximum likelihood for the common weights and the tendency law, with the matrices held fixed.

Steps in the law, which are exact over a pool of states, alternate with quasi-Newton steps in the
weights. The likelihood is not concave in the weights, so the climb is made from several starts,
and the result is a local optimum even where the law is proven best for its weights.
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
"""At zero a cell's tendency drops out of the likelihood, and the search could never leave."""
START_MULTIPLES = (0.3, 1.5, 6.0)
MAX_ROUNDS = 500
MAX_POOL_STATES = 4000
PROOF_ATTEMPTS = 5
PROOF_GAP = 1e-3
"""A proven law is within this of the best log-likelihood that any law has at the same weights."""
PROOF_WORK = 600_000_000
"""Nodes × periods × tendencies that one branch and bound may spend: about half a second."""
WEIGHT_GRID = expit(np.linspace(-7, 5, 37))


class Precision(NamedTuple):
    tolerance: float
    """The gain in log-likelihood below which a round has stalled."""
    patience: int
    """The stalled rounds after which to stop, though the prices still point to new states."""


ROUGH, FINE = Precision(3e-3, 4), Precision(1e-6, 15)


@dataclass(frozen=True)
class CoupledOptimum:
    estimate: CoupledEstimate
    converged: bool
    rounds: int
    law_proven: bool
    """Whether every state was ruled out as an improvement, at these weights."""
    start_values: tuple[float, ...]
    """The log-likelihood that each start reached before the best was refined."""


def maximise_likelihood(
    likelihood: CoupledLikelihood,
    starts: int | None,
    rng: np.random.Generator,
    progress: Progress = unobserved,
) -> CoupledOptimum:
    """By default there are more starts where each is cheap."""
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
    """A quick refit to similar data, for the bootstrap."""
    climb = _Climb(likelihood, start.weights)
    climb.add_states(start.law.adverse[:, climb.free])
    climb.run(ROUGH, progress)
    return climb.estimate()


def _weights_alone(likelihood: CoupledLikelihood) -> Floats:
    """Each cell's best weight on the grid, were it the only cell."""
    odds = np.broadcast_to(_downgrade_odds(likelihood), likelihood.obligors.shape)
    return WEIGHT_GRID[_grid_values(likelihood, odds).argmax(axis=0)]


def _next_climb(best: "_Climb", index: int, rng: np.random.Generator) -> "_Climb":
    """First from weights that raise all downgrade rates alike; then from the best so far, with
    a third of the ratings' weights drawn anew."""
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
    return np.asarray(logit(np.clip(likelihood.downgrade_probability, 1e-4, 1 - 1e-4)))


def _grid_values(likelihood: CoupledLikelihood, adverse_odds: Floats) -> Floats:
    """Each cell's log-likelihood at each grid weight, given log odds per period and cell."""
    prior = log_expit(np.stack([-adverse_odds, adverse_odds]))
    terms = (likelihood.terms(np.full(prior.shape[2], weight))[0] for weight in WEIGHT_GRID)
    return np.array([np.logaddexp(*(values + prior)).sum(axis=0) for values in terms])


class _Climb:
    """One ascent. The law covers only the `free` tendencies: those that vary and have data."""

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
        """Alternate until neither new states nor other weights gain. False if out of rounds."""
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
        """Climb to full precision. Returns whether it converged, and whether the law is proven."""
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
        """Solve the pool, then renew it. Returns the best gain that a new state promises."""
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
        # While the value stalls the prices are not unique, and dropping states would cycle.
        kept = ranked[: MAX_POOL_STATES if stalled else 4 * size]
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

        bounds = np.outer(scale * self.identified, [MIN_WEIGHT, MAX_WEIGHT])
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
