"""Generators of transition matrices, and through them matrices for any horizon.

A generator Q has non-negative rates off its diagonal and rows that sum to zero, and exp(tQ) is the
matrix for t years. Matrices and generators have shape (ratings, ratings + 1), default last.

An empirical matrix's logarithm nearly always has some negative rates, so it is repaired. The
diagonal and weighted adjustments are from Israel, Rosenthal and Wei (2001), "Finding generators for
Markov chains via empirical transition matrices, with applications to credit ratings".
Quasi-optimisation is from Kreinin and Sidelnikova (2001), "Regularization algorithms for transition
matrices".
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal
from warnings import catch_warnings, simplefilter

import numpy as np
from scipy.linalg import expm, logm

from app.core.choices import Choice
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats


class Repair(Choice):
    """How the negative rates in a transition matrix's logarithm are removed to make a generator."""

    DIAGONAL = "diagonal"
    """Set the negative off-diagonal rates to zero, and adjust the diagonal so that each row sums to
    zero.
    """
    WEIGHTED = "weighted"
    """Set the negative off-diagonal rates to zero, and take the excess from the row's other entries
    in proportion to their absolute size.
    """
    QUASI_OPTIMISATION = "quasi_optimisation"
    """Replace each row of the logarithm by the nearest valid generator row, in least squares."""


class RepairChoice(Choice):
    """The `Repair` that a caller asks for, or `auto` for the one with the least error."""

    AUTO = "auto"
    DIAGONAL = "diagonal"
    WEIGHTED = "weighted"
    QUASI_OPTIMISATION = "quasi_optimisation"


ROUNDING = 1e-10
"""A negative rate or an error smaller than this is taken for floating-point rounding."""
SINGULAR = 1e-8
"""A matrix whose smallest singular value is below this is treated as singular."""


@dataclass(frozen=True)
class Generator:
    """A valid generator of a transition matrix, and how closely its exponential reproduces that
    matrix."""

    rates: Floats
    """The transition intensities per year: shape (ratings, ratings + 1), default last."""
    method: Repair | Literal["logarithm"]
    """How the matrix's logarithm was made a valid generator; `logarithm` if it already was one."""
    negative_rates: int
    """The number of negative off-diagonal entries in the matrix's logarithm, before the repair."""
    error: float
    """The largest absolute difference between exp(period × rates) and the transition matrix."""
    default_error: float
    """The largest absolute error in the default probabilities that the generator reproduces."""

    @property
    def warnings(self) -> list[ResultWarning]:
        if self.error <= ROUNDING:
            return []
        cause = (
            f"has {self.negative_rates} negative rates" if self.negative_rates else "is not real"
        )
        detail = (
            f"The matrix's logarithm {cause}. The generator repaired by the {self.method} method "
            f"misses the matrix by up to {self.error:.2g}, and its default probabilities by up to "
            f"{self.default_error:.2g}."
        )
        return [ResultWarning(WarningCode.GENERATOR_REPAIRED, detail)]


def with_default_row(rows: Floats, corner: float = 1.0) -> Floats:
    """Append the absorbing default row, which makes shape (ratings, ratings + 1) square.

    Its last entry, `corner`, is 1 for a transition matrix and 0 for a generator.
    """
    last = np.zeros(rows.shape[1])
    last[-1] = corner
    return np.vstack([rows, last])


def matrix_of(rates: Floats, years: float) -> Floats:
    """The transition matrix over `years` of a generator: exp(years × rates), cleared of rounding
    errors."""
    return _stochastic(expm(years * with_default_row(rates, 0.0))[:-1])


def matrix_power(matrix: Floats, periods: int) -> Floats:
    """The transition matrix over a whole number of periods, in the same shape (ratings,
    ratings + 1)."""
    return _stochastic(np.linalg.matrix_power(with_default_row(matrix), periods)[:-1])


def balanced(rates: Floats) -> Floats:
    """A copy of the transition rates with the diagonal set so that every row sums to zero."""
    rates = rates.copy()
    np.fill_diagonal(rates, 0.0)
    np.fill_diagonal(rates, 0.0 - rates.sum(axis=1))
    return rates


