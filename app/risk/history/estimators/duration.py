"""The duration estimator: each rate is its number of moves over the years spent in the rating.

It is the maximum-likelihood generator of a time-homogeneous chain, and gives a positive probability
to any default that can be reached in several steps. See Lando and Skødeberg (2002), "Analyzing
rating transitions and rating drift with continuous observations".
"""

import numpy as np
from scipy.linalg import expm

from app.risk.history.estimators.estimate import TransitionEstimate
from app.risk.history.estimators.generators import balanced, matrix_of, with_default_row
from app.risk.history.observations import CENSORED, Spells, check_size
from app.risk.numerics.arrays import Floats

QUADRATURE_NODES = 24


def move_counts(spells: Spells) -> Floats:
    """The number of moves from each rating to each other state: shape (ratings, ratings + 1), with
    a zero diagonal."""
    ratings = len(spells.ratings)
    moved = spells.destination != CENSORED
    cells = spells.origin[moved] * (ratings + 1) + spells.destination[moved]
    return np.bincount(cells, minlength=ratings * (ratings + 1)).reshape(ratings, -1).astype(float)


def years_held(spells: Spells) -> Floats:
    """The obligor-years spent in each rating: shape (ratings,)."""
    return np.bincount(spells.origin, spells.years, len(spells.ratings)).astype(float)


def duration_estimate(spells: Spells, horizon: float) -> TransitionEstimate:
    """The transition matrix for `horizon` years from the maximum-likelihood generator, with its
    variance."""
    counts, years = move_counts(spells), years_held(spells)
    rates = balanced(counts / np.where(years > 0, years, 1)[:, None])
    variance = exponential_variance(rates, years, horizon)
    return TransitionEstimate(matrix_of(rates, horizon), counts, years / horizon, variance, rates)


def exponential_variance(rates: Floats, years: Floats, horizon: float) -> Floats:
    """The sampling variance of each entry of the transition matrix P(h) = exp(hQ), by the delta
    method.

    Q is `rates`, h the horizon, and the rate q_ij has variance q_ij / years_i, for the
    obligor-years in rating i. The derivative by q_ij is the integral over s from 0 to h of P(s)[:,
    i] (P(h − s)[j] − P(h − s)[i]), taken at Gauss-Legendre nodes, which are symmetric about h / 2.
    """
    check_size((len(rates),) * 3)
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    before = expm(horizon * (nodes[:, None, None] + 1) / 2 * with_default_row(rates, 0.0))
    after = before[::-1]
    variance = np.zeros_like(rates)
    for origin in np.flatnonzero(years > 0):
        reached = np.flatnonzero(rates[origin] > 0)
        arrival = before[:, :-1, origin] * (horizon / 2 * weights)[:, None]
        slopes = np.tensordot(arrival, after[:, reached] - after[:, [origin]], axes=(0, 0))
        variance += np.einsum("ajb,j->ab", slopes**2, rates[origin, reached] / years[origin])
    return variance
