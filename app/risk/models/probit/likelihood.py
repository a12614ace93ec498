"""The likelihood of cohort counts under an ordered probit with a common factor.

In period t an obligor rated i ends in grade j or better with probability Φ(x_ij − m_t·β_i − σ Z_t),
where x are the thresholds, m_t the covariates, β the slopes and Z_t a standard normal factor. The
parameters form one vector: the thresholds between the grades that each rating was seen to reach,
then the slopes rating by rating, then σ.

Z_t is integrated out by Gauss-Hermite nodes around its posterior mode: Liu and Pierce (1994), "A
note on Gauss-Hermite quadrature". The gradient is the posterior mean of the score given Z. The
Hessian follows Louis (1982), "Finding the observed information matrix when using the EM algorithm".
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, roots_hermitenorm

from app.risk.models.probit.grades import log_interval, thresholds_of
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.newton import NewtonPoint

HERMITE_RULES = [
    (widest, *roots_hermitenorm(nodes)) for widest, nodes in ((0.04, 5), (0.12, 9), (np.inf, 25))
]
"""Gauss-Hermite rules as (the largest posterior standard deviation of σZ served, nodes, weights). A
narrow posterior is nearly normal, and so needs few nodes."""
LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
FAR = 1e3
"""Stands for an infinite threshold, so that no product is 0 × ∞."""
QUADRATURE_REACH = 5.0
"""The largest factor loading σ at which the Gauss-Hermite quadrature is still accurate."""


@dataclass(frozen=True)
class ProbitPoint(NewtonPoint):
    """The probit log-likelihood and its derivatives at some parameters, with the posterior of the
    common factor Z under those parameters."""

    factor_mean: Floats
    """The posterior mean of Z in each period, given the counts."""
    factor_variance: Floats
    """The posterior variance of Z in each period, given the counts."""


@dataclass(frozen=True)
class Posterior:
    """What integrating the factor Z out gives. The score is the log-likelihood's gradient given Z
    in every period."""

    log_likelihood: float
    weights: Floats
    """The posterior probability of each node of Z, shape (periods, nodes)."""
    score_mean: Floats
    score_covariance: Floats


@dataclass(frozen=True)
class _CellTerms:
    """Each count's log-likelihood n ln(Φ(high) − Φ(low)), and its first and second derivatives with
    respect to the two bounds. Arrays have shape (non-zero counts, quadrature nodes)."""

    value: Floats
    by_low: Floats
    by_high: Floats
    by_low_low: Floats
    by_high_high: Floats
    by_low_high: Floats

    @classmethod
    def at(cls, counts: Floats, low: Floats, high: Floats) -> "_CellTerms":
        log_probability = log_interval(low, high)
        lower, upper = (
            np.exp(-(bound**2) / 2 - LOG_ROOT_TWO_PI - log_probability) for bound in (low, high)
        )
        return cls(
            counts * log_probability,
            -counts * lower,
            counts * upper,
            counts * lower * (low - lower),
            -counts * upper * (high + upper),
            counts * lower * upper,
        )


class ProbitLikelihood:
    """The ordered probit's log-likelihood for one set of transition counts and covariates."""

    def __init__(self, counts: Floats, covariates: Floats) -> None:
        """`counts` has shape (periods, M ratings, M + 1 grades), and `covariates` has shape
        (periods, covariates)."""
        self.periods, self.ratings, _ = counts.shape
        self.pooled = counts.sum(axis=0)
        seen = self.pooled > 0
        cuts = np.maximum(seen.sum(axis=1) - 1, 0)
        self.threshold_count = int(cuts.sum())
        self.size = self.threshold_count + self.ratings * covariates.shape[1] + 1
        rank = np.cumsum(seen, axis=1) - 1
        # Each grade's upper threshold, as an index into the parameters: -1 for −∞, -2 for +∞.
        self.top = np.where(rank < cuts[:, None], rank + (np.cumsum(cuts) - cuts)[:, None], -2)
        self.top[rank < 0] = -1
        never_held = np.flatnonzero(~seen.any(axis=1))
        self.top[never_held] = np.where(np.arange(self.ratings + 1) < never_held[:, None], -1, -2)

        self._owner = np.repeat(np.arange(self.ratings), cuts)

        # One entry for each non-zero count, and sparse matrices that sum such entries.
        self.covariates = covariates
        self.period, self.rating, grade = np.nonzero(counts)
        self.counts = counts[self.period, self.rating, grade][:, None]
        self.low = np.where(grade > 0, self.top[self.rating, grade - 1], -1)
        self.high = self.top[self.rating, grade]
        self.by_period = self._summing(np.zeros_like(grade), 1)
        self._by_rating = self._summing(self.rating, self.ratings)
        self._by_low = self._summing(self.low, self.threshold_count)
        self._by_high = self._summing(self.high, self.threshold_count)
        self._modes = np.zeros(self.periods)

    @property
    def slope_positions(self) -> Ints:
        """The index of each slope in the parameter vector, shape (ratings, covariates)."""
        return np.arange(self.threshold_count, self.size - 1).reshape(self.ratings, -1)

    def pack(self, thresholds: Floats, slopes: Floats, deviation: float) -> Floats:
        """Flatten the parameters into one vector: `thresholds` (ratings, ratings), `slopes`
        (ratings, covariates), and the common factor's loading `deviation`.
        """
        parameters = np.zeros(self.size)
        finite = self.top[:, :-1] >= 0
        parameters[self.top[:, :-1][finite]] = thresholds[finite]
        parameters[self.slope_positions], parameters[-1] = slopes, deviation
        return parameters

    def thresholds(self, parameters: Floats) -> Floats:
        """The thresholds in a parameter vector, shape (M, M) for M ratings.

        They are infinite beyond the grades that a rating was seen to reach. A rating without
        observations gets thresholds that keep its obligors where they are.
        """
        return np.append(parameters, [np.inf, -np.inf])[self.top[:, :-1]]

    def start(self) -> Floats:
        """Starting parameters: thresholds from the pooled frequencies, with zero slopes and σ."""
        frequencies = self.pooled / np.maximum(self.pooled.sum(axis=1, keepdims=True), 1e-300)
        return self.pack(thresholds_of(frequencies), np.zeros(self.slope_positions.shape), 0.0)

    def evaluate(self, parameters: Floats) -> ProbitPoint | None:
        """The log-likelihood and its derivatives at `parameters`; None if the thresholds are out of
        order or σ is too large for the quadrature."""
        deviation = float(parameters[-1])
        explained = self.covariates @ parameters[self.slope_positions].T
        bounds = np.append(parameters, [FAR, -FAR])[[self.low, self.high]]
        low, high = (bounds - explained[self.period, self.rating])[..., None]
        if not (low < high).all() or abs(deviation) > QUADRATURE_REACH:
            return None
        nodes, log_weights = self._quadrature(low, high, deviation)
        shifts = deviation * nodes[self.period]
        terms = _CellTerms.at(self.counts, low - shifts, high - shifts)
        log_terms = self.by_period @ terms.value + log_weights
        posterior = self._posterior(log_terms, nodes, self._scores(terms, nodes))
        hessian = self._mean_curvature(terms, nodes, posterior.weights) + posterior.score_covariance
        mean = (posterior.weights * nodes).sum(axis=1)
        variance = (posterior.weights * (nodes - mean[:, None]) ** 2).sum(axis=1)
        return ProbitPoint(
            parameters,
            posterior.log_likelihood,
            posterior.score_mean,
            hessian,
            mean,
            variance if deviation else np.ones(self.periods),
        )

    def _posterior(self, log_terms: Floats, nodes: Floats, scores: Floats) -> Posterior:
        """Integrate Z out, period by period. `log_terms` has each period's log-likelihood at each
        of its `nodes`, plus the node's log weight."""
        by_period = logsumexp(log_terms, axis=1, keepdims=True)
        weights = np.exp(log_terms - by_period)
        means = np.einsum("tq,tpq->tp", weights, scores)
        spread = (scores - means[..., None]) * np.sqrt(weights)[:, None]
        spread = spread.swapaxes(1, 2).reshape(-1, self.size)
        return Posterior(float(by_period.sum()), weights, means.sum(axis=0), spread.T @ spread)

    def _factor_derivatives(
        self, low: Floats, high: Floats, deviation: float, factor: Floats
    ) -> tuple[Floats, Floats]:
        """The slope in Z of each period's log-likelihood at `factor`, and minus its curvature."""
        shifts = deviation * factor[self.period, None]
        terms = _CellTerms.at(self.counts, low - shifts, high - shifts)
        slope = -deviation * (self.by_period @ (terms.by_low + terms.by_high))[:, 0]
        bend = terms.by_low_low + terms.by_high_high + 2 * terms.by_low_high
        return slope, np.maximum(-(deviation**2) * (self.by_period @ bend)[:, 0], 0)

    def _quadrature(self, low: Floats, high: Floats, deviation: float) -> tuple[Floats, Floats]:
        """Quadrature nodes for the factor Z, centred on each period's posterior mode, and their log
        weights under Z's standard normal prior. Both have shape (periods, nodes)."""
        if deviation == 0:
            return np.zeros((self.periods, 1)), np.zeros((self.periods, 1))
        modes = self._modes
        for _ in range(100):
            slope, information = self._factor_derivatives(low, high, deviation, modes)
            slope, precision = slope - modes, 1 + information
            modes = modes + np.clip(slope / precision, -1 / abs(deviation), 1 / abs(deviation))
            if (slope**2 / precision).max() < 1e-4:
                self._modes = modes
                break
        widths = precision[:, None] ** -0.5
        blur = abs(deviation) * widths.max()
        _, points, weights = next(rule for rule in HERMITE_RULES if blur <= rule[0])
        nodes = modes[:, None] + widths * points
        return nodes, np.log(weights * widths) + (points**2 - nodes**2) / 2 - LOG_ROOT_TWO_PI

    def _scores(self, terms: _CellTerms, nodes: Floats) -> Floats:
        """The gradient of each period's log-likelihood given the factor Z at each quadrature node,
        shape (periods, parameters, nodes)."""
        by_shift = -self._per_rating(terms.by_low + terms.by_high)
        by_slope = by_shift[:, :, None] * self.covariates[:, None, :, None]
        parts = (
            self._per_threshold(terms.by_low, terms.by_high),
            by_slope.reshape(self.periods, -1, nodes.shape[1]),
            by_shift.sum(axis=1, keepdims=True) * nodes[:, None],
        )
        return np.concatenate(parts, axis=1)

    def _mean_curvature(self, terms: _CellTerms, nodes: Floats, posterior: Floats) -> Floats:
        """The log-likelihood's Hessian given the factor Z, averaged over Z's posterior."""
        low_low, high_high, low_high = (
            posterior[self.period] * bend
            for bend in (terms.by_low_low, terms.by_high_high, terms.by_low_high)
        )
        # Half of the Hessian, with two spare rows and columns for the infinite thresholds.
        half = np.zeros((self.size + 2, self.size + 2))
        np.add.at(half, (self.low, self.low), low_low.sum(axis=1) / 2)
        np.add.at(half, (self.high, self.high), high_high.sum(axis=1) / 2)
        np.add.at(half, (self.low, self.high), low_high.sum(axis=1))
        half = half[:-2, :-2]

        cuts, slopes, m = np.arange(self.threshold_count), self.slope_positions, self.covariates
        mixed = -self._per_threshold(low_low + low_high, high_high + low_high)
        half[cuts[:, None], slopes[self._owner]] = mixed.sum(axis=2).T @ m
        half[cuts, -1] = np.einsum("txq,tq->x", mixed, nodes)
        bend = self._per_rating(low_low + high_high + 2 * low_high)
        half[slopes[:, :, None], slopes[:, None]] = (
            np.einsum("ti,tk,tl->ikl", bend.sum(2), m, m) / 2
        )
        half[slopes, -1] = np.einsum("tiq,tq->it", bend, nodes) @ m
        half[-1, -1] = np.einsum("tiq,tq->", bend, nodes**2) / 2
        return half + half.T

    def _per_rating(self, entries: Floats) -> Floats:
        return (self._by_rating @ entries).reshape(self.periods, self.ratings, -1)

    def _per_threshold(self, at_low: Floats, at_high: Floats) -> Floats:
        sums = self._by_low @ at_low + self._by_high @ at_high
        return sums.reshape(self.periods, self.threshold_count, at_low.shape[1])

    def _summing(self, group: Ints, groups: int) -> sparse.csr_array:
        """A sparse matrix that sums one value per non-zero count into one per (period, group).

        `group` gives each count's group; a count whose group is negative is left out.
        """
        cells = np.flatnonzero(group >= 0)
        places = (self.period[cells] * groups + group[cells], cells)
        return sparse.csr_array((np.ones(len(cells)), places), (self.periods * groups, len(group)))
