"""One series' weights, by the paper's linear program or by maximum likelihood.

The norm bound is Σ|c_k| + (m − 1) max|c_k| ≤ α for the net weights c_k = λ⁺_k − λ⁻_k / (m − 1).
The paper spells it out in 2^s rows. Here the unknowns are the positive and negative parts of c,
plus the weight on which λ⁺ and λ⁻ cancel, so it takes s + 1 rows.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.models.multivariate_chain.chain import opposed
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.mixture_weights import likeliest_mixture

DISTANCE_PRICE = 1e8
"""The linear program has ties. At this price in log-likelihood its objective comes first, to about
seven digits, and likelihood only breaks the ties, so one solve does both."""


@dataclass(frozen=True)
class Weights:
    positive: Floats
    negative: Floats
    converged: bool


class WeightProblem:
    """The next grade of series `own` as a mixture of components, each read off one series."""

    def __init__(
        self, links: Floats, own: int, paths: Ints, signed: bool, norm_bound: float | None
    ) -> None:
        """`links` has shape (s, m, m), `paths` (dates, s). Only `signed` weights take a bound."""
        series, grades, _ = links.shape
        self._to_weights = (
            _unknowns_to_weights(series, grades, own) if signed else np.eye(2 * series, series)
        )
        both = np.stack([links, opposed(links)])
        steps = both[:, np.arange(series), paths[:-1], paths[1:, [own]]]
        self._likelihoods = np.hstack(list(steps)) @ self._to_weights
        occupation = np.eye(grades)[paths].mean(axis=0)
        self._occupation = occupation[own]
        self._images = (
            np.einsum("ky,akyg->gak", occupation, both).reshape(grades, -1) @ self._to_weights
        )

        size = self._to_weights.shape[1]
        self._rows, self._right_sides = np.ones((1, size)), np.ones(1)
        if norm_bound is not None:
            self._limit_norm(series, grades, norm_bound)

    def maximum_likelihood(self) -> Weights:
        return self._likeliest(self._rows, self._right_sides)

    def linear_program(self) -> Weights:
        """The likeliest of the weights that bring the stationary law nearest the observed one."""
        rows, right_sides, distance = self._with_distance()
        return self._likeliest(rows, right_sides, DISTANCE_PRICE * distance)

    def _limit_norm(self, series: int, grades: int, norm_bound: float) -> None:
        """Add the largest |c_k| as an unknown, and a slack for each new row."""
        sizes = np.zeros((series, self._rows.shape[1]))
        sizes[:, : 2 * series] = np.hstack([np.eye(series), np.eye(series) / (grades - 1)])
        limits = np.block([[sizes, -np.ones((series, 1))], [sizes.sum(axis=0), grades - 1]])
        self._rows = _stacked(self._rows, np.hstack([limits, np.eye(series + 1)]))
        self._right_sides = np.concatenate([self._right_sides, np.zeros(series), [norm_bound]])

    def _with_distance(self) -> tuple[Floats, Floats, Floats]:
        """The constraints with each grade's excess and shortfall as unknowns, and their sum."""
        unit = np.eye(len(self._occupation))
        images = _widened(self._images, self._rows.shape[1])
        distance = np.concatenate([np.zeros(images.shape[1]), np.ones(2 * len(unit))])
        rows = _stacked(self._rows, np.hstack([images, -unit, unit]))
        return rows, np.concatenate([self._right_sides, self._occupation]), distance

    def _likeliest(self, rows: Floats, right_sides: Floats, costs: Floats | float = 0.0) -> Weights:
        steps, counts = np.unique(self._likelihoods, axis=0, return_counts=True)
        mixture = likeliest_mixture(
            _widened(steps, rows.shape[1]), rows, right_sides, counts.astype(float), costs
        )
        unknowns = mixture.weights[: self._to_weights.shape[1]]
        # An interior-point answer leaves dust on the components that explain nothing.
        explains = (steps * unknowns * (mixture.observation_prices / counts)[:, None]).max(axis=0)
        weights = self._to_weights @ np.where(np.maximum(unknowns, explains) > 1e-8, unknowns, 0.0)
        positive, negative = np.split(weights / weights.sum(), 2)
        return Weights(positive, negative, mixture.converged)


def _unknowns_to_weights(series: int, grades: int, own: int) -> Floats:
    """How each unknown is spread over (λ⁺, λ⁻): one column for each λ, then those that cancel.

    Where they cancel, every other series gives the same uniform law, so these share one column.
    """
    is_own = np.arange(series) == own
    groups = [group / group.sum() for group in (is_own, ~is_own) if group.any()]
    cancelling = np.kron([[1 / grades], [1 - 1 / grades]], np.transpose(groups))
    return np.hstack([np.eye(2 * series), cancelling])


def _widened(rows: Floats, columns: int) -> Floats:
    return np.hstack([rows, np.zeros((len(rows), columns - rows.shape[1]))])


def _stacked(narrow: Floats, wide: Floats) -> Floats:
    return np.vstack([_widened(narrow, wide.shape[1]), wide])
