"""Determines whether a matrix holds counts, probabilities or rates, and checks that its rows add
up.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from app.core.problems import MAX_FAULTS, InvalidInput
from app.core.warning_codes import WarningCode
from app.resources.matrices.reading.rates import MAX_RATE, is_unbalanced
from app.resources.matrices.reading.rows import MatrixRows
from app.resources.matrices.schemas import MatrixValues
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.ratings.transition_matrix import FLOATING_POINT_GAP, ROW_TOLERANCE, rescaling
from app.tables import Table
from app.tables.numbers import PER_UNIT
from app.tables.options import option_needed

_MANY_MOVES = 20
_FAST_RATE = 3  # moves a year, which the usual rating comes nowhere near


@dataclass(frozen=True)
class Tallies:
    """The matrix rows that start from a non-default rating, converted to fractions, obligor counts
    or a generator's rates per year.
    """

    table: Table
    origin: Ints
    values: Floats
    """The converted numbers, of shape (rows, G + 2): a column for each of the G grades, then
    default, then withdrawn.
    """
    are_counts: bool
    unit: str
    """How the file wrote the numbers: `count`, `fraction`, `percent`, `bps` or `generator`."""


def tallies_of(rows: MatrixRows, unit: str | None, normalize: bool) -> Tallies:
    """Drop the rows that start from default or withdrawal, and convert the rest from their unit.

    `unit` is the user's `values` option; without it the unit is inferred. Probabilities become
    counts if the file gives cohort sizes.
    """
    rated = (rows.origin >= 0) & (rows.origin < rows.grades.default)
    _warn_of_cures(rows)
    table, values = rows.table.keep(pl.Series(rated)), rows.values[rated]
    if not values.any():
        raise InvalidInput("No row of the matrix starts from a rating and holds any transition.")
    if unit == MatrixValues.GENERATOR or (values < 0).any():
        return _rates(rows, table, values, rows.origin[rated], unit or rows.unit, normalize)
    if unit is None:
        _refuse_moves_alone(values, rows.origin[rated])
    unit = unit or rows.unit or _unit_by_size(values)
    if unit != MatrixValues.COUNT:
        labels = [rows.spellings[code] for code in rows.origin[rated]]
        if (periods := rows.keys("period")) is not None:
            labels = [f"{a} {b}" for a, b in zip(periods.filter(rated), labels, strict=True)]
        values = _rescaled(table, labels, values / PER_UNIT[unit], normalize)
        if rows.sizes is not None:
            values = values * rows.sizes[rated, None]
    are_counts = unit == MatrixValues.COUNT or rows.sizes is not None
    return Tallies(table, rows.origin[rated], values, are_counts, unit)


def _rates(
    rows: MatrixRows, table: Table, values: Floats, origin: Ints, unit: str | None, normalize: bool
) -> Tallies:
    """Validate matrix rows as a generator, and convert them to rates per year. The diagonal must be
    negative, or zero where the file omits it.
    """
    labels = [rows.spellings[code] for code in origin]
    diagonal = values[np.arange(len(origin)), origin]
    if (diagonal > 0).any():
        index = int((diagonal < 0).argmax() if (diagonal < 0).any() else (diagonal > 0).argmax())
        raise InvalidInput(
            f"The diagonal has {diagonal[index]:g} for {labels[index]!r}. A generator's diagonal "
            "is never positive, and that of probabilities or counts is never negative.",
            row=table.rows[index],
        )
    if unit not in (*PER_UNIT, MatrixValues.GENERATOR) and np.median(-diagonal) > _FAST_RATE:
        detail = "The generator's rates are large. Say whether they are in percent, with values=."
        raise option_needed(detail, "values", ("percent", "fraction"))
    rates = values / PER_UNIT.get(unit or "", 1)
    for index in np.flatnonzero((np.abs(rates) > MAX_RATE).any(axis=1)).tolist():
        detail = f"Row {labels[index]!r} has a rate above {MAX_RATE:g} a year."
        raise InvalidInput(detail, row=table.rows[index])
    if not normalize:
        _refuse_sums(table, labels, rates.sum(axis=1), is_unbalanced(rates, origin), 0)
    return Tallies(table, origin, rates, False, MatrixValues.GENERATOR)


def _refuse_sums(
    table: Table, labels: list[str], sums: Floats, wrong: Flags, whole: int, advice: str = ""
) -> None:
    faults = [
        table.fault(index, None, f"Row {labels[index]!r} sums to {sums[index]:.6g}, not {whole}.")
        for index in np.flatnonzero(wrong)[:MAX_FAULTS]
    ]
    if not faults:
        return
    option, choice = ("values", "count") if advice else ("normalize", "true")
    raise InvalidInput(
        f"{' '.join(fault.detail for fault in faults[:5])} Mend the numbers, or rescale such "
        f"rows with normalize=true.{advice}",
        faults=[replace(faults[0], option=option, choices=(choice,)), *faults[1:]],
    )


def _refuse_moves_alone(values: Floats, origin: Ints) -> None:
    """Refuse a matrix with an empty diagonal that seems to list only the obligors that moved, which
    would overstate every transition probability.
    """
    stayers = values[np.arange(len(origin)), origin]
    if len(set(origin)) < 2 or stayers.any():
        return
    if values.sum() >= _MANY_MOVES:
        raise option_needed(
            "Nobody keeps a rating, so the file seems to list moves alone. Add those who stayed, "
            "or confirm the numbers with values=count or values=percent.",
            "values",
            ("count", "percent"),
        )
    if (values % 1).any() and not np.allclose(values.sum(axis=1), 1, atol=ROW_TOLERANCE):
        raise option_needed(
            "Nobody keeps a rating, and the rows do not sum to 1. If the numbers are transition "
            "rates per year, give values=generator. Otherwise add the diagonal.",
            "values",
            ("generator",),
        )


def _unit_by_size(values: Floats) -> MatrixValues:
    """Guess from the row sums whether a matrix holds counts, fractions or percentages.

    The thresholds are loose, so that probabilities with a missing column are not taken for counts.
    """
    sums = values.sum(axis=1)
    sums = sums[sums > 0]
    usual = float(np.median(sums))
    if (values == values.round()).all():
        is_percent = (np.abs(sums - 100) <= 3).mean() > 0.7
    elif usual < 1.5:
        return MatrixValues.FRACTION
    else:
        is_percent = sums.max() < 110 or (np.abs(sums - 100) < 10).mean() > 0.5
    return MatrixValues.PERCENT if is_percent else MatrixValues.COUNT


def _rescaled(table: Table, labels: list[str], shares: Floats, normalize: bool) -> Floats:
    """Scale each row of probabilities to sum to one; rows of zeros stay as they are. Rows that are
    off by more than the tolerance are refused unless `normalize` is set.
    """
    sums = shares.sum(axis=1)
    gaps = np.where(sums > 0, np.abs(sums - 1), 0)
    if not normalize:
        amounts = " If they are amounts and not shares, give values=count."
        wrong = gaps > ROW_TOLERANCE + FLOATING_POINT_GAP
        _refuse_sums(table, labels, sums, wrong, 1, amounts if np.median(gaps) > 0.2 else "")
    table.warnings.extend(rescaling(shares, labels))
    return shares / np.where(sums > 0, sums, 1)[:, None]


def _warn_of_cures(rows: MatrixRows) -> None:
    default = rows.grades.default
    if rows.values[rows.origin == default, :default].any():
        rows.table.warn(
            WarningCode.DEFAULT_MADE_ABSORBING,
            "The default row has moves back to a rating, which were left out. If that label is "
            "one of a bank's own grades, give the options grades= and default=.",
        )
    if (rows.origin < 0).any():
        rows.table.warn(
            WarningCode.WITHDRAWN_ROW_DROPPED, "Rows that start from withdrawal were left out."
        )
