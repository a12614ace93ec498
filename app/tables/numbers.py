"""Parses columns of formatted numbers, such as `1.234,5`, `(1,000)`, `€ 12`, `45%` and `25 bp`.

Each column has one decimal mark, point or comma. Cells that are valid with only one of them decide
how to read ambiguous cells such as `1,234`.
"""

from collections.abc import Sequence
from typing import get_args

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.tables.headers import CURRENCY_CODES, unit_of
from app.tables.options import DecimalMark, FractionUnit, option_needed
from app.tables.table import Table
from app.tables.text import available

_MARKS: tuple[DecimalMark, ...] = get_args(DecimalMark)
_MARK_NAMES = {".": "point", ",": "comma"}
_CURRENCY = rf"(?:US|[ACRS]|HK|NZ)?\p{{Sc}}|(?i:{CURRENCY_CODES})|kr\.?|zł|Kč|Fr\.|Rs\.?"
_PERCENT = r"\s*[%％]$"
_BASIS_POINTS = r"\s*(?i:bps?)$"
PER_UNIT: dict[str, float] = {
    FractionUnit.FRACTION: 1.0,
    FractionUnit.PERCENT: 100.0,
    FractionUnit.BPS: 10_000.0,
}
"""The divisor that converts a value in each unit to a fraction."""
_SAMPLE_ROWS = 2_000
NIL = r"(?:Nil|NIL|nil)\.?"
"""The pattern of the word `Nil`, which fund statements write for zero."""


def _pattern(mark: DecimalMark) -> str:
    point, group = (r"\.", "[, ']") if mark == "." else (",", r"[. ']")
    # Groups of two before the last are India's lakh and crore.
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?(,[0-9]{{2}})+,[0-9]{{3}}"
    return rf"^[-+]?(({whole})({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?$"


def _bare_numbers(cells: pl.Series) -> pl.Series:
    """Strip currencies and units from numbers, and turn `(100)` and `100-` into `-100`. Decimal and
    thousands marks remain.
    """
    # Stripping the commonest signs is ten times as fast as the patterns that know all of them.
    bare = cells.str.strip_chars_start("$€£ ").str.strip_chars_end("€% ")
    if not bare.str.contains(r"[^0-9.,]").any():
        return bare
    return (  # a currency with a dash is an accountant's zero
        cells.str.normalize("NFKC")
        .str.replace_many(["−", "–", "’"], ["-", "-", "'"])
        .str.replace(rf"^(?:{_CURRENCY})\s*-$|^-\s*(?:{_CURRENCY})$|^{NIL}$", "0")
        .str.replace(rf"^([-+(]?)\s*(?:{_CURRENCY})\s*", "$1")
        .str.replace(rf"\s*(?:{_CURRENCY}|%|(?i:bps?))([)-]?)$", "$1")
        .str.replace(r"^\(\s*(.*?)\s*\)$|^([0-9].*?)\s*-$", "-$1$2")
        .str.strip_prefix("'")
    )


def _parsed(digits: pl.Series, mark: DecimalMark) -> pl.Series:
    """Parse number strings with the given decimal mark; null where a cell is not valid with it."""
    if mark == "." and not digits.str.contains("[, ']").any():
        return digits.cast(pl.Float64, strict=False)
    other = "," if mark == "." else "."
    plain = digits.str.replace_many([other, " ", "'", mark], ["", "", "", "."])
    fits = digits.str.contains(_pattern(mark))
    return pl.select(pl.when(fits).then(plain.cast(pl.Float64, strict=False))).to_series()


def readings(
    cells: pl.Series, marks: Sequence[DecimalMark] = _MARKS
) -> dict[DecimalMark, pl.Series]:
    """Parse the cells once for each decimal mark. Returns the values by mark, with null where a
    cell is not a number with that mark; nothing is refused.
    """
    digits = _bare_numbers(cells)
    return {mark: _parsed(digits, mark) for mark in marks}


def read_numbers(table: Table, header: str, *, small: bool = False) -> pl.Series:
    """Parse a column of numbers without scaling them, so that `4.5%` is 4.5; null for an empty
    cell.

    Pass `small` if the values never reach a thousand, so that `1,234` is read as a decimal. Raises
    `InvalidInput` for a cell that is not a number, or if the decimal mark is ambiguous.
    """
    cells = available(table, header)
    stored = table.stored.get(header)
    written = cells if stored is None else cells.set(stored.is_not_null(), None)
    digits = _bare_numbers(written)
    mark = table.options.decimal or _decimal_mark(table, header, digits, small)
    numbers = _parsed(digits, mark)
    if stored is not None:
        numbers = numbers.fill_null(stored)

    wrong = cells.is_not_null() & ~numbers.is_finite().fill_null(False)
    if wrong.any():
        other = _parsed(digits, "," if mark == "." else ".").is_finite().fill_null(False)
        table.refuse(wrong & ~other, header, "is not a number")
        cause = "that decimal= asks for" if table.options.decimal else "of the rest of its column"
        table.refuse(wrong, header, f"does not have the decimal {_MARK_NAMES[mark]} {cause}")
    _warn_of_currencies(table, header, written)
    return numbers.alias(header)


def _votes(digits: pl.Series) -> dict[DecimalMark, int]:
    """For each decimal mark, the number of cells that are valid with it and not with the other."""
    point, comma = (digits.str.contains(_pattern(mark)) for mark in _MARKS)
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def _decimal_mark(table: Table, header: str, digits: pl.Series, small: bool) -> DecimalMark:
    votes = _votes(digits)
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    ambiguous = digits.str.contains(r"^[-+]?[0-9]{1,3}[.,][0-9]{3}$").arg_true()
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
        f"{_parsed(digits.gather(ambiguous[0]), mark).item():g}: the rest of the file suggests a "
        f"decimal {_MARK_NAMES[mark]}. If that is wrong, say so with decimal=.",
    )
    return mark


def _marks_elsewhere(table: Table) -> set[DecimalMark]:
    found: set[DecimalMark] = set()
    for cells in table.cells.head(_SAMPLE_ROWS).iter_columns():
        if cells.name not in table.stored:
            found |= {mark for mark, count in _votes(_bare_numbers(cells)).items() if count}
    return found


def _warn_of_currencies(table: Table, header: str, cells: pl.Series) -> None:
    if not cells.str.contains("[^0-9.,% -]").any():
        return
    affixes = cells.str.strip_chars("0123456789., ").unique(maintain_order=True)
    signs = affixes.str.extract(f"({_CURRENCY})").drop_nulls().unique(maintain_order=True)
    if len(signs) > 1:
        table.warn(
            WarningCode.MIXED_CURRENCIES,
            f"The column {header!r} has amounts in {listing(signs)}. None was converted.",
        )


def has_percent_signs(table: Table, header: str) -> bool:
    return bool(table.cells[header].str.contains(_PERCENT).any())


def read_fractions(table: Table, header: str, name: str | None = None) -> pl.Series:
    """Parse a column of probabilities or shares into fractions, so that `4.5%` is 0.045.

    The unit is taken from a cell's own `%` or `bp`, or else from the `unit` option for the field
    `name`, or else from the header. It is never guessed from the size of the values, since
    percentages may all be below one.
    """
    cells = table.cells[header]
    percent, basis_points = cells.str.contains(_PERCENT), cells.str.contains(_BASIS_POINTS)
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
