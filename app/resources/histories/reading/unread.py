"""Warns of a history's unread columns that hold ratings, dates or defaults."""

from collections.abc import Mapping, Sequence

import polars as pl

from app.core.warning_codes import Severity, WarningCode
from app.resources.histories.reading.content import holds_flags, holds_labels, holds_numbers
from app.resources.histories.reading.exits import has_dates
from app.tables import Table
from app.tables.grid import row_list
from app.tables.headers import words
from app.tables.text import TRUE

_DEFAULT = r"(?i)^((in |selective )?default(ed)?|bankrupt(cy)?|insolven(t|cy)|charged?[ -]off)$"
_DEFAULT_RATING = r"^(D|SD|RD)$"


def warn_of_unread(
    table: Table, columns: Mapping[str, Sequence[str]], defaulters: pl.Series
) -> None:
    """Warn of each unread column that holds ratings, dates, or defaults that the history lacks.

    `defaulters` is true for the rows of obligors that have a default in the history.
    """
    ratings, dates = (table.cells[columns[name][-1]] for name in ("rating", "date"))
    for header in table.other_columns(columns):
        cells = table.cells[header]
        is_rating = holds_labels(table, header, ratings)
        if is_rating and holds_numbers(table, header):
            is_rating = not {"rating", "grade"}.isdisjoint(words(header))
        if (lost := _defaults_in(table, header, is_rating) & ~defaulters).any():
            table.warn(
                WarningCode.DEFAULTS_NOT_READ,
                f"The column {header!r} shows defaults that the ratings do not, in "
                f"{row_list(table.rows.filter(lost))}. They were not counted. If they come at the "
                f"end of the row's period or spell, give column=next:{header}, and if on its date, "
                f"column={_field_for(table, header, is_rating)}:{header}.",
            )
        elif is_rating:
            table.warn(
                WarningCode.COLUMN_NOT_READ,
                f"The column {header!r} holds ratings, which were not read as such. If they are "
                f"later or earlier ones, give column=next:{header} or column=prior:{header}.",
                Severity.LOW if _follows_from(cells, ratings) else Severity.MEDIUM,
            )
        elif has_dates(table, header, is_named=False) or _has_day_numbers(table, header):
            table.warn(
                WarningCode.COLUMN_NOT_READ,
                f"The column {header!r} holds dates, which were not read as such. If they end a "
                f"rating or date a default, give column=until:{header} or "
                f"column=defaulted:{header}.",
                Severity.LOW if _follows_from(cells, dates) else Severity.MEDIUM,
            )


def _defaults_in(table: Table, header: str, is_rating: bool) -> pl.Series:
    cells = table.cells[header]
    if "default" in header.lower() and holds_flags(table, header):
        return cells.str.to_lowercase().is_in(TRUE).fill_null(False)
    pattern = f"{_DEFAULT_RATING}|{_DEFAULT}" if is_rating else _DEFAULT
    return cells.str.contains(pattern).fill_null(False)


def _field_for(table: Table, header: str, is_rating: bool) -> str:
    return "rating" if is_rating else "defaulted" if holds_flags(table, header) else "action"


def _has_day_numbers(table: Table, header: str) -> bool:
    return "date" in words(header) and holds_numbers(table, header)


def _follows_from(cells: pl.Series, read: pl.Series) -> bool:
    """Whether the column `cells` adds nothing to the column `read`: it is constant, like an export
    date, or follows from it, like a year beside a date.
    """
    pairs = pl.DataFrame({"cell": cells, "read": read}).head(10_000)
    distinct = pairs["read"].n_unique()
    is_function = pairs.n_unique() == distinct <= len(pairs) / 2 and pairs["cell"].count() > 0
    within = pl.col("read").str.contains(pl.col("cell"), literal=True).fill_null(False)
    is_part = pairs.select(within.all()).item()
    return bool(is_function or is_part or cells.n_unique() == 1)
