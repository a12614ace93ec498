"""Locates the table within a grid of raw cells: its title lines, its header row and its columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_high

import polars as pl

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.tables.date_headers import DateField, date_header, opens_with_dates
from app.tables.dates import looks_like_date
from app.tables.fields import Field, count_known
from app.tables.grid import Grid, row_list
from app.tables.headers import is_unit
from app.tables.table import Table

_SAMPLE_ROWS = 120
_FIRST_CELLS = 20
_FIGURE = re.compile(r"[-+−($€£ ]*[.,]?\d[-+\d.,'’\s]*([eE][-+]?\d+)?[%)$€£ ]*")

_Row = Sequence[str]


def is_figure(cell: str) -> bool:
    """Whether a cell looks like a number or a date, as opposed to words."""
    return bool(_FIGURE.fullmatch(cell[:60])) or looks_like_date(cell)


def has_figures(table: Table, header: str) -> bool:
    """Whether any of a column's first 20 non-empty cells is a number or a date."""
    return any(map(is_figure, table.cells[header].drop_nulls().head(20)))


def sample_of(grid: Grid) -> list[list[str]]:
    """The non-empty cells of each of the grid's first 120 rows, where the header is sought."""
    return [grid.texts(index) for index in range(min(len(grid), _SAMPLE_ROWS))]


def lay_out(grid: Grid, fields: Sequence[Field]) -> Table:
    """Turn a grid without empty rows into a table: find the header, name the columns, and keep the
    lines above the header as titles.
    """
    sample = sample_of(grid)
    is_dated = any(isinstance(field, DateField) for field in fields)
    if is_dated and (dated := date_header(grid)):
        body = grid.keep(pl.int_range(len(grid), eager=True) >= dated.start)
        titles = tuple(" ".join(row) for row in sample[: dated.row])
        table = with_headers(body, dated.names)
        return replace(table, header_row=grid.rows[dated.row], titles=titles)
    header, start = _find_header(grid, fields)
    if is_dated and header == 0 and opens_with_dates(sample[:2]):
        header, start = None, 0  # the first observation, whose value is missing or miswritten
    names: list[str | None] = [None] * grid.cells.width
    if header is not None:
        names = list(grid.cells.row(header))
        if start < len(sample) and _is_units(sample[start]):
            units = zip(names, grid.cells.row(start), strict=True)
            names = [
                f"{name} ({unit})" if name and unit and unit != "-" else name
                for name, unit in units
            ]
            start += 1
    body = grid.keep(pl.int_range(len(grid), eager=True) >= start)
    if header is not None and _has_row_names(body, names):
        names = [None, *names[:-1]]
    return replace(
        with_headers(body, names),
        header_row=None if header is None else grid.rows[header],
        titles=tuple(" ".join(row) for row in sample[: start if header is None else header]),
    )


def with_headers(grid: Grid, names: Sequence[str | None]) -> Table:
    """Make a table from a grid and a header for each column.

    A repeated header becomes `EAD (2)` and a missing one `column 3`. Columns with neither a header
    nor a value are dropped.
    """
    headers: dict[str, str] = {}
    unnamed, taken, after_gaps = set(), set(), set()
    last_place = 0
    for place, (column, name) in enumerate(zip(grid.cells.columns, names, strict=True), 1):
        if not name and not grid.cells[column].count():
            continue
        # To Polars, `*` and `^...$` are patterns and not names.
        stem = " ".join((name or "").split()).lstrip("^*") or f"column {place}"
        header, copy = stem, 1
        while header in taken:
            copy += 1
            header = f"{stem} ({copy})"
        headers[column] = header
        taken.add(header)
        if not name:
            unnamed.add(header)
        if place > last_place + 1:
            after_gaps.add(header)
        last_place = place
    cells = pl.DataFrame([grid.cells[column].alias(header) for column, header in headers.items()])
    stored = {headers[name]: values for name, values in grid.stored.items() if name in headers}
    changes = {"cells": cells, "stored": stored}
    return Table(
        **(vars(grid) | changes), unnamed=frozenset(unnamed), after_gaps=frozenset(after_gaps)
    )


