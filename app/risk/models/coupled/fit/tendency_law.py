"""The likeliest tendency law for given weights, over states generated on demand.

The problem is concave, and some optimum has at most periods + tendencies + 1 states. So a small
pool of states is solved exactly, its prices point to better states, and unused ones are dropped.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from app.risk.models.coupled.fit.likelihood import Law
from app.risk.models.coupled.fit.pricing import Prices
from app.risk.numerics.arrays import Flags, Floats
from app.risk.numerics.mixture_weights import likeliest_mixture

NEGLIGIBLE = 1e-9
MAX_LISTED_TENDENCIES = 7
"""Up to here the pool simply holds every state."""


@dataclass(frozen=True)
class PoolOptimum:
    law: Law
    prices: Prices
    converged: bool


def every_state(tendencies: int) -> Flags:
    return np.asarray(np.arange(2**tendencies)[:, None] >> np.arange(tendencies) & 1, dtype=bool)


def distinct(*groups: Flags) -> Flags:
    states = np.vstack(groups)
    packed = np.ascontiguousarray(np.packbits(states, axis=1))
    return states[np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]]


def anchor_states(marginals: Floats) -> Flags:
    """States whose mixtures reach the marginals and all near them, so a pool is always feasible."""
    size = len(marginals)
    if size <= MAX_LISTED_TENDENCIES:
        return every_state(size)
    nested = marginals >= np.append(marginals, 2.0)[:, None]
    single = np.eye(size, dtype=bool)
    return distinct(nested, single, ~single)


def solve_pool(evidence: Floats, marginals: Floats, states: Flags) -> PoolOptimum:
    """The optimum over `states` and each period's own likeliest state. Marginals lie in (0, 1)."""
    pool = distinct(states, evidence > 0)
    ceiling = np.maximum(evidence, 0).sum(axis=1)
    # The floor keeps denormal numbers, which are slow, out of the products.
    likelihoods = np.exp(np.maximum(evidence @ pool.T - ceiling[:, None], -100))
    constraints = np.vstack([np.ones(len(pool)), pool.T])
    mixture = likeliest_mixture(likelihoods, constraints, np.append(1.0, marginals))
    threshold, cost = mixture.constraint_prices[0], mixture.constraint_prices[1:]
    prices = Prices(np.log(mixture.observation_prices) - ceiling, evidence, cost, threshold)
    used = mixture.weights > NEGLIGIBLE * np.minimum(marginals, 1 - marginals).min()
    return PoolOptimum(Law(pool[used], mixture.weights[used]), prices, mixture.converged)


def thinned(law: Law, evidence: Floats, marginals: Floats) -> Law:
    """A law with the same marginals and likelihood on at most periods + tendencies + 1 states."""
    logs = evidence @ law.adverse.T
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    likelihoods /= (likelihoods @ law.probabilities)[:, None]
    rare, rates = law.adverse == (marginals < 0.5), np.minimum(marginals, 1 - marginals)
    rows = np.vstack([likelihoods, np.ones(len(rare)), (rare / rates).T])
    # Scaled by the present masses, so that the remnants of the barrier are the last to be chosen.
    masses = law.probabilities * nnls(rows * law.probabilities, np.ones(len(rows)))[0]
    used = masses > 100 * NEGLIGIBLE * rates.min()
    return Law(law.adverse[used], masses[used] / masses[used].sum())


def completed(law: Law, known: Flags, marginals: Floats) -> Law:
    """Add the tendencies on which the data are silent, adverse where most others are.

    Any placement fits equally well; this one does not pass ignorance off as diversification.
    """
    order = np.argsort(-law.adverse.sum(axis=1), kind="stable")
    ends = np.cumsum(law.probabilities[order])
    cuts = np.unique(np.concatenate([[0.0], ends[:-1], marginals[~known], [1.0]]))
    widths, middles = np.diff(cuts), (cuts[:-1] + cuts[1:]) / 2
    adverse = middles[:, None] < marginals
    adverse[:, known] = law.adverse[order[np.searchsorted(ends[:-1], middles)]]
    return Law(adverse[widths > 1e-14], widths[widths > 1e-14])