def generator_of(
    matrix: Floats, period: float, repair: RepairChoice = RepairChoice.AUTO
) -> Generator:
    """The generator of a transition matrix over `period` years: its logarithm, repaired if need be.

    The repair `auto` takes the method whose exponential comes closest to the matrix.
    """
    logarithm = _logarithm(matrix)
    off_diagonal = _off_diagonal(matrix)
    negative_rates = int((logarithm[off_diagonal] < -ROUNDING).sum())

    def repaired(method: Repair) -> Generator:
        rates = balanced(REPAIRS[method](logarithm)) / period
        gaps = np.abs(matrix_of(rates, period) - matrix)
        exact = not negative_rates and gaps.max() <= ROUNDING
        return Generator(
            rates,
            "logarithm" if exact else method,
            negative_rates,
            float(gaps.max()),
            float(gaps[:, -1].max()),
        )

    methods = list(REPAIRS) if repair == RepairChoice.AUTO else [Repair(repair)]
    return min(map(repaired, methods), key=lambda generator: generator.error)


def whole_periods(years: float, period: float) -> int | None:
    """How many periods make up so many years, or None if no whole number does."""
    periods = round(years / period)
    return periods if periods and abs(years / period - periods) < 1e-6 else None


def convert(
    matrix: Floats,
    period: float,
    horizons: Sequence[float],
    repair: RepairChoice = RepairChoice.AUTO,
) -> tuple[Iterator[Floats], Generator | None]:
    """Convert a transition matrix over `period` years to each of `horizons`, in years.

    Returns the matrices, and the generator that gave them. That is None if all horizons are whole
    periods, and the matrices exact powers. The two ways are never mixed, since a repair could then
    make a cumulative default probability fall.
    """
    powers = [periods for years in horizons if (periods := whole_periods(years, period))]
    if len(powers) == len(horizons):
        return (matrix if n == 1 else matrix_power(matrix, n) for n in powers), None
    generator = generator_of(matrix, period, repair)
    return (matrix_of(generator.rates, years) for years in horizons), generator


def _off_diagonal(rows: Floats) -> Flags:
    return np.eye(len(rows), len(rows) + 1) == 0


def _stochastic(rows: Floats) -> Floats:
    rows = np.maximum(rows, 0.0)
    return rows / rows.sum(axis=1, keepdims=True)


def _logarithm(matrix: Floats) -> Floats:
    """The real part of a transition matrix's principal logarithm. A singular matrix has none, so it
    is first moved slightly towards the identity."""
    square = with_default_row(matrix)
    if np.linalg.svd(square, compute_uv=False)[-1] < SINGULAR:
        square = (1 - 1e-4) * square + 1e-4 * np.eye(len(square))
    with catch_warnings():
        # SciPy's accuracy warnings are redundant, since we measure and report the error.
        simplefilter("ignore")
        return np.real(logm(square))[:-1]


def _diagonal_adjustment(logarithm: Floats) -> Floats:
    """Set a logarithm's negative rates to zero. `balanced` then puts the difference on the
    diagonal."""
    return np.maximum(logarithm, 0.0)


def _weighted_adjustment(logarithm: Floats) -> Floats:
    """Set a logarithm's negative rates to zero, and take the excess from the row's other entries in
    proportion to their absolute size."""
    rates = np.where(_off_diagonal(logarithm), np.maximum(logarithm, 0.0), logarithm)
    size = np.abs(rates).sum(axis=1, keepdims=True)
    return rates - np.abs(rates) * rates.sum(axis=1, keepdims=True) / np.where(size > 0, size, 1)


def _quasi_optimisation(logarithm: Floats) -> Floats:
    """The off-diagonal rates of the valid generator nearest to a matrix logarithm, in least
    squares. A constant is subtracted from each row so that, with negative off-diagonal rates set to
    zero, the row sums to zero. The caller restores the diagonal with `balanced`.
    """
    off_diagonal = _off_diagonal(logarithm)
    descending = -np.sort(-logarithm[off_diagonal].reshape(len(logarithm), -1), axis=1)
    sums = np.column_stack([np.diagonal(logarithm), descending]).cumsum(axis=1)
    shift = (sums / np.arange(1, sums.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.maximum(logarithm - shift, 0.0)


REPAIRS: dict[Repair, Callable[[Floats], Floats]] = {
    Repair.QUASI_OPTIMISATION: _quasi_optimisation,
    Repair.WEIGHTED: _weighted_adjustment,
    Repair.DIAGONAL: _diagonal_adjustment,
}
