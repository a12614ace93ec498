"""Checks of the transition and correlation matrices that a user gives.

A transition matrix has shape (ratings, ratings + 1): a row per rating, best first, and default as
the last column.
"""

from collections.abc import Sequence

import numpy as np

from app.core.problems import Fault, InvalidInput, listing
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats

ROW_TOLERANCE = 0.005
"""How far a row's sum may be from 1 and still be rescaled without the option `normalize`."""
FLOATING_POINT_GAP = 1e-9
# Rescaling a row by less than this moves no PD in its first four digits, so it gets no warning.
NEGLIGIBLE_GAP = 1e-5
_LARGE_GAP = 0.05


def checked_table(
    rows: Sequence[Sequence[float]] | Floats, shape: tuple[int, int], layout: str
) -> Floats:
    """The rows as an array of the given shape. Any other shape is refused, with `layout` as the
    explanation of what the rows and columns stand for."""
    if len(rows) != shape[0]:
        raise InvalidInput(f"Expected {shape[0]} rows, not {len(rows)}: {layout}.")
    for index, row in enumerate(rows):
        if len(row) != shape[1]:
            raise InvalidInput(
                f"Expected {shape[1]} entries in each row, not {len(row)}: {layout}.",
                field=(index,),
            )
    return np.array(rows, dtype=float).reshape(shape)


def checked_matrix(
    rows: Sequence[Sequence[float]] | Floats,
    ratings: Sequence[str],
    normalize: bool = False,
    name: str = "matrix",
) -> tuple[Floats, list[ResultWarning]]:
    """A valid transition matrix of shape (ratings, ratings + 1), and a warning if rows were
    rescaled.

    An absorbing default row is dropped. A row whose sum misses 1 by more than `ROW_TOLERANCE` is
    refused unless `normalize` is set. `name` is what the warning calls the matrix.
    """
    size = len(ratings)
    if len(rows) == size + 1 and len(rows[size]) == size + 1:
        if any(rows[size][:size]):
            raise InvalidInput(
                f"With {size} ratings, row {size + 1} is the default row and must be absorbing.",
                field=(size,),
            )
        rows = rows[:size]
    layout = "a row per rating, and a column per rating with default last"
    matrix = checked_table(rows, (size, size + 1), layout)
    for row, column in np.argwhere(~(matrix >= 0)):
        raise InvalidInput(
            f"Row {ratings[row]!r} holds {matrix[row, column]:g}, which is not a probability.",
            field=(row, column),
        )
    sums = matrix.sum(axis=1)
    gaps = np.abs(sums - 1)
    hopeless = ~np.isfinite(sums) | (sums == 0)
    too_far = (gaps > ROW_TOLERANCE + FLOATING_POINT_GAP) & (not normalize)
    if faults := [
        Fault.about(
            (row,),
            f"Row {ratings[row]!r} sums to {sums[row]:.6g}, not 1."
            + ("" if hopeless[row] else " Give fractions, or set `normalize` to rescale it."),
        )
        for row in np.flatnonzero(hopeless | too_far).tolist()
    ]:
        raise InvalidInput(faults[0].detail, faults=faults)
    return matrix / sums[:, None], rescaling(matrix, ratings, f"Rows of {name}")


def rescaling(shares: Floats, labels: Sequence[str], subject: str = "Rows") -> list[ResultWarning]:
    """A warning that lists the rows of the probabilities `shares` that do not sum to 1, and so get
    rescaled. Rows of zeros are ignored.

    The severity is high if a sum is off by over 0.05, low if rounding explains the gaps (up to
    0.005), and otherwise medium.
    """
    sums = shares.sum(axis=1)
    gaps = np.where(sums > 0, np.abs(sums - 1), 0)
    furthest = np.argsort(-gaps, kind="stable")[: int((gaps > NEGLIGIBLE_GAP).sum())]
    if not len(furthest):
        return []
    severity: Severity = Severity.HIGH if gaps.max() > _LARGE_GAP else Severity.MEDIUM
    if gaps.max() <= min(rounding_of(shares), ROW_TOLERANCE) + FLOATING_POINT_GAP:
        severity = Severity.LOW
    rows = listing((f"{labels[row]}: {sums[row]:.6g}" for row in furthest.tolist()), 8)
    return [
        ResultWarning(
            WarningCode.ROWS_RESCALED, f"{subject} were rescaled to sum to 1 from {rows}.", severity
        )
    ]


def rounding_of(rows: Floats) -> float:
    """The largest error in a row's sum that rounding can explain, given the decimals that the
    entries have."""
    for digits in range(10):
        if np.allclose(rows, rows.round(digits), rtol=0, atol=1e-12):
            return 0.5 * 10.0**-digits * rows.shape[1]
    return FLOATING_POINT_GAP


def checked_correlation(rows: Sequence[Sequence[float]] | Floats, size: int, layout: str) -> Floats:
    """The rows as a correlation matrix of this size. They must be symmetric, with a unit diagonal
    and entries from −1 to 1. `layout` explains the expected shape in an error."""
    matrix = checked_table(rows, (size, size), layout)
    rules = {
        "is outside −1 to 1": ~(np.abs(matrix) <= 1 + FLOATING_POINT_GAP),
        "is on the diagonal, which must be 1": np.diag(np.abs(np.diag(matrix) - 1) > 1e-6),
        "differs from its mirror image across the diagonal": np.abs(matrix - matrix.T) > 1e-6,
    }
    for cause, broken in rules.items():
        for row, column in np.argwhere(broken):
            raise InvalidInput(
                f"The correlation {matrix[row, column]:g} {cause}.",
                field=(row, column),
            )
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix
