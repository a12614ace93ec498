"""Dynamic gamma frailty, and its posterior given yearly counts of rating transitions.

The frailty γ is an unobserved multiplier of transition intensities. From γ₀ = 1, it is multiplied
each year by a gamma variable with shape and rate α. Given γ, a year with N transitions (`events`),
where E were `expected` without frailty, has the likelihood γ^N exp(−γE). All work is on log γ,
whose posterior is log-concave and Markov.
"""

import math
import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline
from scipy.special import digamma, ndtri, polygamma

from app.risk.numerics.arrays import Floats, kernel
from app.risk.numerics.newton import NewtonPoint, NewtonSettings, maximise
from app.risk.numerics.quadrature import normal_grid

ALPHA_BOUNDS = (1.0, 1e5)
"""The range in which a fit seeks α, the shape of the frailty's yearly gamma multiplier. Below 1
that multiplier's mode is zero; at the upper end the frailty is practically constant."""

MAX_YEARS = 120
"""The longest rating history that can be fitted. The frailty filter's cost grows with the square of
the years."""

GRID_REACH = 7.5
"""How far each year's grid for log frailty extends from the mode, in standard deviations."""
GRID_STEP = 0.75
"""The grid's spacing, in standard deviations of a year's log frailty given the other years'."""
WIDEST_STEP = 0.3
"""The largest spacing of the grid on which a year's log frailty is integrated out. It keeps the
integration error near 1e-9 per year.
"""
LEFT_TAIL = 24.0
"""The grid for a year's log frailty has an extra length below the mode, where the density falls
slowly. That length is this × the smaller of the posterior variance and 1 / α, the gamma variance.
"""
NEGLIGIBLE_LOG = -45.0

MODE_SEARCH = NewtonSettings(tolerance=1e-6, max_steps=200, max_trials=100, accepts=operator.ge)


def misfit(steps: Floats) -> Floats:
    """exp(d) − 1 − d for each yearly change d in log frailty.

    The log density of such a change is `log_normaliser(α)` − α × this.
    """
    return np.expm1(steps) - steps


def log_normaliser(alpha: float) -> float:
    """The log normalising constant of the density of ln G, where G is gamma with shape and rate
    `alpha`, and the density is written as a constant × exp(−α (G − 1 − ln G))."""
    return alpha * (math.log(alpha) - 1) - math.lgamma(alpha)


def expected_misfit(alpha: float) -> float:
    """The mean of G − 1 − ln G (see `misfit`), where G is gamma with shape and rate `alpha`.

    It is also the derivative of `log_normaliser`.
    """
    return math.log(alpha) - float(digamma(alpha))


def yearly_steps(paths: Floats) -> Floats:
    """The year-on-year changes of log frailty along the last axis, starting from zero."""
    steps = paths.copy()
    steps[..., 1:] -= paths[..., :-1]
    return steps


def log_joint(paths: Floats, events: Floats, expected: Floats, alpha: float) -> Floats:
    """The joint log density of paths of log frailty, shape (..., years), and the yearly `events`.

    `expected` holds each year's expected events at a frailty of 1. Factors that depend on neither
    the frailty nor `alpha` are left out.
    """
    prior = len(events) * log_normaliser(alpha) - alpha * misfit(yearly_steps(paths)).sum(axis=-1)
    return prior + paths @ events - np.exp(paths) @ expected


def laplace(events: Floats, expected: Floats, alpha: float) -> tuple[Floats, Floats]:
    """The Laplace approximation to the posterior of the yearly log frailties: its mode, shape
    (years,), and its precision matrix there."""
    years = len(events)
    differences = np.eye(years) - np.eye(years, k=-1)

    def evaluate(path: Floats) -> NewtonPoint:
        steps, fitted = yearly_steps(path), expected * np.exp(path)
        slope = events - fitted - alpha * np.expm1(steps) @ differences
        precision = np.diag(fitted) + alpha * (differences.T * np.exp(steps)) @ differences
        return NewtonPoint(path, float(log_joint(path, events, expected, alpha)), slope, -precision)

    result = maximise(evaluate, np.zeros(years), MODE_SEARCH)
    return result.point.parameters + result.remaining_step, -result.point.hessian


@dataclass(frozen=True)
class FrailtyMarginal:
    """The distribution of one year's log frailty, as a table of quantiles: `values[i]` is the
    quantile at the probability Φ(`scores[i]`)."""

    scores: Floats
    values: Floats

    def log_frailty(self, scores: Floats) -> Floats:
        """The quantiles of log frailty at the probabilities Φ(scores).

        Standard normal draws therefore give draws of log frailty.
        """
        return np.interp(scores, self.scores, self.values)

    @property
    def mean(self) -> float:
        """The mean of the frailty, not of its logarithm."""
        grid = normal_grid(1, spacing=0.1, limit=1000)
        assert grid is not None
        scores, weights, _ = grid
        return float(weights @ np.exp(self.log_frailty(scores[:, 0])))


class FrailtyPosterior:
    """The posterior of a group's yearly frailties γ, given each year's observed `events` N and the
    number `expected` at γ = 1, E. A forward filter computes it on one grid of log γ per year."""

    def __init__(self, events: Floats, expected: Floats, alpha: float) -> None:
        self.alpha = alpha
        self.grids = _grids(*laplace(events, expected, alpha), alpha)
        self.log_likelihood = len(events) * log_normaliser(alpha)
        """The counts' log-likelihood with the frailty integrated out, ln E[Π γ^N exp(−γE)]."""
        self._misfits: list[Floats] = []
        self._origins: list[Floats] = []
        """For each year, the probability of each grid value of last year's log frailty, given this
        year's value and the earlier transition counts. Shape (last year's grid, this year's grid).
        """
        previous, log_filtered = np.zeros(1), np.zeros(1)
        for grid, count, mean in zip(self.grids, events, expected, strict=True):
            origins, misfits, log_predicted = _step_back(previous, log_filtered, grid, alpha)
            log_filtered = log_predicted + count * grid - mean * np.exp(grid)
            log_evidence = np.logaddexp.reduce(log_filtered)
            log_filtered -= log_evidence
            self.log_likelihood += float(log_evidence) + math.log(grid[1] - grid[0])
            self._misfits.append(misfits)
            self._origins.append(origins)
            previous = grid
        self._last_weights = np.exp(log_filtered)

    @cached_property
    def weights(self) -> list[Floats]:
        """For each year, the posterior probabilities of its grid's nodes, given all years'
        counts."""
        weights = [self._last_weights]
        for origins in self._origins[:0:-1]:
            weights.append(origins @ weights[-1])
        return weights[::-1]

    @cached_property
    def means(self) -> Floats:
        """The frailty's posterior mean in each year, given all years' counts."""
        return np.array([w @ np.exp(x) for w, x in zip(self.weights, self.grids, strict=True)])

    def marginal(self, year: int) -> FrailtyMarginal:
        """The posterior of log frailty in one year, counted from 0, given all years' counts."""
        kept = self.weights[year] > 1e-200
        grid = self.grids[year][kept]
        fine = np.linspace(grid[0], grid[-1], 32 * len(grid))
        density = np.exp(CubicSpline(grid, np.log(self.weights[year][kept]))(fine))
        below = cumulative_simpson(density, initial=0)
        above = cumulative_simpson(density[::-1], initial=0)[::-1]
        # Each tail is summed from its own end, so that neither is lost to rounding.
        scores = np.where(below < above, ndtri(below / below[-1]), -ndtri(above / above[0]))
        return FrailtyMarginal(scores[np.isfinite(scores)], fine[np.isfinite(scores)])

    def derivatives(self) -> tuple[Floats, Floats]:
        """The log-likelihood's gradient and Hessian with respect to each year's expected events,
        and then log α.

        They are posterior moments of the derivatives of `log_joint`, in which only each γ and the
        summed `misfit` are random: Louis (1982), "Finding the observed information matrix when
        using the EM algorithm".
        """
        years, alpha = len(self.grids), self.alpha
        mean_misfit, covariance = self._moments()
        by_alpha = alpha * (years * expected_misfit(alpha) - mean_misfit)
        scale = np.append(np.ones(years), alpha)
        hessian = covariance * np.outer(scale, scale)
        hessian[-1, -1] += by_alpha + years * alpha * (1 - alpha * polygamma(1, alpha))
        return np.append(-self.means, by_alpha), hessian

    def _moments(self) -> tuple[float, Floats]:
        """The posterior moments that the likelihood's derivatives need.

        With d a year's change in log frailty, let S be the sum over years of exp(d) − 1 − d.
        Returns the mean of S, and the covariance matrix of the vector (each year's frailty, S).
        """
        years = len(self.grids)
        covariance = np.zeros((years + 1, years + 1))
        # Rows are E[a centred quantity so far | this year's node]. Each covariance is entered on
        # one side of the diagonal, and each variance by half.
        known = np.zeros((years + 1, 1))
        mean_misfit = 0.0
        for year, (origins, weights) in enumerate(zip(self._origins, self.weights, strict=True)):
            weighted = origins * self._misfits[year]
            by_node = weighted.sum(axis=0)
            mean = by_node @ weights
            square = np.einsum("ij,ij->j", weighted, self._misfits[year]) @ weights
            mean_misfit += mean
            covariance[:, -1] += known @ (weighted @ weights)
            covariance[-1, -1] += (square - mean**2) / 2
            known = known @ origins
            known[-1] += by_node - mean
            known[year] = np.exp(self.grids[year]) - self.means[year]
            covariance[:, year] += known @ (weights * known[year])
            covariance[year, year] /= 2
        return mean_misfit, covariance + covariance.T


def _grids(mode: Floats, precision: Floats, alpha: float) -> list[Floats]:
    """An evenly spaced grid of log frailty for each year, from the posterior's mode and precision.

    A grid must span the year's marginal standard deviation and resolve its standard deviation given
    the neighbouring years, which is far smaller when α is large or events are few. It extends
    further to the left, where the tail is only exponential.
    """
    deviations = np.sqrt(np.diag(np.linalg.inv(precision)))
    steps = np.minimum(GRID_STEP / np.sqrt(np.diag(precision)), WIDEST_STEP)
    right = GRID_REACH * deviations
    left = right + LEFT_TAIL * np.minimum(deviations**2, 1 / alpha)
    return [
        centre + step * np.arange(-math.ceil(below / step), math.ceil(above / step) + 1)
        for centre, step, below, above in zip(mode, steps, left, right, strict=True)
    ]


@kernel
def _step_back(
    previous: Floats, log_filtered: Floats, grid: Floats, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """One prediction step of the frailty filter, from last year's grid `previous` to this year's.

    Returns P(last year's node | this year's node) and the `misfit` of each pair, both of shape
    (last year's nodes, this year's), and the unnormalised log predictive density on `grid`. Pairs
    too far apart to matter get probability zero without computing an exponential.
    """
    origins, misfits = np.zeros((len(grid), len(previous))), np.empty((len(grid), len(previous)))
    log_predicted, shrunk = np.empty(len(grid)), np.exp(-previous)
    for this in range(len(grid)):
        grown, top, total = math.exp(grid[this]), -math.inf, 0.0
        for last in range(len(previous)):
            misfits[this, last] = grown * shrunk[last] - 1 - (grid[this] - previous[last])
            top = max(top, log_filtered[last] - alpha * misfits[this, last])
        for last in range(len(previous)):
            below_top = log_filtered[last] - alpha * misfits[this, last] - top
            if below_top > NEGLIGIBLE_LOG:
                origins[this, last] = math.exp(below_top)
                total += origins[this, last]
        for last in range(len(previous)):
            origins[this, last] *= 1 / total
        log_predicted[this] = top + math.log(total)
    return origins.T, misfits.T, log_predicted
