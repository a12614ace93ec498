"""Stochastic EM (SEM) for the intensity model, with Metropolis-Hastings draws of the frailty path.

The method is that of Celeux and Diebolt (1985), "The SEM algorithm: a probabilistic teacher
algorithm derived from the EM algorithm for the mixture problem". Two departures from its use by
Delloye, Fermanian and Sbai make it converge in seconds:

Their uniform random walk is seldom accepted, so proposals come from the Laplace approximation to
the frailty's posterior.

Plain EM is slow, because a draw of the frailty γ all but fixes the parameters: the baselines and
slopes where events are many, the gamma shape α where they are few. So each iteration takes two EM
steps, which treat different functions of γ as the missing data and are slow in opposite cases. The
idea is from Yu and Meng (2011), "To center or not to center: that is not the question".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from app.core.progress import Progress
from app.risk.models.intensity.fit.estimator import FIRST_ALPHA, IntensityEstimator
from app.risk.models.intensity.fit.likelihood import (
    IntensityLikelihood,
    IntensityPoint,
    YearlyTerm,
    known_frailty,
)
from app.risk.models.intensity.frailty import (
    ALPHA_BOUNDS,
    expected_misfit,
    laplace,
    log_joint,
    misfit,
    yearly_steps,
)
from app.risk.numerics.arrays import Flags, Floats

BURN_IN, AVERAGED = 25, 50
"""How many EM iterations are discarded, and how many are then averaged into the estimate."""
CHAINS, DRAWS, CHECKED_DRAWS = 128, 12, 200
"""The parallel Markov chains, and each one's draws per EM step and in the final check of mixing."""
LARGEST_R_HAT = 1.05
LARGEST_GAP = 0.05
"""Stochastic EM counts as converged only if its log-likelihood is within this of the exact maximum.
Every parameter is then within a third of its standard error."""


class FrailtySampler:
    """Parallel Metropolis-Hastings chains on one frailty group's path of log frailty.

    This is the independence sampler of Hastings (1970), "Monte Carlo sampling methods using Markov
    chains and their applications". Proposals come from the Laplace approximation, year after year,
    with each normal innovation replaced by a log-gamma one of the same mode and curvature. That
    gives them the posterior's long left tail, which chains would otherwise rarely enter and more
    rarely leave.
    """

    def __init__(self, events: Floats, random: np.random.Generator) -> None:
        self.events, self._random = events, random
        self._state = np.zeros((CHAINS, len(events)))
        """Each MCMC chain's current path of log frailty, shape (chains, years). It is stored as
        standardised yearly innovations, so that the path shifts with the posterior when the
        parameters change.
        """
        self.acceptance_rate = 1.0

    def draw(self, expected: Floats, alpha: float, draws: int) -> Floats:
        """Advance the chains, and return their paths of log frailty, shape (draws, chains, years).

        `expected` holds each year's expected events at a frailty of 1.
        """
        mode, precision = laplace(self.events, expected, alpha)
        root = np.linalg.cholesky(np.linalg.inv(precision))
        deviations, shapes = np.diag(root), np.diag(root) ** -2
        fresh = np.log(self._random.standard_gamma(shapes, (draws, *self._state.shape)) / shapes)
        surprises = np.concatenate([[self._state * deviations], fresh])
        paths = mode + surprises @ (root / deviations).T
        log_weights = log_joint(paths, self.events, expected, alpha) + misfit(surprises) @ shapes
        thresholds = -self._random.standard_exponential(log_weights.shape)
        chain, held = np.arange(CHAINS), np.zeros(log_weights.shape, dtype=np.int64)
        for draw in range(1, draws + 1):
            accepted = log_weights[draw] - log_weights[held[draw - 1], chain] > thresholds[draw]
            held[draw] = np.where(accepted, draw, held[draw - 1])
        self.acceptance_rate = float((held[1:] != held[:-1]).mean())
        self._state = surprises[held[-1], chain] / deviations
        return paths[held[1:], chain]

    def check(self, expected: Floats, alpha: float) -> tuple[int, float, float]:
        """Run the chains to check their mixing. Returns the number of draws, the smallest effective
        sample size and the largest R-hat. Chains that mix slowly are run ten times longer, and
        thinned."""
        for thinning in (1, 10):
            runs = [self.draw(expected, alpha, CHECKED_DRAWS)[::thinning] for _ in range(thinning)]
            size, r_hat = mixing(np.concatenate(runs))
            if r_hat < LARGEST_R_HAT:
                break
        return thinning * CHECKED_DRAWS * CHAINS, size, r_hat


