"""Fitting the weights with which one rating series' next grade depends on each of s series' grades.

They come from the linear program of Ching et al. (cited in `fit`), or from maximum likelihood. A
positive weight λ⁺ pulls towards a series' grade, and a negative weight λ⁻ pushes away. With m
grades the net weights are c_k = λ⁺_k − λ⁻_k / (m − 1), and an optional bound Σ|c_k| + (m − 1)
max|c_k| ≤ α limits the dependence. The paper writes that bound as 2^s constraints. Here it takes s
+ 1, since the unknowns are the positive and negative parts of c, plus the weight on which λ⁺ and λ⁻
cancel.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.models.multivariate_chain.chain import opposed
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.mixture_weights import likeliest_mixture

DISTANCE_PRICE = 1e8
"""The log-likelihood penalty per unit of L1 distance between a series' observed and predicted grade
frequencies. It is so large that the fit minimises that distance to about seven digits, and the
likelihood only breaks ties.
"""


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
        """Set up the fit of the weights with which rating series number `own` depends on each
        series.

        `links[k]` is the transition matrix from series k's grade to series `own`'s next grade.
        `paths` holds the observed grades by (date, series). `signed` allows negative weights, and
        only then may `norm_bound`, a cap on the weights' size, be given.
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
        """Add linear constraints for Σ|c| + (grades − 1) max|c| ≤ `norm_bound`, where c holds the
        net weights on the rating series. max|c| becomes a new unknown, and each constraint gets a
        slack variable.
        """
        sizes = np.zeros((series, self._rows.shape[1]))
        sizes[:, : 2 * series] = np.hstack([np.eye(series), np.eye(series) / (grades - 1)])
        limits = np.block([[sizes, -np.ones((series, 1))], [sizes.sum(axis=0), grades - 1]])
        self._rows = _stacked(self._rows, np.hstack([limits, np.eye(series + 1)]))
        self._right_sides = np.concatenate([self._right_sides, np.zeros(series), [norm_bound]])

    def _with_distance(self) -> tuple[Floats, Floats, Floats]:
        """The constraint rows, right-hand sides and objective of the linear program that minimises
        the L1 distance between a series' predicted and observed grade frequencies.

        Each grade's excess and shortfall are new unknowns, and the objective is their sum.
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
    """The matrix that turns the solver's unknowns into the weights with which series `own` follows
    (λ⁺) and avoids (λ⁻) each series' grade.

    It has a column for each weight. Up to two more columns mix λ⁺ and λ⁻ so that the present grade
    has no effect: one for `own`, and one shared by all other series, for which that mix gives the
    same uniform distribution.
    """
    is_own = np.arange(series) == own
    groups = [group / group.sum() for group in (is_own, ~is_own) if group.any()]
    cancelling = np.kron([[1 / grades], [1 - 1 / grades]], np.transpose(groups))
    return np.hstack([np.eye(2 * series), cancelling])


def _widened(rows: Floats, columns: int) -> Floats:
    return np.hstack([rows, np.zeros((len(rows), columns - rows.shape[1]))])


def _stacked(narrow: Floats, wide: Floats) -> Floats:
    return np.vstack([_widened(narrow, wide.shape[1]), wide])
