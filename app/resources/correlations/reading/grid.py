"""Reads a square or triangular grid of correlations, with or without the factors' names.

It works on the file's raw cells. The rules that find other tables would take a triangle's short
rows for titles and notes, and a factor called `All` for a total.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import polars as pl

from app.core.number_text import NOT_AVAILABLE, DecimalMark
from app.core.problems import Fault, InvalidInput, counted, listing
from app.core.warning_codes import WarningCode
from app.resources.correlations.reading.entries import (
    Entries,
    check_size,
    is_flush_left,
    numbers_in,
)
from app.resources.correlations.schemas import MAX_FACTORS
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.factor_names import UNKNOWN, name_indices
from app.tables import Table, TableSummary
from app.tables.grid import Grid, row_list
from app.tables.headers import unit_of
from app.tables.layout import with_headers
from app.tables.non_data_rows import reads_as_note
from app.tables.options import FractionUnit
from app.tables.row_kinds import BARE_LABEL
from app.tables.text import EMPTY_MARKS

_MAX_OTHER_LINES = 100
"""The most rows or columns beside the matrix, such as titles and notes."""
_LAYOUTS = (
    "A correlation matrix is a square or a triangle of numbers with the factors' names above and "
    "beside it, or a list with the columns factor_1, factor_2 and correlation."
)


class _Cells:
    """A file's cells as text and as numbers. Indices count only rows and columns with content."""

    def __init__(self, grid: Grid, decimal: DecimalMark | None) -> None:
        self.grid = grid
        self.places = [place for place, cells in enumerate(grid.cells, 1) if cells.count()]
        """Each column's number in the file."""
        self.text = grid.cells[:, [place - 1 for place in self.places]]
        if max(self.text.shape) > MAX_FACTORS + _MAX_OTHER_LINES:
            raise InvalidInput(
                f"The file has {counted(len(grid), 'row')} and {counted(self.text.width, 'column')}"
                f", and a matrix may have {MAX_FACTORS:,} factors. {_LAYOUTS}"
            )
        stacked = pl.concat(self.text.get_columns())
        unstored = pl.repeat(None, len(grid), dtype=pl.Float64, eager=True)
        stored = pl.concat([grid.stored.get(name, unstored) for name in self.text.columns])
        values, in_percent = numbers_in(stacked, stored, decimal)
        is_blank = stacked.is_in([*EMPTY_MARKS, *NOT_AVAILABLE]).fill_null(True)
        shape = self.text.width, len(grid)
        self.values: Floats = values.reshape(shape).T
        self.in_percent: Flags = in_percent.reshape(shape).T
        self.is_filled: Flags = stacked.is_not_null().to_numpy().reshape(shape).T
        self.is_stated: Flags = ~is_blank.to_numpy().reshape(shape).T
        """Whether a cell holds more than a placeholder such as a dash."""
        has_decimals = stacked.str.contains(r"^\W*\d*[.,]\d").fill_null(False)
        self.has_decimals: Flags = has_decimals.to_numpy().reshape(shape).sum(axis=0) > 0
        """For each row, whether a cell starts with a number that has decimals."""
        self.is_number = ~np.isnan(self.values)
        self.is_word = self.is_stated & ~self.is_number

    def row(self, index: int) -> list[str | None]:
        return [cell and " ".join(cell.split()) for cell in self.text.row(index)]

    def column(self, index: int, rows: Ints) -> list[str | None]:
        return [cell and " ".join(cell.split()) for cell in self.text[:, index].gather(rows)]

    def line(self, index: int) -> int:
        """A row's number in the file."""
        return int(self.grid.rows[int(index)])


def entries_of_grid(grid: Grid, decimal: DecimalMark | None) -> tuple[Entries, TableSummary]:
    """The correlations in a grid, and how it was read."""
    has_schema = isinstance(grid, Table)
    cells = _Cells(_with_header_row(grid) if isinstance(grid, Table) else grid, decimal)
    if not cells.is_number.any():
        raise InvalidInput(f"The file has no numbers. {_LAYOUTS}")
    header = 0 if has_schema else _header(cells)
    heads = [] if header is None else cells.row(header)
    rows = _data_rows(cells, header, heads)
    label_columns = _label_columns(cells, rows, heads)
    columns = np.arange(cells.text.width)
    if heads and label_columns == [0] and _lacks_corner(cells, rows, heads):
        heads = [None, *heads[:-1]]
    is_used = cells.is_stated[rows].any(axis=0) | np.array([*map(bool, heads)] or False)
    columns = columns[is_used & ~np.isin(columns, label_columns)]
    if not cells.is_number[np.ix_(rows, columns)].any():
        raise InvalidInput(f"The file has no correlations. {_LAYOUTS}")
    tops = [heads[column] for column in columns] if heads else []
    sides = _row_names(cells, rows, label_columns, tops)
    is_numbered = bool(heads) and _is_serial(cells.values[header, columns])
    header_row = None if header is None or has_schema else cells.line(header)
    titles = [(heads and heads[column]) or f"column {cells.places[column]}" for column in columns]
    if is_numbered and sides and set(sides).isdisjoint(tops):
        tops = []  # the header only counts the columns
    entries = _entries(cells, rows, columns, titles)
    entries = _named(entries, [cells.line(row) for row in rows], sides, tops, titles, header_row)
    above = range(rows[0] if header is None else header)
    captions = [*(" ".join(cells.grid.texts(row)) for row in above), *heads[:1]]
    in_percent = any(unit_of(text or "") == FractionUnit.PERCENT for text in captions)
    summary = with_headers(cells.grid, [None] * cells.grid.cells.width).summary({})
    read = {"header_row": header_row, "rows": len(rows), "headers": titles, "other_columns": []}
    return replace(entries, in_percent=in_percent), summary.model_copy(update=read)