@dataclass(frozen=True)
class SemGroup:
    """Stochastic EM's diagnostics for one frailty group.

    The sampler's figures are taken at the final estimate; the effective sample size and R-hat are
    those of the year that mixes worst.
    """

    alpha_trace: list[float]
    """The frailty's gamma shape α after each EM iteration, burn-in included."""
    exact_alpha: float
    """The α that maximises the exact likelihood, for comparison."""
    acceptance_rate: float
    draws: int
    effective_sample_size: float
    r_hat: float


@dataclass(frozen=True)
class SemReport:
    """The settings and convergence diagnostics of a stochastic EM run."""

    seed: int
    burn_in: int
    chains: int
    log_likelihood_gap: float
    """How far the estimate's log-likelihood lies below the exact maximum."""
    groups: dict[str, SemGroup]


def stochastic_em(
    estimator: IntensityEstimator, names: Sequence[str], seed: int, progress: Progress
) -> tuple[IntensityPoint, SemReport]:
    """Estimate the parameters by stochastic EM, starting from the fit without frailty.

    `estimator` holds the exact maximum, which only decides which parameters are free and,
    afterwards, whether the run has converged. `names` are those of the frailty groups.
    """
    likelihood, exact, alphas = estimator.likelihood, estimator.point, estimator.likelihood.alphas
    random = np.random.default_rng(seed)
    samplers = [FrailtySampler(events, random) for events in likelihood.events[:-1]]
    parameters = estimator.plain.parameters * estimator.free
    parameters[alphas] = np.where(
        estimator.free[alphas], math.log(FIRST_ALPHA), exact.parameters[alphas]
    )
    trace = np.empty((BURN_IN + AVERAGED, len(parameters)))
    for iteration in range(len(trace)):
        progress(iteration / len(trace))
        for step in (_holding_yearly_totals, _holding_standardised_frailty):
            parameters = _em_step(likelihood, parameters, estimator.free, samplers, step)
        trace[iteration] = parameters

    point = likelihood.at(trace[BURN_IN:].mean(axis=0), estimator.terms)
    expected, groups = likelihood.expected(point.parameters), {}
    for group, (sampler, place) in enumerate(zip(samplers, alphas, strict=True)):
        progress(1)
        draws, size, r_hat = sampler.check(expected[group], math.exp(point.parameters[place]))
        alpha_trace, exact_alpha = np.exp(trace[:, place]), math.exp(exact.parameters[place])
        groups[names[group]] = SemGroup(
            alpha_trace.tolist(), exact_alpha, sampler.acceptance_rate, draws, size, r_hat
        )
    gap = exact.value - point.value
    converged = gap < LARGEST_GAP and all(group.r_hat < LARGEST_R_HAT for group in groups.values())
    return replace(point, converged=converged), SemReport(seed, BURN_IN, CHAINS, gap, groups)


