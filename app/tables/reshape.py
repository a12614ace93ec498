"""Reshapes tables: wide to long, transposing, section headings to a column, and joining the parts
of a date.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from app.core.problems import InvalidInput
from app.tables.dates import holds_dates
from app.tables.grid import Grid
from app.tables.layout import with_headers
from app.tables.options import Limits
from app.tables.table import Table

SECTION = "section"


def unpivoted(
    table: Table, labels: Mapping[str, str], name: str, value: str, limits: Limits
) -> Table:
    """Melt a wide table into a long one, with a row for each cell of the columns in `labels`.

    The new column `name` holds `labels[header]` of the cell's column, and the new column `value`
    holds the cell. The other columns are repeated.
    """
    keys = [header for header in table.headers if header not in labels]
    if taken := {name, value}.intersection(keys):
        detail = f"The columns are read as rows, so none may be called {min(taken)!r}."
        raise InvalidInput(detail, row=table.header_row)
    limits.check_shape(len(table) * len(labels), len(keys) + 2)
    cells = pl.concat(
        table.cells.select(*keys, pl.lit(label).alias(name), pl.col(header).alias(value))
        for header, label in labels.items()
    )
    stored = {}
    if table.stored.keys() & labels.keys():
        nothing = pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
        stored[value] = pl.concat([table.stored.get(header, nothing) for header in labels])
    rows = pl.concat([table.rows] * len(labels))
    return replace(table, cells=cells, rows=rows, stored=stored, widths=None)


def transposed(table: Table) -> Table:
    """Transpose a table, so that its first column becomes the header and its header the first
    column.

    Errors in any of the new rows are reported at the file's header row.
    """
    first, *others = table.headers
    cells = table.cells.select(others).transpose(include_header=True)
    rows = pl.repeat(table.header_row or table.rows[0], len(others), eager=True)
    stored = {}
    if table.stored.keys() & others:
        nothing = pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
        numbers = pl.DataFrame({name: table.stored.get(name, nothing) for name in others})
        stored = {column.name: column for column in numbers.transpose() if column.count()}
    grid = Grid(cells, rows, table.source, stored, warnings=table.warnings)
    turned = with_headers(grid, [None if first in table.unnamed else first, *table.cells[first]])
    return replace(turned, options=table.options, header_row=table.header_row, titles=table.titles)


def with_sections(table: Table, no_headings: Collection[str] = ()) -> Table:
    """Replace heading rows (those with a single cell) by a column `section` that gives each row the
    heading above it. Texts in `no_headings` are not treated as headings.
    """
    is_heading = (~_lone_cells(table).is_in(list(no_headings))).fill_null(False)
    sections = sections_of(table, is_heading)
    if sections is None or table.find_header(SECTION):
        return table
    return replace(table, cells=table.cells.with_columns(sections)).keep(~is_heading)


def sections_of(table: Table, may_head: pl.Series | None = None) -> pl.Series | None:
    """For each row, the nearest heading above it, where a heading is a row with a single cell.

    `may_head` restricts which rows can be headings. Rows before the first heading get the table's
    last title line. Returns None if the table has no headings.
    """
    headings = _lone_cells(table)
    if may_head is not None:
        headings = headings.set(~may_head, None)
    if not 0 < headings.count() < len(table):
        return None
    sections = headings.forward_fill().alias(SECTION)
    return sections.fill_null(table.titles[-1]) if table.titles else sections


def _lone_cells(table: Table) -> pl.Series:
    return table.cells.select(pl.when(table.filled() == 1).then(pl.coalesce(pl.all()))).to_series()


def with_whole_dates(table: Table, header: str) -> tuple[Table, tuple[str, ...]]:
    """Combine a column of quarters or months with the table's `year` (and `day`) column.

    Returns the table with full dates in the column `header`, and the headers that were combined. A
    table without a `year` column, or with full dates already, is unchanged.
    """
    year = table.find_header("year")
    if year is None or year == header or holds_dates(table, header):
        return table, (header,)

    def whole(name: str) -> pl.Series:
        return table.cells[name].str.strip_suffix(".0")

    parts: tuple[str, ...] = (year, header)
    within = whole(header)
    if "q" in header.lower() or within.str.contains("(?i)^q").any():
        within = "Q" + within.str.strip_chars("qQ")
    elif (day := table.find_header("day")) not in (None, header):
        parts, within = (year, day, header), within + "-" + whole(day)
    joined = (whole(year) + "-" + within).alias(header)
    return replace(table, cells=table.cells.with_columns(joined)), parts
