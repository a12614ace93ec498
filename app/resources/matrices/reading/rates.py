"""Validates an uploaded generator (transition rates per year, with rows that sum to zero) and
converts it to a transition matrix.
"""

from collections.abc import Sequence

import numpy as np

from app.core.problems import InvalidInput, listing, located_at
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.estimators.generators import balanced, matrix_of
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.ratings.transition_matrix import NEGLIGIBLE_GAP, ROW_TOLERANCE, checked_table

# Moves a year. No rating changes several times a day.
MAX_RATE = 1000.0


def row_gaps(rates: Floats, origin: Ints) -> Floats:
    """How far each row of a generator is from summing to zero: |row sum| / max(1, −diagonal).

    `origin` is the column of each row's diagonal. A row whose diagonal is zero (omitted) gives 0.
    """
    diagonal = rates[np.arange(len(origin)), origin]
    return np.where(diagonal != 0, np.abs(rates.sum(axis=1)), 0) / np.maximum(-diagonal, 1)


def is_unbalanced(rates: Floats, origin: Ints) -> Flags:
    """True for each generator row whose sum misses zero by more than 0.005 × max(1, −diagonal).
    False where the diagonal is zero (omitted). `origin` is the column of each row's diagonal.
    """
    return row_gaps(rates, origin) > ROW_TOLERANCE + 1e-9


def checked_rates(
    rows: Sequence[Sequence[float]], ratings: Sequence[str], normalize: bool
) -> Floats:
    """Validate a generator given as JSON, and return it with shape (M, M + 1) for M ratings.

    A final default row of zeros is dropped. Rows must sum to zero unless `normalize` is set.
    """
    size = len(ratings)
    if len(rows) == size + 1 and not any(rows[size]):
        rows = rows[:size]
    layout = "a row per rating, and a column per rating with default last"
    with located_at("/matrix"):
        rates = checked_table(rows, (size, size + 1), layout)
    signed = rates * (1 - 2 * np.eye(size, size + 1))
    for row, column in np.argwhere((signed < 0) | (signed > MAX_RATE)):
        raise InvalidInput(
            f"Row {ratings[row]!r} holds {rates[row, column]:g}. A generator's rates are from 0 to "
            f"{MAX_RATE:g} a year, and its diagonal is minus their sum.",
            pointer=f"/matrix/{row}/{column}",
        )
    for row in np.flatnonzero(is_unbalanced(rates, np.arange(size)) & (not normalize)).tolist():
        raise InvalidInput(
            f"Row {ratings[row]!r} of the generator sums to {rates[row].sum():.6g}, not 0. Set "
            "`normalize` to work its diagonal out from the other rates.",
            pointer=f"/matrix/{row}",
        )
    return rates


def matrix_of_rates(
    rates: Floats, ratings: Sequence[str], period: float
) -> tuple[Floats, list[ResultWarning]]:
    """Convert a generator to the transition matrix over `period` years, with warnings.

    `rates` has shape (M, M + 1) for M ratings, or (M, M + 2) with withdrawals last. Withdrawal
    rates are dropped, and the diagonal is recomputed from the other rates.
    """
    gaps = row_gaps(rates, np.arange(len(rates)))
    detail = (
        "The numbers were read as a generator: transition rates per year. The stored matrix is "
        f"its exponential over {period:g} year{'s' * (period != 1)}; see period=."
    )
    warnings = [ResultWarning(WarningCode.GENERATOR_READ, detail)]
    if (gaps > NEGLIGIBLE_GAP).any():
        rows = listing(ratings[row] for row in np.flatnonzero(gaps > NEGLIGIBLE_GAP).tolist())
        detail = f"The rates of {rows} miss a sum of 0 by up to {gaps.max():.2g}, so their "
        detail += "diagonal was reset."
        warnings.append(
            ResultWarning(
                WarningCode.ROWS_RESCALED,
                detail,
                Severity.MEDIUM if gaps.max() > ROW_TOLERANCE else Severity.LOW,
            )
        )
    return matrix_of(balanced(rates[:, : len(rates) + 1]), period), warnings
