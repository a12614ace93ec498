"""Parses columns of formatted numbers, such as `1.234,5`, `(1,000)`, `€ 12`, `45%` and `25 bp`.

Each column has one decimal mark, point or comma. Cells that are valid with only one of them decide
how to read ambiguous cells such as `1,234`.
"""

from collections.abc import Sequence

import polars as pl

from app.core.number_text import (
    BASIS_POINTS,
    CURRENCY,
    EITHER_MARK,
    MARKS,
    PERCENT,
    DecimalMark,
    bare_numbers,
    mark_votes,
    parsed,
)
from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.tables.headers import unit_of
from app.tables.options import FractionUnit, option_needed
from app.tables.table import Table
from app.tables.text import available

_MARK_NAMES = {".": "point", ",": "comma"}
PER_UNIT: dict[str, float] = {
    FractionUnit.FRACTION: 1.0,
    FractionUnit.PERCENT: 100.0,
    FractionUnit.BPS: 10_000.0,
}
"""The divisor that converts a value in each unit to a fraction."""
_SAMPLE_ROWS = 2_000


def readings(
    cells: pl.Series, marks: Sequence[DecimalMark] = MARKS
) -> dict[DecimalMark, pl.Series]:
    """Parse the cells once for each decimal mark. Returns the values by mark, with null where a
    cell is not a number with that mark; nothing is refused.
    """
    digits = bare_numbers(cells)
    return {mark: parsed(digits, mark) for mark in marks}


def read_numbers(table: Table, header: str, *, small: bool = False) -> pl.Series:
    """Parse a column of numbers without scaling them, so that `4.5%` is 4.5; null for an empty
    cell.

    Pass `small` if the values never reach a thousand, so that `1,234` is read as a decimal. Raises
    `InvalidInput` for a cell that is not a number, or if the decimal mark is ambiguous.
    """
    cells = available(table, header)
    stored = table.stored.get(header)
    written = cells if stored is None else cells.set(stored.is_not_null(), None)
    digits = bare_numbers(written)
    mark = table.options.decimal or _decimal_mark(table, header, digits, small)
    numbers = parsed(digits, mark)
    if stored is not None:
        numbers = numbers.fill_null(stored)

    wrong = cells.is_not_null() & ~numbers.is_finite().fill_null(False)
    if wrong.any():
        other = parsed(digits, "," if mark == "." else ".").is_finite().fill_null(False)
        table.refuse(wrong & ~other, header, "is not a number")
        cause = "that decimal= asks for" if table.options.decimal else "of the rest of its column"
        table.refuse(wrong, header, f"does not have the decimal {_MARK_NAMES[mark]} {cause}")
    _warn_of_currencies(table, header, written)
    return numbers.alias(header)


def _decimal_mark(table: Table, header: str, digits: pl.Series, small: bool) -> DecimalMark:
    votes = mark_votes(digits)
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    ambiguous = digits.str.contains(EITHER_MARK).arg_true()
    if ambiguous.is_empty():
        return "."
    example = table.cells[header][ambiguous[0]]
    if small or has_percent_signs(table, header):
        return "," if "," in digits[ambiguous[0]] else "."

    marks = _marks_elsewhere(table)
    if not marks and table.source.separator == ",":
        marks = {"."}
    if len(marks) != 1:
        raise option_needed(
            f"In the column {header!r}, the mark in {example!r} could set off decimals or "
            "thousands. Say which is the decimal mark with decimal=point or decimal=comma.",
            "decimal",
            _MARK_NAMES.values(),
            row=table.rows[ambiguous[0]],
            column=header,
        )
    mark = marks.pop()
    table.warn(
        WarningCode.DECIMAL_ASSUMED,
        f"In the column {header!r}, {example!r} was read as "
        f"{parsed(digits.gather(ambiguous[0]), mark).item():g}: the rest of the file suggests a "
        f"decimal {_MARK_NAMES[mark]}. If that is wrong, say so with decimal=.",
    )
    return mark


def _marks_elsewhere(table: Table) -> set[DecimalMark]:
    found: set[DecimalMark] = set()
    for cells in table.cells.head(_SAMPLE_ROWS).iter_columns():
        if cells.name not in table.stored:
            found |= {mark for mark, count in mark_votes(bare_numbers(cells)).items() if count}
    return found


def _warn_of_currencies(table: Table, header: str, cells: pl.Series) -> None:
    if not cells.str.contains("[^0-9.,% -]").any():
        return
    affixes = cells.str.strip_chars("0123456789., ").unique(maintain_order=True)
    signs = affixes.str.extract(f"({CURRENCY})").drop_nulls().unique(maintain_order=True)
    if len(signs) > 1:
        table.warn(
            WarningCode.MIXED_CURRENCIES,
            f"The column {header!r} has amounts in {listing(signs)}. None was converted.",
        )


def has_percent_signs(table: Table, header: str) -> bool:
    return bool(table.cells[header].str.contains(PERCENT).any())


def read_fractions(table: Table, header: str, name: str | None = None) -> pl.Series:
    """Parse a column of probabilities or shares into fractions, so that `4.5%` is 0.045.

    The unit is taken from a cell's own `%` or `bp`, or else from the `unit` option for the field
    `name`, or else from the header. It is never guessed from the size of the values, since
    percentages may all be below one.
    """
    cells = table.cells[header]
    percent, basis_points = cells.str.contains(PERCENT), cells.str.contains(BASIS_POINTS)
    unit = table.options.units.get(name or header) or unit_of(header)
    numbers = read_numbers(table, header, small=unit != FractionUnit.BPS and not basis_points.any())

    marked = percent | basis_points
    bare = (~marked & (numbers != 0)).arg_true()
    if unit is None and marked.any() and len(bare) and header not in table.stored:
        raise option_needed(
            f"The column {header!r} gives some values a unit, but not {cells[bare[0]]!r}. Say "
            f"what such values are, as in unit={name or header}:percent.",
            "unit",
            (f"{name or header}:{choice}" for choice in PER_UNIT),
            row=table.rows[bare[0]],
            column=header,
        )
    per_unit = (
        pl.when(percent)
        .then(PER_UNIT[FractionUnit.PERCENT])
        .when(basis_points)
        .then(PER_UNIT[FractionUnit.BPS])
        .otherwise(PER_UNIT[unit or FractionUnit.FRACTION])
    )
    return numbers / pl.select(per_unit).to_series()
