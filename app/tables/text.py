"""Reads text columns (ids, names and ratings), and lists the spellings of missing values."""

import numpy as np
import polars as pl

from app.core.duplicates import first_occurrences, repeated
from app.core.number_text import NOT_AVAILABLE
from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.tables.grid import blanked
from app.tables.options import Limits, option_needed
from app.tables.table import Table

EMPTY_MARKS = [
    *("N/A", "n/a", "N/a", "#N/A", "#NV", "n.a.", "N.A.", "NULL", "null", "Null", "(null)"),
    *("#N/A N/A", "#N/A Field Not Applicable", "#N/A Invalid Security"),  # Bloomberg's
    *("<NA>", "\\N", "(blank)", "-", "--", "–", "—", ".", "..", "...", ":"),
]
"""Placeholders that are read as an empty cell in every column."""
TRUE = ["1", "1.0", "y", "yes", "t", "true", "x", "j", "ja"]
FALSE = ["0", "0.0", "n", "no", "f", "false", "nein"]

_SCIENTIFIC = r"^\d[.,](?<decimals>\d+)E\+(?<exponent>\d\d)$"
_SPREADSHEET_ERROR = r"^#([A-Z/0]+!|NAME\?|#+$)"


def available(table: Table, header: str) -> pl.Series:
    """The cells of a column, with words such as `NA` and `NaN` replaced by null."""
    cells = table.cells[header]
    return blanked(cells, cells.is_in(NOT_AVAILABLE))


def read_text(table: Table, *headers: str) -> pl.Series:
    """Read a column of ids or names, or join several columns with ` | ` into a composite key.

    Refuses values that a spreadsheet has corrupted, and warns of near-duplicate names.
    """
    for header in headers:
        _refuse_damage(table, header)
        _warn_of_similar_names(table, header)
    parts = [table.cells[header] for header in headers]
    if len(parts) == 1:
        return parts[0]
    escaped = [part.str.replace_all("|", "||", literal=True) for part in parts]
    return pl.select(pl.concat_str(escaped, separator=" | ")).to_series()


def _refuse_damage(table: Table, header: str) -> None:
    """Refuse ids that a spreadsheet has corrupted, such as `#REF!` or `1.23E+15`, since different
    ids would then look the same.
    """
    cells = table.cells[header]
    table.refuse(cells.str.contains(_SPREADSHEET_ERROR), header, "is a spreadsheet's error")
    if cells.str.contains("E+", literal=True).any():
        decimals, exponent = cells.str.extract_groups(_SCIENTIFIC).struct.unnest()
        table.refuse(
            decimals.str.len_bytes() < exponent.cast(pl.UInt32),
            header,
            "is a long id that a spreadsheet has rounded. Export the column as text",
        )


def _warn_of_similar_names(table: Table, header: str) -> None:
    """Warn of values that differ only in case, spaces or punctuation, such as `Acme Ltd` and
    `ACME Ltd.`. They are not merged, since ids may differ by case alone.
    """
    cells = table.cells[header].drop_nulls()
    names = cells.filter(first_occurrences(cells) == np.arange(len(cells)))
    plain = names.str.to_lowercase().str.replace_many([" ", "\t", "\n", ".", ","], [""])
    if len(alike := repeated(plain)):
        table.warn(
            WarningCode.SIMILAR_NAMES,
            f"Some values in {header!r} differ only in case, spaces or dots, such as "
            f"{listing(names.filter(plain == alike[0]), 3)}. They were kept apart.",
        )


def read_ratings(table: Table, header: str, limits: Limits) -> pl.Series:
    """Read a column of rating labels as written, with null for missing ones. Refuses a column with
    too many distinct values to be ratings.
    """
    ratings = available(table, header)
    if (distinct := ratings.n_unique()) > limits.max_ratings:
        raise option_needed(
            f"The column {header!r} has {distinct:,} different values, such as "
            f"{listing(ratings.drop_nulls().head(3))}, and a column of ratings may have "
            f"{limits.max_ratings:,}. Name the right one with column=rating:HEADER.",
            "column",
            (f"rating:{other}" for other in table.headers if other != header),
            row=table.header_row,
            column=header,
        )
    return ratings
