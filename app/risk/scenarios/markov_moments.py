"""Closed-form means and second moments, over the scenarios, of default and rating probabilities.

They hold for models whose periods are independent and identically distributed. Two obligors then
form a Markov chain on pairs of ratings, and the second moments of their conditional probabilities
are that chain's probabilities. M is the number of non-default ratings.
"""

import numpy as np

from app.risk.numerics.arrays import Floats
from app.risk.scenarios.interface import ScenarioRequest, chain_matrices

MAX_OUTCOMES = 1500
MAX_PAIR_ENTRIES = 20_000_000


def mean_outcomes(matrices: Floats, request: ScenarioRequest) -> Floats:
    """The requested probabilities, averaged over all scenarios: shape (dates, cells, states).

    `matrices` are the expected one-period transition matrices, shape (sectors, M, M + 1).
    """
    return chain_matrices(lambda _: matrices[None], request)[0]


def pairs_are_affordable(sectors: int, ratings: int, request: ScenarioRequest) -> bool:
    """Whether the result of `second_moments`, and its chain on pairs of ratings, are small
    enough."""
    outcomes = len(request.dates) * len(request.cells) * (ratings + 1) ** request.migration
    return outcomes <= MAX_OUTCOMES and sectors**2 * (ratings + 1) ** 4 <= MAX_PAIR_ENTRIES


def second_moments(matrices: Floats, covariance: Floats, request: ScenarioRequest) -> Floats:
    """E[x xᵀ] over all scenarios, where x is the requested (dates, cells, states) probabilities.

    `matrices` are the expected one-period transition matrices, shape (sectors, M, M + 1).
    `covariance[s, i, j, z, k, l]` is that of the one-period conditional probabilities of i → j in
    sector s and of k → l in sector z.
    """
    sectors, ratings, states = matrices.shape
    square = np.zeros((sectors, states, states))
    square[:, :ratings], square[:, ratings, ratings] = matrices, 1.0
    step = np.einsum("sij,zkl->szikjl", square, square)
    step[:, :, :ratings, :ratings] += covariance.transpose(0, 3, 1, 4, 2, 5)
    step = step.reshape(sectors, sectors, states**2, states**2)

    cells, dates = request.cells, request.dates
    wanted = slice(None) if request.migration else slice(-1, None)
    width = states if request.migration else 1
    starts = cells.rating[:, None] * states + cells.rating
    moments = np.empty((len(dates), len(cells), width) * 2)
    power = np.eye(states**2)
    for first, (before, date) in enumerate(zip((0, *dates), dates, strict=False)):
        power = power @ np.linalg.matrix_power(step, date - before)
        joint = power[cells.sector[:, None], cells.sector, starts]
        joint = joint.reshape(len(cells), len(cells), states, states)[:, :, wanted]
        for second in range(first, len(dates)):
            onward = np.linalg.matrix_power(square, dates[second] - date)[cells.sector]
            block = (joint @ onward[..., wanted]).transpose(0, 2, 1, 3)
            moments[first, :, :, second] = block
            moments[second, :, :, first] = block.transpose(2, 3, 0, 1)
    return moments.reshape(len(dates) * len(cells) * width, -1)
