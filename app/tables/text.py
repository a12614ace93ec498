"""Columns that stay text: ids, names and ratings."""

import polars as pl

from app.problems import listing
from app.tables.grid import blanked
from app.tables.options import Limits, question
from app.tables.table import Table

NOT_AVAILABLE = ["NA", "na", "NaN", "nan", "NAN", "NaT", "None", "none", "ND", "missing", "?"]
"""Missing values among numbers, dates or ratings. In other text `NA` may be North America."""

_ROUNDED_BY_EXCEL = r"^\d[.,]\d+E\+\d\d$"


def available(table: Table, header: str) -> pl.Series:
    """The column, with null for every word that says a value is missing."""
    cells = table.cells[header]
    return blanked(cells, cells.is_in(NOT_AVAILABLE))


def read_text(table: Table, *headers: str) -> pl.Series:
    """One column of ids or names as written, or several joined into a composite key."""
    for header in headers:
        table.refuse(
            table.cells[header].str.contains(_ROUNDED_BY_EXCEL),
            header,
            "is a long id that a spreadsheet has rounded, so that different ids may now look "
            "alike. Export the column as text",
        )
    parts = [_composed(table.cells[header]) for header in headers]
    if len(parts) == 1:
        return parts[0]
    escaped = [part.str.replace_all("|", "||", literal=True) for part in parts]
    return pl.select(pl.concat_str(escaped, separator=" | ")).to_series()


def _composed(cells: pl.Series) -> pl.Series:
    """One spelling for text that looks the same: accents composed, spaces plain."""
    if (cells.str.len_bytes() == cells.str.len_chars()).all():
        return cells
    return cells.str.normalize("NFC").str.replace_all("\u00a0", " ", literal=True)


def read_ratings(table: Table, header: str, limits: Limits) -> pl.Series:
    """Ratings as written. Too many different ones betray a column of something else."""
    ratings = available(table, header)
    if (distinct := ratings.n_unique()) > limits.max_ratings:
        raise question(
            f"The column {header!r} has {distinct:,} different values, such as "
            f"{listing(ratings.drop_nulls().head(3))}, and a column of ratings may have "
            f"{limits.max_ratings:,}. Name the right one with column=rating:HEADER.",
            "column",
            (f"rating:{other}" for other in table.headers if other != header),
            row=table.header_row,
            column=header,
        )
    return ratings
