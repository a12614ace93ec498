"""Fitting the joint distribution of the tendencies, with the model's other parameters fixed.

A tendency is a rating's hidden good/bad state in a period. The fit gives a probability to each
good/bad combination across ratings, but n tendencies have 2^n combinations, and the best fit needs
at most periods + n + 1 of them. So the likelihood is maximised over a short list of candidates (the
pool), and `pricing` searches for combinations worth adding to that list.

This is column generation: Lübbecke and Desrosiers (2005), "Selected topics in column generation".
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from app.risk.models.coupled.fit.likelihood import Law
from app.risk.models.coupled.fit.pricing import Prices
from app.risk.numerics.arrays import Flags, Floats
from app.risk.numerics.mixture_weights import likeliest_mixture

NEGLIGIBLE = 1e-9
"""A fit drops a combination of the ratings' hidden good/bad states if its probability is below this
fraction of the probability of the rarest single state, good or bad.
"""
MAX_LISTED_TENDENCIES = 7
"""With up to this many tendencies (the ratings' hidden good/bad states), a fit considers all 2^n
good/bad combinations at once. With more, it searches for the useful ones.
"""


@dataclass(frozen=True)
class PoolOptimum:
    """The best-fitting probabilities for a list of candidate combinations of the ratings' hidden
    good/bad states. `prices` tells whether a combination outside the list would improve the fit.
    """

    law: Law
    prices: Prices
    converged: bool


def every_state(tendencies: int) -> Flags:
    """All 2^n good/bad combinations of n tendencies (the ratings' hidden states): shape (2^n,
    n)."""
    return np.asarray(np.arange(2**tendencies)[:, None] >> np.arange(tendencies) & 1, dtype=bool)


def distinct(*groups: Flags) -> Flags:
    """The rows of all the given arrays of flags, without duplicates."""
    states = np.vstack(groups)
    packed = np.ascontiguousarray(np.packbits(states, axis=1))
    return states[np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]]


def anchor_states(marginals: Floats) -> Flags:
    """The combinations of the ratings' hidden good/bad states that a fit always keeps as
    candidates.

    `marginals` holds each rating's required probability of being bad. Some distribution on these
    combinations always meets that requirement, so the fit stays feasible.
    """
    size = len(marginals)
    if size <= MAX_LISTED_TENDENCIES:
        return every_state(size)
    nested = marginals >= np.append(marginals, 2.0)[:, None]
    single = np.eye(size, dtype=bool)
    return distinct(nested, single, ~single)


def solve_pool(evidence: Floats, marginals: Floats, states: Flags) -> PoolOptimum:
    """Find the maximum likelihood probabilities of candidate combinations of the tendencies (the
    ratings' hidden good/bad states).

    The candidates are the rows of `states`, plus the combination that best explains each period.
    `evidence[t, k]` is what period t's log-likelihood gains if tendency k is bad. Tendency k is
    constrained to be bad with the probability `marginals[k]`, strictly between 0 and 1.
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
    """Reduce a distribution of the tendencies (the ratings' hidden good/bad states) to at most
    periods + tendencies + 1 combinations. Each period's likelihood, and each tendency's probability
    of being bad, stay the same.
    """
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
    """Extend a joint distribution of the `known` tendencies (the ratings' hidden good/bad states)
    to all tendencies. `marginals` holds each tendency's probability of being bad.

    The data say nothing of the added tendencies, so any dependence fits equally well. We make them
    bad when most others are, so that missing data do not pass for diversification.
    """
    order = np.argsort(-law.adverse.sum(axis=1), kind="stable")
    ends = np.cumsum(law.probabilities[order])
    cuts = np.unique(np.concatenate([[0.0], ends[:-1], marginals[~known], [1.0]]))
    widths, middles = np.diff(cuts), (cuts[:-1] + cuts[1:]) / 2
    adverse = middles[:, None] < marginals
    adverse[:, known] = law.adverse[order[np.searchsorted(ends[:-1], middles)]]
    return Law(adverse[widths > 1e-14], widths[widths > 1e-14])
