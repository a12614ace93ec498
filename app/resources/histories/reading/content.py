"""Tests of what a column holds (ratings, flags, numbers or dates), mostly judged from a sample."""

import polars as pl

from app.core.number_text import NOT_AVAILABLE
from app.risk.ratings.scale import is_rating
from app.tables import Table
from app.tables.dates import looks_like_date
from app.tables.numbers import readings
from app.tables.text import FALSE, TRUE

_SAMPLE_SIZE = 50


def sample(table: Table, header: str) -> pl.Series:
    """The column's first 50 non-missing values, however sparse the column is."""
    cells = table.cells[header].drop_nulls()
    first = cells.head(20 * _SAMPLE_SIZE)
    if len(first) and first.is_in(NOT_AVAILABLE).all():
        first = cells
    return first.filter(~first.is_in(NOT_AVAILABLE)).head(_SAMPLE_SIZE)


def holds_ratings(table: Table, header: str) -> bool:
    cells = sample(table, header)
    return 2 * sum(map(is_rating, cells)) > len(cells)


def holds_labels(table: Table, header: str, ratings: pl.Series) -> bool:
    """Whether most sampled cells of a column are agency ratings, or grades that also occur in
    `ratings`.
    """
    cells = sample(table, header).str.strip_suffix(".0")
    known = set(ratings.head(20 * _SAMPLE_SIZE).str.strip_suffix(".0"))
    return 2 * sum(cell in known or is_rating(cell) for cell in cells) > len(cells)


def holds_flags(table: Table, header: str) -> bool:
    """Whether all of a column's values are yes/no flags, such as 1 and 0, or missing."""
    cells = table.cells[header].drop_nulls().unique().str.to_lowercase()
    return bool(cells.is_in([*TRUE, *FALSE, "na", "nan"]).all())


def holds_numbers(table: Table, header: str) -> bool:
    cells = sample(table, header)
    return 2 * max(numbers.count() for numbers in readings(cells).values()) > len(cells)


def holds_calendar_dates(table: Table, header: str) -> bool:
    """Whether a column holds dates or years. Plain numbers that could be Excel serial dates do not
    count, as they may be ids or amounts.
    """
    cells = sample(table, header)
    numbers = cells.str.contains(r"^(\d{5,6}([.,]\d+)?|\d+[.,]\d*[1-9]\d*)$")
    return 5 * sum(map(looks_like_date, cells.filter(~numbers))) > 4 * len(cells)
