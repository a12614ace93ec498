"""Reads a list with a row for each pair of factors: two names and their correlation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.core.problems import InvalidInput, listing
from app.resources.correlations.reading.entries import Entries, numbers_in
from app.risk.portfolio.cell_mapping import encode
from app.risk.portfolio.factor_names import folded
from app.tables import Field, Table, TableSummary, match_columns
from app.tables.fields import count_known
from app.tables.grid import Grid
from app.tables.headers import unit_of
from app.tables.layout import has_figures, is_figure, sample_of, with_headers
from app.tables.options import FractionUnit, ReadOptions, option_needed
from app.tables.reader import data_rows
from app.tables.selection import selected
from app.tables.text import available
from app.tables.vocabulary import names

_SIDES = names("factor, var, variable, name, sector, index, level, risk factor")
_FIRST = Field("factor_1", [f"{side} {end}" for side in _SIDES for end in "1aix"], ["row", "from"])
_SECOND = Field(
    "factor_2", [f"{side} {end}" for side in _SIDES for end in "2bjy"], names("column, col, to")
)
_CORRELATION = Field(
    "correlation",
    names("correlations, corr, cor, correl, rho, korrelation, correlation coefficient"),
    names("value, coefficient, covariance, cov"),
)
FIELDS = (_FIRST, _SECOND, _CORRELATION)
_MAX_COLUMNS = 12


def as_list(grid: Grid, options: ReadOptions) -> Table | None:
    """The file as a table, if it is a list of pairs and not a grid."""
    options = replace(options, may_have_totals=False)  # a factor may be called Total
    if options.columns or options.where or options.where_not:
        return selected(data_rows(grid, options, FIELDS))
    if sum(cells.count() > 0 for cells in grid.cells) > _MAX_COLUMNS:
        return None
    rows = sample_of(grid)
    starts = {row[0] for row in rows if any(map(is_figure, row[1:]))}
    if any(len(starts.intersection(row)) > 1 for row in rows if _words(row) == row):
        return None  # a header names the rows
    if _is_pair(rows[0]) and all(len(row) == 3 for row in rows) and _share_names(rows):
        if isinstance(grid, Table):
            return replace(grid, options=options)
        return replace(with_headers(grid, [None] * grid.cells.width), options=options)
    pairs = [row for row in rows if _is_pair(row)]
    is_listed = len(pairs) > len(rows) / 3 and _share_names(pairs)
    is_named = any(
        count_known(row, [_CORRELATION]) and count_known(row, FIELDS) > 1
        for row in [grid.cells.columns, *rows[:10]]
    )
    return data_rows(grid, options, FIELDS) if is_listed or is_named else None


def _words(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if not is_figure(cell)]


def _is_pair(row: Sequence[str]) -> bool:
    return len(_words(row)) >= 2 and is_figure(row[-1])


def _share_names(rows: Sequence[Sequence[str]]) -> bool:
    """Whether rows look like pairs, and not like a grid's rows with a code and a name each."""
    pairs = [_words(row)[-2:] for row in rows]
    distinct = {name for pair in pairs for name in pair}
    return len(distinct) < sum(map(len, pairs)) or all(len(row) == 3 for row in rows)


def entries_of_list(table: Table) -> tuple[Entries, TableSummary]:
    """The correlations in a list of pairs, and how it was read."""
    columns = _columns(table)
    one, other, header = (columns[field.name][0] for field in FIELDS)
    for side in (one, other):
        table.refuse(table.cells[side].is_null(), side, "names no factor")
    cells = available(table, header)
    table.refuse(cells.is_null(), header, "gives no correlation")
    sides = np.arange(2 * len(table)).reshape(2, -1).T.ravel()
    codes, labels = encode(pl.concat([table.cells[one], table.cells[other]]).gather(sides))
    spellings: dict[str, str] = {}
    for label in labels:
        spellings.setdefault(folded(label), label)
    order = {name: index for index, name in enumerate(spellings)}
    first, second = np.array([order[folded(label)] for label in labels])[codes].reshape(-1, 2).T
    entries = Entries(
        list(spellings.values()),
        len(spellings),
        first,
        second,
        *numbers_in(cells, table.stored.get(header), table.options.decimal),
        fault=lambda index, detail: table.fault(index, header, detail),
        text=lambda index: cells[index],
        in_percent=unit_of(header) == FractionUnit.PERCENT,
        is_announced=bool(count_known([header], [replace(_CORRELATION, fallbacks=())])),
    )
    return entries, table.summary(columns)


def _columns(table: Table) -> dict[str, tuple[str, ...]]:
    """Match the fields by their headers, or else by what the remaining columns hold."""
    columns = match_columns(table, FIELDS)
    free = table.unread_columns(columns)
    figures = [name for name in free if has_figures(table, name)]
    worded = [name for name in free if name not in figures]
    sides = [field.name for field in (_FIRST, _SECOND) if field.name not in columns]
    if len(figures) > 1 and table.has_header:  # a column without a header numbers the rows
        figures = [name for name in figures if name not in table.unnamed]
    if _CORRELATION.name in columns and not worded:
        worded = figures
    for lacking, fitting in ((sides, worded), ([_CORRELATION.name], figures)):
        if len(lacking) == len(fitting):
            columns = {name: (one,) for name, one in zip(lacking, fitting, strict=True)} | columns
    for field in FIELDS:
        if field.name not in columns:
            raise option_needed(
                f"No column was recognised as the {field.name}. A list of correlations has the "
                f"columns factor_1, factor_2 and correlation, and the file has "
                f"{listing(table.headers, 30)}. Name the right one with "
                f"column={field.name}:HEADER.",
                "column",
                (f"{field.name}:{header}" for header in free),
                row=table.header_row,
            )
    if len(set(columns.values())) < len(FIELDS):
        raise InvalidInput("column= gives one column to two fields.", row=table.header_row)
    return columns