def _em_step(
    likelihood: IntensityLikelihood,
    parameters: Floats,
    free: Flags,
    samplers: Sequence[FrailtySampler],
    step: Callable[[Floats, Floats, Floats, float], tuple[YearlyTerm, float]],
) -> Floats:
    """The parameters after one EM step: draw frailty paths, then update each α and the regression.

    `step` turns a group's draws of log frailty, events, expected events and α into its term of the
    expected log-likelihood and a new α. One Newton step replaces the full maximisation, and
    converges as fast: Lange (1995), "A gradient algorithm locally equivalent to the EM algorithm".
    """
    expected, parameters = likelihood.expected(parameters), parameters.copy()
    terms, regression = [], free.copy()
    for group, (sampler, place) in enumerate(zip(samplers, likelihood.alphas, strict=True)):
        alpha = math.exp(parameters[place])
        paths = sampler.draw(expected[group], alpha, DRAWS).reshape(DRAWS * CHAINS, -1)
        term, alpha = step(paths, sampler.events, expected[group], alpha)
        terms.append(term)
        if free[place]:
            parameters[place], regression[place] = math.log(alpha), False
    return likelihood.maximum(parameters, regression, terms, steps=1).parameters


def _holding_yearly_totals(
    paths: Floats, events: Floats, expected: Floats, alpha: float
) -> tuple[YearlyTerm, float]:
    """One of stochastic EM's two alternating steps, for one frailty group. Returns the group's term
    of the expected log-likelihood, and its new gamma shape α, from sampled `paths` of log frailty.

    Each year's frailty × expected transitions is held as sampled, so a change in the parameters
    rescales the frailty. This sets the baselines' level such that the first year's mean frailty is
    one.
    """
    steps = yearly_steps(paths)
    ratios = np.exp(steps).mean(axis=0)
    differences = yearly_steps(np.eye(len(events))).T
    at_risk = expected > 1e-9

    def term(events: Floats, changed: Floats, alpha: float) -> tuple[float, Floats, Floats]:
        inverse = at_risk / np.where(at_risk, changed, 1)
        shift = np.where(at_risk, -np.log(np.where(at_risk, inverse * expected, 1)), 0)
        shifted = ratios * np.exp(-differences @ shift)
        value = -events @ shift - alpha * (shift[-1] + (shifted - ratios).sum())
        slope = alpha * (shifted - 1) @ differences - events
        curvature = -alpha * (differences.T * shifted) @ differences - np.diag(slope)
        hessian = np.pad(curvature * np.outer(inverse, inverse), (0, 1))
        return value, np.append(slope * inverse, 0), hessian

    low, high = ALPHA_BOUNDS
    mean = np.clip(misfit(steps).mean(), expected_misfit(high), expected_misfit(low))
    return term, brentq(lambda alpha: expected_misfit(alpha) - mean, low, high)


def _holding_standardised_frailty(
    paths: Floats, events: Floats, expected: Floats, alpha: float
) -> tuple[YearlyTerm, float]:
    """One of stochastic EM's two alternating steps, for one frailty group. Returns the group's term
    of the expected log-likelihood, and its new gamma shape α, from sampled `paths` of log frailty.

    √α × log frailty is held as sampled while α changes, since its distribution hardly depends on α.
    """
    # A third of the draws is plenty: neighbours in a chain are alike, and each trial visits all.
    standardised = math.sqrt(alpha) * paths[2::3]

    def loss(log_alpha: float) -> float:
        scaled = standardised * math.exp(-log_alpha / 2)
        density = log_joint(scaled, events, expected, math.exp(log_alpha)).mean()
        return float(len(events) * log_alpha / 2 - density)

    within = np.log(np.clip([alpha / 4, alpha * 4], *ALPHA_BOUNDS))
    best = math.exp(minimize_scalar(loss, bounds=within, options={"xatol": 1e-3}).x)
    return known_frailty(np.exp(paths * math.sqrt(alpha / best)).mean(axis=0)), best


def mixing(draws: Floats) -> tuple[float, float]:
    """The smallest effective sample size and the largest split R-hat among the quantities in MCMC
    `draws`, of shape (draws, chains, quantities).

    R-hat is from Gelman and Rubin (1992), "Inference from iterative simulation using multiple
    sequences". With many chains, the spread of their means gives the effective size directly.
    """
    halves = np.concatenate(np.split(draws, 2), axis=1)
    length, chains = halves.shape[:2]
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    total = within * (length - 1) / length + between
    return float((chains * total / between).min()), float(np.sqrt(total / within).max())
