"""Maximum likelihood for the coupled chain's dependence, with the transition matrices held fixed.

It estimates the joint distribution of the ratings' hidden good/bad states (the tendency law), and
the probabilities that obligors follow those states (the common weights). Two steps alternate: the
distribution is fitted by `tendency_law`, and the weights are improved by L-BFGS-B. The likelihood
is not concave in the weights, so several starts are tried, and the result is a local optimum.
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
"""The search's lower bound on the probability that an obligor follows its rating's hidden good/bad
state. At zero that state would drop out of the likelihood, and the search could never raise the
probability again.
"""
START_MULTIPLES = (0.3, 1.5, 6.0)
"""Multipliers that set the optimiser's second to fourth starting points. The odds that an obligor
follows its rating's hidden good/bad state start at this multiple of its odds of a downgrade.
"""
MAX_ROUNDS = 500
MAX_POOL_STATES = 4000
PROOF_ATTEMPTS = 5
PROOF_GAP = 1e-3
"""A fitted distribution of the ratings' hidden good/bad states counts as proven optimal if no other
can raise the log-likelihood by more than this, with the remaining parameters fixed.
"""
PROOF_WORK = 600_000_000
"""The work limit of one exhaustive search for a better-fitting combination of the ratings' hidden
good/bad states, in search nodes × periods × hidden states. It is about half a second.
"""
WEIGHT_GRID = expit(np.linspace(-7, 5, 37))
"""Trial values for a common weight (the probability that an obligor follows its rating's hidden
good/bad state), evenly spaced in log odds.
"""


class Precision(NamedTuple):
    """The stopping rule of the iterative maximisation of the coupled chain's likelihood."""

    tolerance: float
    """A round of the optimiser counts as stalled if it raises the log-likelihood by less than
    this."""
    patience: int
    """The optimiser stops after this many rounds in a row with almost no rise in log-likelihood,
    even if its search still predicts a rise.
    """


ROUGH, FINE = Precision(3e-3, 4), Precision(1e-6, 15)


@dataclass(frozen=True)
class CoupledOptimum:
    """The result of maximising the coupled chain's likelihood, and how it was reached."""

    estimate: CoupledEstimate
    converged: bool
    rounds: int
    law_proven: bool
    """Whether an exhaustive search showed that no other distribution of the ratings' hidden
    good/bad states fits better, with the remaining parameters as estimated.
    """
    start_values: tuple[float, ...]
    """The log-likelihood that a rough optimisation reached from each starting point, before the
    best result was refined.
    """


def maximise_likelihood(
    likelihood: CoupledLikelihood,
    starts: int | None,
    rng: np.random.Generator,
    progress: Progress = unobserved,
) -> CoupledOptimum:
    """Estimate the joint distribution of the ratings' hidden good/bad states, and the probabilities
    that obligors follow them, from `starts` starting points.

    Each start is optimised roughly, and the best one to full precision. None means 24 starts for up
    to 12 hidden states, 8 for up to 50, and otherwise 4.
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
    """Starting values for the probability that an obligor follows its rating's hidden good/bad
    state. Each rating in each sector takes the likeliest value in `WEIGHT_GRID` on its own data.
    """
    odds = np.broadcast_to(_downgrade_odds(likelihood), likelihood.obligors.shape)
    return WEIGHT_GRID[_grid_values(likelihood, odds).argmax(axis=0)]


def _next_climb(best: "_Climb", index: int, rng: np.random.Generator) -> "_Climb":
    """Set up the optimiser's run from starting point number `index`, counted from 1.

    A starting point is a set of weights: the probabilities that obligors follow their rating's
    hidden good/bad state. Points 1 to 3 set each weight's odds to a multiple of the downgrade odds.
    Later points take the weights of `best`, and redraw a third of the ratings at random.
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
    """The log odds of a downgrade for each rating in each sector, clipped to stay finite."""
    return np.asarray(logit(np.clip(likelihood.downgrade_probability, 1e-4, 1 - 1e-4)))


def _grid_values(likelihood: CoupledLikelihood, adverse_odds: Floats) -> Floats:
    """The log-likelihood of each cell (a rating in a sector) at each trial value in `WEIGHT_GRID`
    of the probability that obligors follow the cell's hidden good/bad state. Shape (grid, cells).

    `adverse_odds` holds the log odds that the hidden state is bad, of shape (periods, cells).
    """
    prior = log_expit(np.stack([-adverse_odds, adverse_odds]))
    terms = (likelihood.terms(np.full(prior.shape[2], weight))[0] for weight in WEIGHT_GRID)
    return np.array([np.logaddexp(*(values + prior)).sum(axis=0) for values in terms])


class _Climb:
    """One run of the likelihood optimiser, from given probabilities (`weights`) that obligors
    follow their rating's hidden good/bad state.

    `free` marks the hidden states that vary and have data. `law` is their joint distribution, and
    `pool` lists the good/bad combinations to which `law` may give probability.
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
        """Alternately fit the distribution of the ratings' hidden good/bad states and the
        probabilities of following them, until the likelihood stops rising. Returns False if
        `MAX_ROUNDS` were not enough.
        """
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
        """Optimise to full precision, then search exhaustively for a combination of the ratings'
        hidden good/bad states that would improve the fit, and repeat if there is one.

        Returns whether the optimiser converged, and whether the search proved that none is left.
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
        """Refit the probabilities of the candidate combinations of the ratings' hidden good/bad
        states, then add promising candidates and drop poor ones.

        Returns the largest rise in log-likelihood that a combination found by local search
        promises.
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
        """The current distribution of the ratings' hidden good/bad states, widened to include the
        states that are not being estimated. Those are set to always good.
        """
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
        """Try to leave a local optimum by changing one weight (a probability of following the
        hidden good/bad state) to a better value from `WEIGHT_GRID`. Returns whether a weight
        changed.
        """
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