def _with_header_row(table: Table) -> Grid:
    """A Parquet file's cells below a row of its column names."""
    names = pl.DataFrame({name: [name] for name in table.headers})
    first = pl.Series([None], dtype=pl.Float64)
    return Grid(
        pl.concat([names, table.cells]),
        pl.concat([pl.Series([0], dtype=table.rows.dtype), table.rows]),
        table.source,
        {name: pl.concat([first, numbers]) for name, numbers in table.stored.items()},
        warnings=table.warnings,
    )


def _header(cells: _Cells) -> int | None:
    """The index of the row that names the columns: the last wide row of names above the numbers."""
    filled, numbers = cells.is_filled.sum(axis=1), cells.is_number.sum(axis=1)
    width = numbers.max()
    is_header = (
        (2 * numbers < cells.is_word.sum(axis=1) + numbers)
        & (filled >= width - 1)
        & ~cells.has_decimals
    )
    last = np.flatnonzero(numbers)[-1]
    for row in range(min(last, _MAX_OTHER_LINES)):
        if filled[row] >= width - 1 and _names_by_number(cells, row):
            return row
        if is_header[row] and cells.is_word[row].any() and filled[row] >= min(width, 2):
            is_last = not is_header[row + 1] or filled[row + 1] < min(filled[row], 2)
            if is_last and not _names_by_number(cells, row + 1):
                return row
        elif cells.has_decimals[row] and 2 * numbers[row] > filled[row]:
            break
    return None


def _names_by_number(cells: _Cells, row: int) -> bool:
    """Whether a row names the factors by whole numbers, such as sector codes."""
    codes = cells.values[row][cells.is_number[row]]
    if len(codes) < 2 or (codes % 1).any() or len(set(codes)) < len(codes):
        return False
    first = int(cells.is_filled[row + 1 :].any(axis=0).argmax())
    if cells.is_number[row, first]:  # there is no corner, so only an extra row can tell
        below = cells.is_number[row + 1 :].any(axis=1).sum()
        return bool(below == len(codes) and not cells.is_word[row].any())
    is_over_names = not cells.is_filled[row, first] and not cells.is_number[row + 1 :, first].any()
    if is_over_names and _is_serial(codes):
        return True
    return set(codes) <= set(cells.values[row + 1 :, first])


def _is_serial(values: Floats) -> bool:
    """Whether numbers count up by one from 0 or 1."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _data_rows(cells: _Cells, header: int | None, heads: Sequence[str | None]) -> Ints:
    """The indices of the matrix's rows: those below the header and titles, except for notes."""
    grid, numbers = cells.grid, cells.is_number.sum(axis=1)
    names = [name for name in heads if name]
    start = 0 if header is None else header + 1
    rows: list[int] = []
    notes: list[int] = []
    for row in range(start, len(grid)):
        first = int(cells.is_filled[row].argmax())
        is_note = False
        if (
            names
            and len(rows) >= len(names) - 1
            and BARE_LABEL.fullmatch(label := cells.text[row, first][:80])
        ):
            is_note = name_indices([label], names) == [UNKNOWN]  # an average, or a total
        elif cells.is_word[row, first] and numbers[row] <= 3:
            texts = grid.texts(row)
            is_named = name_indices(texts[:1], names) != [UNKNOWN]
            is_label = bool(names) and len(texts) == 1 and not rows  # a triangle's empty first row
            is_prose = not numbers[row] or reads_as_note(texts, is_short=True)
            is_figures = re.fullmatch(r"[-+\d.,%\s]*\d[%\s]*", texts[0]) is not None
            is_note = is_prose and not (is_named or is_label or is_figures)
        (notes if is_note else rows).append(row)
    if not rows:
        raise InvalidInput(f"The file has no correlations. {_LAYOUTS}")
    if notes := [row for row in notes if row > rows[0]]:
        texts = [" ".join(grid.texts(row)) for row in notes[:3]]
        detail = f"Left out as notes: {row_list(grid.rows.gather(notes))} ({listing(texts)})."
        grid.warn(WarningCode.FOOTNOTES_DROPPED, detail)
    return np.array(rows)


