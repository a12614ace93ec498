"""A header that is a row of dates, as statistical offices lay out their tables."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from app.tables.dates import looks_like_date
from app.tables.fields import Field
from app.tables.grid import Grid

CAPTION_MARK = ": "
"""Between a caption and the date below it, as in `Adverse: 2025`."""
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
    """A field of dates that may head the columns, with a variable in each row."""


class DateHeader(NamedTuple):
    row: int
    """Its index in the grid."""
    names: list[str | None]
    start: int
    """The index of the first row after the header."""


def date_header(grid: Grid) -> DateHeader | None:
    """The longest row of dates above a table that has no dates down its side."""
    rows = grid.cells.head(_SAMPLE_ROWS).rows()
    best, most = None, 0
    for index, row in enumerate(rows[:-1]):
        names, start = list(row), index + 1
        if any(name and _NUMBER.fullmatch(name) and not _is_date(name) for name in names):
            continue
        if joined := _with_parts_of_years(row, rows[start]):
            names, start = joined, start + 1
        places = [place for place, name in enumerate(names) if _is_date(name)]
        if len(places) > most and _heads_values(places, rows[start : start + _ROWS_BELOW]):
            above = rows[max(index - _CAPTION_ROWS, 0) : index]
            best, most = DateHeader(index, _with_captions(names, places, above), start), len(places)
    return best


def opens_with_dates(rows: Sequence[_Row]) -> bool:
    return len(rows) > 1 and all(_is_date(row[0]) for row in rows)


def _is_date(cell: str | None) -> bool:
    """Five digits may be Excel's day number, but in this search they are likelier a value."""
    return cell is not None and not re.match(r"\d{5}(?!\d)", cell) and looks_like_date(cell)


def _with_parts_of_years(years: _Row, parts: _Row) -> list[str | None] | None:
    """A year may span its quarters or months, which stand in the row below."""
    names, year, found = [], None, 0
    for above, part in zip(years, parts, strict=True):
        year = (above if re.fullmatch(r"\d{4}", above) else None) if above else year
        is_part = part and any(part.lower() in names for names in PARTS_OF_YEARS.values())
        names.append(f"{year} {part}" if year and is_part else above or part)
        found += bool(year and is_part)
    return names if found > 1 else None


def _heads_values(places: Sequence[int], below: Sequence[_Row]) -> bool:
    """Whether there are numbers under these places, in rows that have no date of their own."""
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
    """Where the dates start again, the rows above name each run of them, and any other column."""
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
