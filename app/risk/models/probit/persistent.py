"""The ordered probit's likelihood when the common factor Z is a stationary AR(1).

Two periods that lie s periods apart have factors with the correlation φˢ, so the periods no longer
integrate one by one. A forward filter on a grid gives the likelihood, and a backward pass the
posterior of each Z given all periods: Kitagawa (1987), "Non-Gaussian state-space modeling of
nonstationary time series".

Each period has an even grid of its own around the mode of the whole path's posterior. The grid
spans Z's posterior, and resolves the narrower posterior of Z given its neighbours. It therefore
serves cohorts of any size, and any φ.
"""

import math

import numpy as np
from scipy.linalg import solveh_banded

from app.core.problems import InvalidInput
from app.risk.models.probit.likelihood import LOG_ROOT_TWO_PI, Posterior, ProbitLikelihood
from app.risk.numerics.arrays import Floats

REACH = 8.0
"""How far a period's grid reaches to each side, in posterior standard deviations of its Z."""
SPACING = 0.7
"""The grid's largest step, in posterior standard deviations of Z given its neighbours."""
MAX_VALUES = 60_000_000
"""The limit on grid points × (non-zero counts, or periods × parameters), which bounds memory."""


class PersistentLikelihood(ProbitLikelihood):
    """The log-likelihood of counts without covariates, at one autocorrelation of the factor."""

    def __init__(self, counts: Floats, times: Floats, persistence: float) -> None:
        """`times` are the periods' starts, counted in periods, and may have gaps. `persistence` is
        φ, the factor's correlation over one period, from 0 to below 1."""
        super().__init__(counts, np.empty((len(counts), 0)))
        # Z_t is `_carried` × Z_{t−1}, plus a normal shock with the variance `_fresh`.
        self._carried = np.append(0.0, persistence ** np.diff(times))
        self._fresh = 1 - self._carried**2

    def _quadrature(self, low: Floats, high: Floats, deviation: float) -> tuple[Floats, Floats]:
        """Each period's grid of Z, and the logarithm of its step, as (periods, nodes). The prior is
        not in these weights, since it ties the periods together."""
        if deviation == 0:
            return super()._quadrature(low, high, deviation)
        # The prior's precision matrix is tridiagonal.
        beside = -self._carried / self._fresh
        prior = 1 / self._fresh + np.append(-(self._carried * beside)[1:], 0.0)
        modes = self._modes
        for _ in range(100):
            slope, information = self._factor_derivatives(low, high, deviation, modes)
            shocks = (modes - self._carried * np.roll(modes, 1)) / self._fresh
            slope += np.roll(self._carried * shocks, -1) - shocks
            diagonal = prior + information
            step = solveh_banded(np.array([beside, diagonal]), slope)
            modes = modes + step / max(1.0, abs(deviation) * np.abs(step).max())
            if step @ slope < 1e-4:
                self._modes = modes
                break
        widths = np.sqrt(_inverse_diagonal(diagonal, beside[1:]))
        half = math.ceil(REACH / SPACING * (widths * np.sqrt(diagonal)).max())
        if (2 * half + 1) * max(len(self.counts), self.periods * self.size) > MAX_VALUES:
            raise InvalidInput(
                "The periods are too many and too thinly filled to estimate an autocorrelation. Use"
                " a longer `period`, or a `scale` with fewer ratings.",
                field="autocorrelation",
            )
        steps = REACH / half * widths[:, None]
        nodes = modes[:, None] + steps * np.arange(-half, half + 1)
        return nodes, np.broadcast_to(np.log(steps), nodes.shape)

    def _posterior(self, log_terms: Floats, nodes: Floats, scores: Floats) -> Posterior:
        if nodes.shape[1] == 1:
            return super()._posterior(log_terms, nodes, scores)
        # The joint log density of each Z and the counts up to its period.
        forward = log_terms.copy()
        forward[0] -= nodes[0] ** 2 / 2 + LOG_ROOT_TWO_PI
        for period in range(1, self.periods):
            forward[period] += self._arrivals(period, nodes, forward[period - 1])[0]
        value, last = _normalised(forward[-1])

        weights, means = np.empty_like(nodes), np.empty((self.periods, self.size))
        covariance = np.zeros((self.size, self.size))
        # At each node, its probability times the expected centred score of all later periods.
        weights[-1], later = last, np.zeros((nodes.shape[1], self.size))
        for period in reversed(range(self.periods)):
            means[period] = scores[period] @ weights[period]
            centred = scores[period].T - means[period]
            own = weights[period][:, None] * centred
            covariance += centred.T @ (own + later) + later.T @ centred
            if period:
                origins = self._arrivals(period, nodes, forward[period - 1])[1]
                weights[period - 1], later = weights[period] @ origins, origins.T @ (own + later)
        return Posterior(float(value), weights, means.sum(axis=0), covariance)

    def _arrivals(self, period: int, nodes: Floats, before: Floats) -> tuple[Floats, Floats]:
        """Carry the log density `before` from the previous period's nodes to this one's. Returns it
        there, and for each node the probabilities of the nodes that Z may have come from."""
        shocks = nodes[period][:, None] - self._carried[period] * nodes[period - 1]
        density, origins = _normalised(before - shocks**2 / (2 * self._fresh[period]))
        return density - math.log(self._fresh[period]) / 2 - LOG_ROOT_TWO_PI, origins


def _normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Along the last axis: ln Σ exp(logs), and each term's share of that sum."""
    top = logs.max(axis=-1, keepdims=True)
    terms = np.exp(logs - top)
    total = terms.sum(axis=-1, keepdims=True)
    return (top + np.log(total))[..., 0], terms / total


def _inverse_diagonal(diagonal: Floats, beside: Floats) -> Floats:
    """The diagonal of the inverse of a symmetric, positive definite tridiagonal matrix."""
    down, up = diagonal.copy(), diagonal.copy()
    for index in range(1, len(diagonal)):
        down[index] -= beside[index - 1] ** 2 / down[index - 1]
        up[-1 - index] -= beside[-index] ** 2 / up[-index]
    return 1 / (down + up - diagonal)
