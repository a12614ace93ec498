"""The likeliest tendency law for given common weights, by column generation.

The problem is concave, and some optimum has at most periods + tendencies + 1 joint states. So it is
solved exactly on a small pool of states, whose dual values (see `pricing`) point to better states.
For the technique, see Lübbecke and Desrosiers (2005), "Selected topics in column generation".
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from app.risk.models.coupled.fit.likelihood import Law
from app.risk.models.coupled.fit.pricing import Prices
from app.risk.numerics.arrays import Flags, Floats
from app.risk.numerics.mixture_weights import likeliest_mixture

NEGLIGIBLE = 1e-9
"""A state whose probability is below this fraction of the rarest marginal is dropped."""
MAX_LISTED_TENDENCIES = 7
"""Up to this many tendencies, all their joint states are listed and none need be searched for."""


@dataclass(frozen=True)
class PoolOptimum:
    """The likeliest tendency law on a pool of joint states, and the dual values that rate other
    states."""

    law: Law
    prices: Prices
    converged: bool


def every_state(tendencies: int) -> Flags:
    """All 2^n joint states of n binary tendencies: shape (2^n, n)."""
    return np.asarray(np.arange(2**tendencies)[:, None] >> np.arange(tendencies) & 1, dtype=bool)


def distinct(*groups: Flags) -> Flags:
    """The rows of all the given arrays of flags, without duplicates."""
    states = np.vstack(groups)
    packed = np.ascontiguousarray(np.packbits(states, axis=1))
    return states[np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]]


def anchor_states(marginals: Floats) -> Flags:
    """Joint states to keep in every pool, so that its optimisation is always feasible.

    Their mixtures can give the tendencies these `marginals`, and any near them.
    """
    size = len(marginals)
    if size <= MAX_LISTED_TENDENCIES:
        return every_state(size)
    nested = marginals >= np.append(marginals, 2.0)[:, None]
    single = np.eye(size, dtype=bool)
    return distinct(nested, single, ~single)


def solve_pool(evidence: Floats, marginals: Floats, states: Flags) -> PoolOptimum:
    """The likeliest tendency law on `states`, together with each period's own likeliest state.

    `evidence[t, k]` is what an adverse tendency k adds to period t's log-likelihood. The law makes
    each tendency adverse with its probability in `marginals`, strictly between 0 and 1.
    """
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
    """An equivalent tendency law on at most periods + tendencies + 1 states: it has the same
    marginals, and the same likelihood in each period."""
    logs = evidence @ law.adverse.T
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    likelihoods /= (likelihoods @ law.probabilities)[:, None]
    rare, rates = law.adverse == (marginals < 0.5), np.minimum(marginals, 1 - marginals)
    rows = np.vstack([likelihoods, np.ones(len(rare)), (rare / rates).T])
    # Scaled by the present probabilities, so that states to which the interior-point solver left
    # only a tiny mass are the last to be chosen.
    masses = law.probabilities * nnls(rows * law.probabilities, np.ones(len(rows)))[0]
    used = masses > 100 * NEGLIGIBLE * rates.min()
    return Law(law.adverse[used], masses[used] / masses[used].sum())


def completed(law: Law, known: Flags, marginals: Floats) -> Law:
    """Extend a law of the `known` tendencies to all, with `marginals` as the chances of being
    adverse.

    The data say nothing of the added tendencies, so any dependence fits equally well. We make them
    adverse in the states where most others are, so that missing data do not pass for
    diversification.
    """
    order = np.argsort(-law.adverse.sum(axis=1), kind="stable")
    ends = np.cumsum(law.probabilities[order])
    cuts = np.unique(np.concatenate([[0.0], ends[:-1], marginals[~known], [1.0]]))
    widths, middles = np.diff(cuts), (cuts[:-1] + cuts[1:]) / 2
    adverse = middles[:, None] < marginals
    adverse[:, known] = law.adverse[order[np.searchsorted(ends[:-1], middles)]]
    return Law(adverse[widths > 1e-14], widths[widths > 1e-14])