def _label_columns(cells: _Cells, rows: Ints, heads: Sequence[str | None]) -> list[int]:
    """The indices of the columns at either side that name or number the rows."""
    used: list[int] = np.flatnonzero(cells.is_filled[rows].any(axis=0)).tolist()
    words, numbers = cells.is_word[rows].sum(axis=0), cells.is_number[rows].sum(axis=0)
    found = []
    for column in used[:-1]:
        labels, values = cells.column(column, rows), cells.values[rows, column]
        is_coded = set(labels) <= set(heads[column + 1 :]) and None not in labels
        if words[column] <= numbers[column] and not _is_serial(values) and not is_coded:
            break
        found.append(column)
    # Remarks come last, and so do the names of the rows in a Parquet file from pandas.
    known = [name for column in found for name in cells.column(column, rows) if name]

    def is_remark(column: int) -> bool:
        is_factor = bool(heads) and name_indices([heads[column] or ""], known) != [UNKNOWN]
        return bool(words[column] and not numbers[column]) and not is_factor

    return [*found, *takewhile(is_remark, reversed(used[len(found) + 1 :]))]


def _lacks_corner(cells: _Cells, rows: Ints, heads: Sequence[str | None]) -> bool:
    """Whether the header starts with a factor, so that every name is one column too far left. R
    writes matrices this way.
    """
    return heads[-1] is None and heads[0] is not None and heads[0] in cells.column(0, rows)


def _row_names(
    cells: _Cells, rows: Ints, label_columns: Sequence[int], tops: Sequence[str | None]
) -> list[str | None]:
    """The rows' names, from the column that best matches the header's. Empty if they have none."""
    known = [name for name in tops if name]

    def merit(column: int) -> tuple[int, bool]:
        labels = [name or "" for name in cells.column(column, rows)]
        matches = sum(at != UNKNOWN for at in name_indices(labels, known))
        return matches, bool(cells.is_word[rows, column].any())

    best = max(label_columns, key=merit, default=None)
    return cells.column(best, rows) if best is not None and any(merit(best)) else []


def _entries(cells: _Cells, rows: Ints, columns: Ints, titles: Sequence[str]) -> Entries:
    """The stated cells, with the indices of their rows and columns in place of their factors."""
    check_size(min(len(rows), len(columns)))
    is_stated = cells.is_stated[np.ix_(rows, columns)]
    first, second = np.nonzero(is_stated)
    row, column = rows[first], columns[second]
    return Entries(
        (),
        min(len(rows), len(columns)),
        first,
        second + first * is_flush_left(is_stated, cells.values[rows, columns[0]]),
        cells.values[row, column],
        cells.in_percent[row, column],
        fault=lambda at, detail: Fault(detail, row=cells.line(row[at]), column=titles[second[at]]),
        text=lambda at: cells.text[int(row[at]), int(column[at])],
    )


def _named(
    entries: Entries,
    lines: Sequence[int],
    sides: Sequence[str | None],
    tops: Sequence[str | None],
    titles: Sequence[str],
    header_row: int | None,
) -> Entries:
    """Give the entries their factors. `sides` name the rows and `tops` the columns, and either may
    be empty. `lines` and `titles` are what errors call the rows and columns.
    """
    row_names = _checked(sides, [Fault("row", row=line) for line in lines])
    factors = _checked(tops, [Fault("column", row=header_row, column=one) for one in titles])
    if not (row_names and factors):
        if len(lines) != len(titles):
            raise InvalidInput(
                f"The matrix has {counted(len(lines), 'row')} and {counted(len(titles), 'column')} "
                f"of numbers. {_LAYOUTS}",
                row=header_row or lines[0],
            )
        return replace(entries, factors=factors or row_names)
    known = name_indices(row_names, factors)
    extra = [row for row, at in enumerate(known) if at == UNKNOWN]
    lacking = [name for at, name in enumerate(factors) if at not in known]
    stray = None
    if extra or lacking:
        findings = [
            f"No column is headed {listing(row_names[row] for row in extra)}." * bool(extra),
            f"No row is named {listing(lacking)}." * bool(lacking),
            _LAYOUTS * (len(extra) == len(known)),
        ]
        stray = InvalidInput(
            " ".join(filter(None, ["Rows and columns must name the same factors.", *findings])),
            row=lines[extra[0]] if extra else header_row,
            column=lacking[0] if lacking and not extra else None,
        )
    for number, row in enumerate(extra):
        known[row] = len(factors) + number
    factors += [row_names[row] for row in extra]
    first = np.array(known)[entries.first]
    return replace(entries, factors=factors, size=len(factors), first=first, stray_name=stray)


def _checked(names: Sequence[str | None], places: Sequence[Fault]) -> list[str]:
    """Refuse a missing or repeated name. Each place's `detail` is `row` or `column`."""
    seen: dict[str, None] = {}
    for name, place in zip(names, places, strict=False):
        if name is None or name in seen:
            detail = f"The factor {listing([name])} has a second {place.detail}. Keep one matrix."
            if name is None:
                where = f"row {place.row}" if place.column is None else place.column
                detail = f"The numbers in {where} have no factor's name."
            raise InvalidInput(detail, row=place.row, column=place.column)
        seen[name] = None
    return list(seen)
