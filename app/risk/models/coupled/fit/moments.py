"""The method of moments: a coupled model's dependence from the correlations of rating moves.

See section 3 of Boreiko, Kaniovski and Pflug (n.d.), "Dependent credit rating transitions and
empirical estimates for event correlations". Two obligors' moves i → j and I → J have the
correlation

    ρ = c(i, I) · d(i → j; I → J) · q · q',

where c is the correlation of the two ratings' hidden good/bad states (tendencies), d follows from
the transition matrix, and q and q' are the probabilities that the obligors follow those states
(common weights). So v = ρ / d does not depend on the destinations. The paper allows any average
over destinations and ratings; we take the one that least squares gives.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import nnls

from app.core.choices import Choice
from app.risk.history.estimators.correlations import event_correlations
from app.risk.models.coupled.fit.likelihood import MAX_WEIGHT, CoupledEstimate, Law
from app.risk.models.coupled.fit.tendency_law import completed, every_state
from app.risk.models.coupled.parameters import steady_probability
from app.risk.models.coupled.tendency import CONSTANT, law_from_correlation
from app.risk.numerics.arrays import Flags, Floats


class Moves(Choice):
    """Which rating moves the method of moments uses when it measures the correlation between two
    obligors' moves: all changes of rating, or defaults only.
    """

    ALL = "all"
    DEFAULTS = "defaults"


@dataclass(frozen=True)
class Moments:
    """The method of moments' raw estimates for a coupled model, before repair. The probabilities in
    `weights` may lie outside 0 to 1, and the correlations may be unattainable.
    """

    weights: Floats
    """The estimated probability that an obligor follows its rating's hidden good/bad state, of
    shape (sectors, ratings). NaN where no observed correlation of moves bears on it.
    """
    correlation: Floats
    """The correlations between the ratings' hidden good/bad states, of shape (ratings, ratings).
    NaN for a rating whose obligors show no positive dependence.
    """


def loadings(matrix: Floats) -> Floats:
    """For each move i → j, the correlation between making that move and rating i's hidden state
    being good, for an obligor that always follows that state. Same shape as `matrix`.

    The product of two moves' values is the factor d(i → j; I → J) of Boreiko, Kaniovski and Pflug.
    """
    steady = steady_probability(matrix)[:, None]
    is_downgrade = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = np.where(is_downgrade, steady / (1 - steady), (1 - steady) / steady)
        sizes = np.sqrt(odds * matrix / (1 - matrix))
    return np.where(is_downgrade, -1, 1) * np.nan_to_num(sizes, posinf=0.0)


def scaled_correlations(counts: Floats, matrix: Floats, moves: Moves, self_pairs: bool) -> Floats:
    """The observed correlation ρ between two obligors' moves, divided by the factor d that depends
    only on the transition matrix. The ratio ρ / d is fitted over all destinations by least squares.

    There is one value for each pair of (sector, rating) groups: shape (sectors, ratings, sectors,
    ratings), with NaN where no correlation is defined.
    """
    sectors, ratings = counts.shape[1:3]
    origin, destination = np.indices(matrix.shape)
    loads = loadings(matrix) * (origin != destination)
    used = range(ratings + 1) if moves == Moves.ALL else [ratings]
    sums, squares = np.zeros((2, sectors, ratings, sectors, ratings))
    for first, second in product(used, repeat=2):
        observed = event_correlations(
            counts, destination == first, destination == second, self_pairs=self_pairs
        )
        factor = loads[:, first, None, None] * loads[:, second] * ~np.isnan(observed)
        sums += factor * np.nan_to_num(observed)
        squares += factor**2
    return sums / np.where(squares > 0, squares, np.nan)


def solve_moments(scaled: Floats) -> Moments:
    """From `scaled_correlations`, solve for the correlations of the ratings' hidden good/bad
    states, and the probabilities q that obligors follow those states.

    These are equations (4) to (8) of Boreiko, Kaniovski and Pflug. Their (8) is misprinted, and
    should read q = v^k(i; I) · √v(i; i) / v(i; I).
    """
    by_sector = np.nansum(scaled, axis=2)
    by_rating = by_sector.sum(axis=0)
    totals = np.sqrt(np.where(np.diag(by_rating) > 0, np.diag(by_rating), np.nan))
    correlation = by_rating / np.outer(totals, totals)
    # Each rating I gives v^k(i; I) / q_I = c(i, I) · q, a regression through the origin.
    fitted = np.nansum(by_sector / totals * correlation, axis=2)
    weights = fitted / np.maximum(np.nansum(correlation**2, axis=1), 1)
    return Moments(np.where(np.isnan(scaled).all(axis=(2, 3)), np.nan, weights), correlation)


def within_range(moments: Moments, matrix: Floats) -> CoupledEstimate:
    """Repair the method of moments' raw estimates. Probabilities are clipped to between 0 and 1,
    and the ratings' hidden good/bad states get a distribution with the nearest attainable
    correlations.
    """
    weights = moments.weights.ravel()
    adverse = 1 - steady_probability(matrix)
    varies: Flags = np.minimum(adverse, 1 - adverse) > CONSTANT
    known = varies & ~np.isnan(np.diag(moments.correlation))
    law = _nearest_law(np.clip(moments.correlation[np.ix_(known, known)], -1, 1), adverse[known])
    return CoupledEstimate(
        np.clip(np.nan_to_num(weights), 0, MAX_WEIGHT),
        completed(law, known, adverse),
        ~np.isnan(weights),
    )


def _nearest_law(correlation: Floats, marginals: Floats) -> Law:
    """The joint distribution of the ratings' hidden good/bad states that has these correlations and
    is nearest to independence. If none has them, the one whose correlations are nearest.
    `marginals` holds each state's probability of being bad.
    """
    if len(marginals) > 1:
        law = law_from_correlation(correlation, 1 - marginals, [""] * len(marginals))
        if law.obstacle is None:
            return Law(~law.states, law.probabilities)
    states = every_state(len(marginals))
    scores = (states - marginals) / np.sqrt(marginals * (1 - marginals))
    first, second = np.triu_indices(len(marginals), 1)
    # The constraints on the sum and the marginals are weighted so as to hold to about ten digits.
    firm = 1e6 * np.vstack([np.ones(len(states)), (states / marginals).T])
    rows = np.vstack([firm, (scores[:, first] * scores[:, second]).T])
    right_sides = np.concatenate([np.full(len(firm), 1e6), correlation[first, second]])
    masses = nnls(rows, right_sides, maxiter=100 * len(states))[0]
    return Law(states[masses > 0], masses[masses > 0] / masses.sum())
