"""Generators of transition matrices, and through them matrices for any horizon.

A generator Q has non-negative rates off its diagonal and rows that sum to zero, and exp(tQ) is the
matrix for t years. A real matrix's logarithm nearly always has some negative rates, so it is
repaired: by the diagonal or weighted adjustment of Israel, Rosenthal and Wei, or by Kreinin and
Sidelnikova's quasi-optimisation. Matrices and generators have shape (M, M + 1), default last.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal
from warnings import catch_warnings, simplefilter

import numpy as np
from scipy.linalg import expm, logm

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats

Repair = Literal["diagonal", "weighted", "quasi_optimisation"]
RepairChoice = Literal["auto", Repair]

ROUNDING = 1e-10
SINGULAR = 1e-8


@dataclass(frozen=True)
class Generator:
    """A valid generator, and how well it gives back the matrix that it came from."""

    rates: Floats
    """Per year."""
    method: Repair | Literal["logarithm"]
    """`logarithm` where nothing needed repair."""
    negative_rates: int
    """How many the logarithm had."""
    error: float
    """The largest absolute difference between exp(period × Q) and the matrix."""
    default_error: float
    """The same, within the default column."""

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
    """Make (M, M + 1) square. The corner is 1 for a matrix and 0 for a generator."""
    last = np.zeros(rows.shape[1])
    last[-1] = corner
    return np.vstack([rows, last])


def matrix_of(rates: Floats, years: float) -> Floats:
    """exp(years × Q), cleared of rounding errors."""
    return _stochastic(expm(years * with_default_row(rates, 0.0))[:-1])


def matrix_power(matrix: Floats, periods: int) -> Floats:
    return _stochastic(np.linalg.matrix_power(with_default_row(matrix), periods)[:-1])


def balanced(rates: Floats) -> Floats:
    """Set the diagonal so that every row sums to zero."""
    rates = rates.copy()
    np.fill_diagonal(rates, 0.0)
    np.fill_diagonal(rates, 0.0 - rates.sum(axis=1))
    return rates


def generator_of(matrix: Floats, period: float, repair: RepairChoice = "auto") -> Generator:
    """`auto` takes the repair whose exponential comes closest to the matrix."""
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

    methods = list(REPAIRS) if repair == "auto" else [repair]
    return min(map(repaired, methods), key=lambda generator: generator.error)


def whole_periods(years: float, period: float) -> int | None:
    """How many periods make up so many years, or None if no whole number does."""
    periods = round(years / period)
    return periods if periods and abs(years / period - periods) < 1e-6 else None


def convert(
    matrix: Floats, period: float, horizons: Sequence[float], repair: RepairChoice = "auto"
) -> tuple[Iterator[Floats], Generator | None]:
    """The matrix for each horizon: exact powers if all are whole periods, or else by a generator.

    The two are never mixed, since a repair could then make a default curve fall.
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
    """The principal logarithm's real part. A singular matrix has none, so it is nudged."""
    square = with_default_row(matrix)
    if np.linalg.svd(square, compute_uv=False)[-1] < SINGULAR:
        square = (1 - 1e-4) * square + 1e-4 * np.eye(len(square))
    with catch_warnings():
        # SciPy's doubts about accuracy are answered by the error that we measure and report.
        simplefilter("ignore")
        return np.real(logm(square))[:-1]


def _diagonal_adjustment(logarithm: Floats) -> Floats:
    """Zero the negative rates; the diagonal takes up the difference."""
    return np.maximum(logarithm, 0.0)


def _weighted_adjustment(logarithm: Floats) -> Floats:
    """Zero the negative rates, and take their sum from the rest of the row by absolute size."""
    rates = np.where(_off_diagonal(logarithm), np.maximum(logarithm, 0.0), logarithm)
    size = np.abs(rates).sum(axis=1, keepdims=True)
    return rates - np.abs(rates) * rates.sum(axis=1, keepdims=True) / np.where(size > 0, size, 1)


def _quasi_optimisation(logarithm: Floats) -> Floats:
    """Project each row on the valid ones: shift it down until, cut at zero, it sums to zero."""
    off_diagonal = _off_diagonal(logarithm)
    descending = -np.sort(-logarithm[off_diagonal].reshape(len(logarithm), -1), axis=1)
    sums = np.column_stack([np.diagonal(logarithm), descending]).cumsum(axis=1)
    shift = (sums / np.arange(1, sums.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.maximum(logarithm - shift, 0.0)


REPAIRS: dict[Repair, Callable[[Floats], Floats]] = {
    "quasi_optimisation": _quasi_optimisation,
    "weighted": _weighted_adjustment,
    "diagonal": _diagonal_adjustment,
}
