"""What a column holds, judged by a sample of its cells."""

import polars as pl

from app.risk.ratings.scale import is_rating
from app.tables import Table
from app.tables.dates import looks_like_date
from app.tables.numbers import readings
from app.tables.text import FALSE, NOT_AVAILABLE, TRUE

_SAMPLE_SIZE = 50


def sample(table: Table, header: str) -> pl.Series:
    """The column's first values. A sparse column, such as one of default dates, has some too."""
    cells = table.cells[header].drop_nulls()
    first = cells.head(20 * _SAMPLE_SIZE)
    if len(first) and first.is_in(NOT_AVAILABLE).all():
        first = cells
    return first.filter(~first.is_in(NOT_AVAILABLE)).head(_SAMPLE_SIZE)


def holds_ratings(table: Table, header: str) -> bool:
    cells = sample(table, header)
    return 2 * sum(map(is_rating, cells)) > len(cells)


def holds_labels(table: Table, header: str, ratings: pl.Series) -> bool:
    """Ratings, be they an agency's or the own grades of another column."""
    cells = sample(table, header).str.strip_suffix(".0")
    known = set(ratings.head(20 * _SAMPLE_SIZE).str.strip_suffix(".0"))
    return 2 * sum(cell in known or is_rating(cell) for cell in cells) > len(cells)


def holds_flags(table: Table, header: str) -> bool:
    cells = table.cells[header].drop_nulls().unique().str.to_lowercase()
    return bool(cells.is_in([*TRUE, *FALSE, "na", "nan"]).all())


def holds_numbers(table: Table, header: str) -> bool:
    cells = sample(table, header)
    return 2 * max(numbers.count() for numbers in readings(cells).values()) > len(cells)


def holds_calendar_dates(table: Table, header: str) -> bool:
    """Dates or years, but not the ids and amounts that could pass for Excel's day numbers."""
    cells = sample(table, header)
    numbers = cells.str.contains(r"^(\d{5,6}([.,]\d+)?|\d+[.,]\d*[1-9]\d*)$")
    return 5 * sum(map(looks_like_date, cells.filter(~numbers))) > 4 * len(cells)
