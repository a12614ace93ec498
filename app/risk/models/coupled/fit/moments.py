"""Weights and tendency correlations from event correlations.

Section 3 of Boreiko, Kaniovski and Pflug, "Dependent credit rating transitions and empirical
estimates for event correlations". Two obligors' moves i → j and I → J have the correlation
ρ = c(i, I) · d(i → j; I → J) · q · q', so v = ρ / d does not depend on the destinations. The paper
allows any average over destinations and ratings; we take the one that least squares gives.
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
    """The rating moves whose event correlations the method of moments uses."""

    ALL = "all"
    DEFAULTS = "defaults"


@dataclass(frozen=True)
class Moments:
    """The solution of the moment equations, which may be out of range."""

    weights: Floats
    """Shape (sectors, M). NaN where no event correlation bears on it."""
    correlation: Floats
    """Shape (M, M). NaN for a rating that shows no dependence."""


def loadings(matrix: Floats) -> Floats:
    """Shape (M, M + 1), such that d(i → j; I → J) is the product of two entries."""
    steady = steady_probability(matrix)[:, None]
    is_downgrade = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = np.where(is_downgrade, steady / (1 - steady), (1 - steady) / steady)
        sizes = np.sqrt(odds * matrix / (1 - matrix))
    return np.where(is_downgrade, -1, 1) * np.nan_to_num(sizes, posinf=0.0)


def scaled_correlations(counts: Floats, matrix: Floats, moves: Moves, self_pairs: bool) -> Floats:
    """v for each pair of cells, of shape (sectors, M, sectors, M). NaN where undefined."""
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
    """Equations (4) to (8). As printed, (8) is wrong: q = v^k(i; I) · √v(i; i) / v(i; I)."""
    by_sector = np.nansum(scaled, axis=2)
    by_rating = by_sector.sum(axis=0)
    totals = np.sqrt(np.where(np.diag(by_rating) > 0, np.diag(by_rating), np.nan))
    correlation = by_rating / np.outer(totals, totals)
    # Each rating I gives v^k(i; I) / q_I = c(i, I) · q, a regression through the origin.
    fitted = np.nansum(by_sector / totals * correlation, axis=2)
    weights = fitted / np.maximum(np.nansum(correlation**2, axis=1), 1)
    return Moments(np.where(np.isnan(scaled).all(axis=(2, 3)), np.nan, weights), correlation)


def within_range(moments: Moments, matrix: Floats) -> CoupledEstimate:
    """The nearest weights and correlations that a model can have, with a law that has them."""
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
    """The quadratic program's law; or, failing that, one whose correlations are nearest."""
    if len(marginals) > 1:
        law = law_from_correlation(correlation, 1 - marginals, [""] * len(marginals))
        if law.obstacle is None:
            return Law(~law.states, law.probabilities)
    states = every_state(len(marginals))
    scores = (states - marginals) / np.sqrt(marginals * (1 - marginals))
    first, second = np.triu_indices(len(marginals), 1)
    # The sum and the marginals weigh so much that they are met to about ten digits.
    firm = 1e6 * np.vstack([np.ones(len(states)), (states / marginals).T])
    rows = np.vstack([firm, (scores[:, first] * scores[:, second]).T])
    right_sides = np.concatenate([np.full(len(firm), 1e6), correlation[first, second]])
    masses = nnls(rows, right_sides, maxiter=100 * len(states))[0]
    return Law(states[masses > 0], masses[masses > 0] / masses.sum())
