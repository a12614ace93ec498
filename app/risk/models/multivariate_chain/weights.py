"""The weights with which one series of a multivariate chain follows each of the s series.

They are fitted by the linear program of Ching et al. (cited in `fit`), or by maximum likelihood.
With m grades, positive weights λ⁺ and negative weights λ⁻, the net weights are c_k = λ⁺_k − λ⁻_k /
(m − 1), and the optional norm bound is Σ|c_k| + (m − 1) max|c_k| ≤ α. The paper spells it out in
2^s constraints. Here the unknowns are the positive and negative parts of c, plus the weight on
which λ⁺ and λ⁻ cancel, so it takes s + 1.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.models.multivariate_chain.chain import opposed
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.mixture_weights import likeliest_mixture

DISTANCE_PRICE = 1e8
"""The penalty, in log-likelihood, per unit of the linear program's objective. It is so large that
the objective is minimised to about seven digits, and the likelihood only breaks its ties."""


@dataclass(frozen=True)
class Weights:
    """How far one series follows (`positive`) or avoids (`negative`) each series' grade. The two
    arrays together sum to one."""

    positive: Floats
    negative: Floats
    converged: bool


class WeightProblem:
    """The estimation of one series' weights in a multivariate chain.

    The next grade of series `own` is a mixture of distributions, each of which depends on one
    series' present grade. The weights are that mixture's.
    """

    def __init__(
        self, links: Floats, own: int, paths: Ints, signed: bool, norm_bound: float | None
    ) -> None:
        """`links[k]` is the matrix from series k's grade to series `own`'s next, and `paths` holds
        the observed grades, of shape (dates, series).

        `signed` allows negative weights, and only then may `norm_bound` be given.
        """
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
        """The weights under which the observed grade frequencies are nearest to stationary, in the
        L1 norm. Of several such weights, the likeliest."""
        rows, right_sides, distance = self._with_distance()
        return self._likeliest(rows, right_sides, DISTANCE_PRICE * distance)

    def _limit_norm(self, series: int, grades: int, norm_bound: float) -> None:
        """Add the constraints of the norm bound, with the largest absolute net weight as a new
        unknown and a slack variable for each constraint."""
        sizes = np.zeros((series, self._rows.shape[1]))
        sizes[:, : 2 * series] = np.hstack([np.eye(series), np.eye(series) / (grades - 1)])
        limits = np.block([[sizes, -np.ones((series, 1))], [sizes.sum(axis=0), grades - 1]])
        self._rows = _stacked(self._rows, np.hstack([limits, np.eye(series + 1)]))
        self._right_sides = np.concatenate([self._right_sides, np.zeros(series), [norm_bound]])

    def _with_distance(self) -> tuple[Floats, Floats, Floats]:
        """The linear program's constraint rows, right-hand sides and objective.

        Each grade's excess and shortfall against its observed frequency are new unknowns, and the
        objective is their sum.
        """
        unit = np.eye(len(self._occupation))
        images = _widened(self._images, self._rows.shape[1])
        distance = np.concatenate([np.zeros(images.shape[1]), np.ones(2 * len(unit))])
        rows = _stacked(self._rows, np.hstack([images, -unit, unit]))
        return rows, np.concatenate([self._right_sides, self._occupation]), distance

    def _likeliest(self, rows: Floats, right_sides: Floats, costs: Floats | float = 0.0) -> Weights:
        """The weights that maximise the log-likelihood less `costs` · x, given rows @ x =
        right_sides."""
        steps, counts = np.unique(self._likelihoods, axis=0, return_counts=True)
        mixture = likeliest_mixture(
            _widened(steps, rows.shape[1]), rows, right_sides, counts.astype(float), costs
        )
        unknowns = mixture.weights[: self._to_weights.shape[1]]
        # An interior-point answer leaves tiny weights on the components that explain nothing.
        explains = (steps * unknowns * (mixture.observation_prices / counts)[:, None]).max(axis=0)
        weights = self._to_weights @ np.where(np.maximum(unknowns, explains) > 1e-8, unknowns, 0.0)
        positive, negative = np.split(weights / weights.sum(), 2)
        return Weights(positive, negative, mixture.converged)


def _unknowns_to_weights(series: int, grades: int, own: int) -> Floats:
    """The matrix that turns the solver's unknowns into the positive and negative weights (λ⁺, λ⁻).

    It has a column for each weight, and then columns in which λ⁺ and λ⁻ cancel. Where they cancel,
    every other series gives the same uniform distribution, so those series share one column.
    """
    is_own = np.arange(series) == own
    groups = [group / group.sum() for group in (is_own, ~is_own) if group.any()]
    cancelling = np.kron([[1 / grades], [1 - 1 / grades]], np.transpose(groups))
    return np.hstack([np.eye(2 * series), cancelling])


def _widened(rows: Floats, columns: int) -> Floats:
    return np.hstack([rows, np.zeros((len(rows), columns - rows.shape[1]))])


def _stacked(narrow: Floats, wide: Floats) -> Floats:
    return np.vstack([_widened(narrow, wide.shape[1]), wide])
