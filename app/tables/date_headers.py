"""Finds a header row of dates, for tables with a variable in each row and a date in each column."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from app.tables.dates import looks_like_date
from app.tables.fields import Field
from app.tables.grid import Grid

CAPTION_MARK = ": "
"""The separator in a header that joins a caption to the date below it, as in `Adverse: 2025`."""
PARTS_OF_YEARS = {
    "month": {name.lower() for name in (*calendar.month_abbr[1:], *calendar.month_name[1:])},
    "quarter": {"q1", "q2", "q3", "q4"},
}
_SAMPLE_ROWS = 120
_CAPTION_ROWS = 2
_ROWS_BELOW = 30
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?")

_Row = Sequence[str | None]


@dataclass(frozen=True)
class DateField(Field):
    """A date field whose values may run across the header row instead of down a column."""


class DateHeader(NamedTuple):
    """A header row of dates: its place in the grid, and the column names that it gives."""

    row: int
    """The index of the header row in the grid."""
    names: list[str | None]
    start: int
    """The index of the first row after the header."""


def date_header(grid: Grid) -> DateHeader | None:
    """Find the row with the most dates that heads columns of numbers. Returns None if there is
    none, as when the dates run down a column.
    """
    rows = grid.cells.head(_SAMPLE_ROWS).rows()
    best, best_count = None, 0
    for index, row in enumerate(rows[:-1]):
        names, start = list(row), index + 1
        if any(name and _NUMBER.fullmatch(name) and not _is_date(name) for name in names):
            continue
        if joined := _with_parts_of_years(row, rows[start]):
            names, start = joined, start + 1
        places = [place for place, name in enumerate(names) if _is_date(name)]
        if len(places) > best_count and _heads_values(places, rows[start : start + _ROWS_BELOW]):
            above = rows[max(index - _CAPTION_ROWS, 0) : index]
            best, best_count = (
                DateHeader(index, _with_captions(names, places, above), start),
                len(places),
            )
    return best


def opens_with_dates(rows: Sequence[_Row]) -> bool:
    """Whether there are several rows and each starts with a date."""
    return len(rows) > 1 and all(_is_date(row[0]) for row in rows)


def _is_date(cell: str | None) -> bool:
    """Whether a cell is a date. Five-digit numbers do not count: in a search for the header they
    are more likely values than Excel serial dates.
    """
    return cell is not None and not re.match(r"\d{5}(?!\d)", cell) and looks_like_date(cell)


def _with_parts_of_years(years: _Row, parts: _Row) -> list[str | None] | None:
    """Join a row of years to a row of quarters or months below it: `2024` over `Q1`, `Q2` gives
    `2024 Q1`, `2024 Q2`. Returns None if the two rows are not of that kind.
    """
    names, year, found = [], None, 0
    for above, part in zip(years, parts, strict=True):
        year = (above if re.fullmatch(r"\d{4}", above) else None) if above else year
        is_part = part and any(part.lower() in names for names in PARTS_OF_YEARS.values())
        names.append(f"{year} {part}" if year and is_part else above or part)
        found += bool(year and is_part)
    return names if found > 1 else None


def _heads_values(places: Sequence[int], below: Sequence[_Row]) -> bool:
    """Whether the columns at the indices `places` hold numbers in the rows `below`, and those rows
    have no date column of their own.
    """
    columns = [[cell for cell in column if cell] for column in zip(*below, strict=True)]
    dated = [
        place for place, cells in enumerate(columns) if 2 * sum(map(_is_date, cells)) > len(cells)
    ]
    if len(places) == 1:
        is_clear = not dated and places[0] > 0
    else:
        # A column of values near 2000 passes for years, and one on the right may hold a date too.
        is_clear = min(dated, default=places[-1]) > places[0] and 2 * len(dated) <= len(places) + 1
        is_clear &= not any(map(_is_date, columns[0] if columns and places[0] else []))
    return is_clear and any(_NUMBER.match(cell) for place in places for cell in columns[place])


def _with_captions(names: _Row, places: Sequence[int], above: Sequence[_Row]) -> list[str | None]:
    """Make repeated dates in a header unique by prefixing the captions from the rows above, as in
    `Baseline: 2025` and `Adverse: 2025`. `places` are the indices of the date columns.
    """
    captions = dict.fromkeys(places, "")
    joined = list(names)
    for row in reversed(above):
        if len({(captions[place], names[place]) for place in places}) == len(places):
            break
        caption = None
        for place, upper in enumerate(row):
            caption = upper or (caption if place > places[0] else None)
            if place not in captions:
                joined[place] = joined[place] or upper
            elif caption:
                captions[place] = f"{caption} {captions[place]}".strip()
                joined[place] = f"{captions[place]}{CAPTION_MARK}{names[place]}"
    return joined
