"""The multivariate chain's parameters, and each series' distribution over the grades."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgecon, dgetrf, dgetrs

from app.risk.numerics.arrays import Floats, Ints
from app.risk.ratings.scale import DEFAULT


@dataclass(frozen=True, eq=False)
class MultivariateChain:
    """The parameters of a Markov chain in which s rating series (obligors) move among m grades. A
    series' next grade is drawn from a weighted mix of distributions, one for each series' present
    grade. The package's docstring has the formula.
    """

    series: tuple[str, ...]
    grades: tuple[str, ...]
    """Best first. Default, if it is among them, is a grade like any other."""
    links: Floats
    """The transition matrices Δ between s rating series on m grades, of shape (s, s, m, m). In
    links[j, k], the row is series k's present grade and the column is series j's next grade.
    """
    positive: Floats
    """The weights λ⁺, of shape (series, series): [j, k] is the probability that series j draws its
    next grade from series k's present grade. A row of this and of `negative` together sum to one.
    """
    negative: Floats
    """The weights λ⁻, of shape (series, series): [j, k] is the probability that series j draws its
    next grade as if series k were in a random grade other than its present one.
    """
    state: Ints
    """The grade in which each series starts, as an index into `grades`."""
    period: float = 1.0
    ratings: tuple[str, ...] = field(init=False)
    """The grades other than default."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "ratings", self.grades[:-1] if self.has_default else self.grades)

    @property
    def has_default(self) -> bool:
        return self.grades[-1] == DEFAULT

    def by_series(self, values: NDArray[Any]) -> dict[str, Any]:
        """The rows of an array, as lists under the series' names."""
        return dict(zip(self.series, values.tolist(), strict=True))

    @cached_property
    def pulls(self) -> Floats:
        """What series k, when in grade y, adds to the probability that series j moves to grade z.

        The shape is (s, m, s, m), in the order [k, y, j, z].
        """
        mixed = self.positive[..., None, None] * self.links
        mixed += self.negative[..., None, None] * opposed(self.links)
        return np.ascontiguousarray(mixed.transpose(1, 2, 0, 3))

    def next_laws(self, states: Ints) -> Floats:
        """Each rating series' probabilities of its next grade, given all series' present grades.

        `states` has shape (cases, series), and the result (cases, series, grades).
        """
        size = len(self.series) * len(self.grades)
        held = np.eye(len(self.grades))[states].reshape(-1, size)
        return (held @ self.pulls.reshape(size, size)).reshape(*states.shape, -1)

    def chances(self, paths: Ints) -> Floats:
        """The probability of each observed move, given all series' grades on the date before.

        `paths` holds grades by (date, series). The result has one date fewer.
        """
        laws = self.next_laws(paths[:-1])
        return np.take_along_axis(laws, paths[1:, :, None], axis=2)[..., 0]

    def downgrade_chances(self, paths: Ints) -> Floats:
        """Each series' probability of a downgrade in each period, given all series' grades at the
        period's start. `paths` holds grades by (date, series); the result has one date fewer.
        """
        worse = np.arange(len(self.grades)) > paths[:-1, :, None]
        return np.asarray((self.next_laws(paths[:-1]) * worse).sum(axis=2))

    def log_likelihood(self, paths: Ints) -> float:
        return float(np.log(self.chances(paths)).sum())

    def leaving_default(self) -> list[str]:
        """The names of the series that can leave default again, which a real obligor cannot."""
        if not self.has_default:
            return []
        escapes = self.pulls[..., :-1].sum(axis=3)
        own = np.arange(len(self.series))
        escapes[own, :-1, own] = 0
        return [self.series[j] for j in np.flatnonzero(escapes.max(axis=(0, 1)) > 1e-9)]

    def forecast(self, periods: int) -> Floats:
        """Each series' probabilities of each grade after each period: shape (periods, series,
        grades).
        """
        laws = [np.eye(len(self.grades))[self.state]]
        for _ in range(periods):
            laws.append(np.tensordot(laws[-1], self.pulls, axes=2))
        return np.array(laws[1:])

    def stationary(self) -> Floats | None:
        """Each series' long-run distribution over the grades, of shape (series, grades). None if it
        depends on the starting grades.
        """
        series, grades = len(self.series), len(self.grades)
        size = series * grades
        # Adding "each law sums to one" to x = x K leaves a system that is regular iff x is unique.
        sums = np.kron(np.eye(series), np.ones((grades, grades)))
        system = np.eye(size) - self.pulls.reshape(size, size) + sums
        factors, pivots, _ = dgetrf(system)
        if dgecon(factors, np.abs(system).sum(axis=0).max())[0] < 1e-10:
            return None
        laws = dgetrs(factors, pivots, np.ones(size), trans=1)[0]
        return np.asarray(np.maximum(laws, 0).reshape(series, grades))

    def norms(self) -> Floats:
        """For each series, how strongly its next grade depends on the present grades: Σ|c| + (m −
        1) max|c|, where c = `positive` − `negative` / (m − 1) for m grades. A fit's `norm_bound`
        limits this.

        If all are below 1, the chain converges to one long-run distribution from any start.
        """
        net = np.abs(self.positive - self.negative / (len(self.grades) - 1))
        return np.asarray(net.sum(axis=1) + (len(self.grades) - 1) * net.max(axis=1))


def opposed(links: Floats) -> Floats:
    """The transition matrices with each grade's row replaced by the mean of the other grades' rows.
    The chain's negative weights apply to these, so that one series can move against another.
    """
    return np.asarray((links.sum(axis=-2, keepdims=True) - links) / (links.shape[-1] - 1))


def parsimonious_links(matrices: Floats) -> Floats:
    """The transition matrices between all pairs of rating series, of shape (series, series, grades,
    grades): a series' own matrix with itself, and the identity between different series.
    """
    series, grades, _ = matrices.shape
    links = np.tile(np.eye(grades), (series, series, 1, 1))
    links[np.arange(series), np.arange(series)] = matrices
    return links