def _find_header(grid: Grid, fields: Sequence[Field]) -> tuple[int | None, int]:
    """Return the index of the header row (None if there is none) and of the first row of data.

    The header is the row that names the most known fields. Failing that, it is the last row of
    words that is about as wide as the rows of numbers below it.
    """
    rows = sample_of(grid)
    figures = [[cell for cell in row if is_figure(cell)] for row in rows]
    width = median_high(len(row) for row in rows[len(rows) // 3 :])
    min_figures = 0.6 * median_high([len(found) for found in figures if found] or [1])
    wide = [index for index, row in enumerate(rows) if len(row) >= 0.6 * width]
    data = [
        index
        for index in wide
        if len(figures[index]) >= min_figures and not _numbers_the_columns(figures[index])
    ]
    if data and data[0] + 1 < len(rows) and _dates_the_columns(*rows[data[0] : data[0] + 2]):
        data = data[1:]
    start = data[0] if data else wide[0] + 1
    above = [index for index in wide if index < start and not _is_units(rows[index])]

    known = {
        index: count_known(row, fields)
        for index, row in enumerate(rows)
        if 2 * len(figures[index]) < len(row) or index not in data or _names_positions(row, fields)
    }
    best = max(known, key=lambda index: (known[index], len(rows[index])), default=0)
    is_caption = best not in wide and any(index > best for index in above)
    heads_data = best in above or (best in wide and best not in data and best + 1 in data)
    if known.get(best, 0) > (0 if heads_data else 1) and not is_caption:
        return best, best + 1
    if above:
        header = max(reversed(above), key=lambda index: min(len(rows[index]), width - 1))
        return header, header + 1
    if 0 < start < len(rows) and _lacks_only_corner(grid, start - 1):
        return start - 1, start
    return None, next((index for index in wide if figures[index]), 0)


def _names_positions(row: _Row, fields: Sequence[Field]) -> bool:
    """Whether a row that is mostly numbers is a portfolio's header all the same, as it is if
    factors are named by their codes.
    """
    return count_known(row[:_FIRST_CELLS], [field for field in fields if field.role]) > 1


def _lacks_only_corner(grid: Grid, index: int) -> bool:
    above, below = ([cell is not None for cell in grid.cells.row(at)] for at in (index, index + 1))
    below[below.index(True)] = False
    return above == below


def _numbers_the_columns(figures: _Row) -> bool:
    """Whether a row's numbers count up by one, like grades 1, 2, 3 or consecutive years, and so are
    headers and not data.
    """
    if len(figures) < 2 or not all(cell.isdecimal() and len(cell) < 5 for cell in figures):
        return False
    first = int(figures[0])
    counts_up = [int(cell) for cell in figures] == list(range(first, first + len(figures)))
    return counts_up and (first == 1 or len(figures) > 2)


def _dates_the_columns(row: _Row, below: _Row) -> bool:
    """Whether `row` has several dates and the row below has none, which makes `row` a header."""
    dates, dates_below = (
        sum(looks_like_date(cell) and not re.fullmatch(r"\d+[.,]?\d*", cell) for cell in cells)
        for cells in (row, below)
    )
    return dates > 1 and not dates_below


def _is_units(row: _Row) -> bool:
    return all(is_unit(cell) or cell == "-" for cell in row) and not all(map(is_figure, row))


def _has_row_names(body: Grid, names: Sequence[str | None]) -> bool:
    """Whether the header lacks its top-left cell, so that every name is one column too far left. R
    writes matrices this way.
    """
    if not len(body) or names[-1] is not None or None in names[:-1]:
        return False
    return body.cells[0, 0] == names[0] and body.cells[:, -1].null_count() == 0


def check_row_lengths(table: Table, header_width: int) -> None:
    """Check that each line of a text file has as many cells as the header.

    A stray separator shifts cells into the wrong columns. Values beyond the last header raise
    `InvalidInput`, and other uneven rows add a warning.
    """
    if table.widths is None or not len(table):
        return
    beyond = []
    for header in reversed(table.headers):
        if header not in table.unnamed:
            break
        beyond.append(pl.col(header).is_not_null())
    if beyond and table.has_header:
        spilled = table.cells.select(pl.any_horizontal(beyond)).to_series()
        rows = table.rows.filter(spilled & (table.widths > header_width))
        if len(rows):
            raise InvalidInput(
                f"There are more cells than headers in {row_list(rows)}. Put quotation marks "
                f"around text or numbers that contain {table.source.separator!r}.",
                row=rows[0],
            )
    uneven = (table.widths != header_width) & (table.widths != table.widths.mode().max())
    if uneven.any():
        table.warn(
            WarningCode.UNEVEN_ROWS,
            f"The number of cells differs from the header's in "
            f"{row_list(table.rows.filter(uneven))}. They were read from the left.",
        )
