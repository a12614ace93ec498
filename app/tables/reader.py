"""Reads the bytes of an upload into a table. The format is detected from the content, not from the
file's name.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from app.core.problems import Fault, InvalidInput, listing
from app.tables.archive import gunzip, opened_zip, table_member
from app.tables.delimited import read_delimited
from app.tables.fields import Field
from app.tables.grid import Grid, Source, blanked
from app.tables.layout import check_row_lengths, lay_out
from app.tables.non_data_rows import without_non_data_rows
from app.tables.options import Limits, ReadOptions
from app.tables.parquet import read_parquet
from app.tables.selection import selected
from app.tables.side_tables import without_side_tables
from app.tables.spanning_headers import with_second_header
from app.tables.table import Table
from app.tables.text import EMPTY_MARKS
from app.tables.weight_columns import with_weight_columns
from app.tables.workbooks.reading import read_workbook

_ZIP, _GZIP, _PARQUET, _PDF = b"PK\x03\x04", b"\x1f\x8b", b"PAR1\x15", b"%PDF-"


def read_table(
    data: bytes, options: ReadOptions, limits: Limits, fields: Sequence[Field] = ()
) -> Table:
    """Read a file into a table of its data rows, after the `where` and `where_not` filters.

    `fields` are the columns that the caller expects. They help to find the separator, sheet, header
    and total rows; matching them to columns is left to `match_columns`.
    """
    grid = read_grid(data, options, limits, fields)
    with naming_sheet(grid.source):
        return selected(data_rows(grid, options, fields))


def read_grid(data: bytes, options: ReadOptions, limits: Limits, fields: Sequence[Field]) -> Grid:
    """Read a file's non-empty rows as raw cells, for a caller that finds their layout itself.

    A Parquet file names its columns, so it gives a `Table`.
    """
    if data.startswith(_GZIP):
        data = gunzip(data, limits)
    grid = _read_grid(data, options, limits, fields).without_empty_rows()
    if not len(grid):
        raise InvalidInput("The file is empty.")
    return grid


@contextmanager
def naming_sheet(source: Source) -> Iterator[None]:
    """A context that adds the sheet's name to any `InvalidInput` raised inside it, and suggests the
    workbook's other sheets.
    """
    try:
        yield
    except InvalidInput as error:
        if source.sheet is None:
            raise
        detail = f"Sheet {source.sheet!r}: {error.detail}"
        faults = [replace(fault, sheet=source.sheet) for fault in error.faults]
        if others := [name for name in source.sheets if name != source.sheet]:
            advice = f"If the data is on another sheet ({listing(others)}), choose it with sheet=."
            detail += f" {advice}"
            faults.append(Fault(advice, option="sheet", choices=source.sheets, sheet=source.sheet))
        raise InvalidInput(detail, faults=faults) from None


def data_rows(grid: Grid, options: ReadOptions, fields: Sequence[Field]) -> Table:
    """Find the table in a grid, and drop its titles, notes and totals."""
    if isinstance(grid, Table):
        table = replace(grid, options=options)
    else:
        table = with_second_header(replace(lay_out(grid, fields), options=options), grid, fields)
    table = with_weight_columns(without_side_tables(table, fields), fields)
    table = without_non_data_rows(_without_empty_marks(table), fields)
    if not len(table):
        raise InvalidInput("The file has no rows of data.", row=table.header_row)
    if grid.widths is not None:
        first = grid.rows.index_of(table.header_row or table.rows[0])
        check_row_lengths(table, grid.widths[first or 0])
    return table


def _read_grid(
    data: bytes, options: ReadOptions, limits: Limits, fields: Sequence[Field], unpack: bool = True
) -> Grid:
    if data.startswith(_ZIP):
        with opened_zip(data, limits) as archive:
            if (grid := read_workbook(data, archive, options, limits, fields)) is not None:
                return grid
            if not unpack:
                raise InvalidInput("The archive holds another archive. Unpack it first.")
            name, member = table_member(archive, options.sheet)
        # `sheet` names the archive's file, and perhaps a sheet in it: `book.xlsx/Loans`.
        sheet = (options.sheet or "").removeprefix(name).lstrip("/") or None
        try:
            grid = _read_grid(member, replace(options, sheet=sheet), limits, fields, unpack=False)
        except InvalidInput as error:
            error.faults = [_fault_in_archive(fault, name) for fault in error.faults]
            raise
        return _in_archive(grid, name)
    if data.startswith(_PARQUET):
        return read_parquet(data, limits)
    if data.startswith(_PDF):
        raise InvalidInput("The file is a PDF. Save its table as xlsx, CSV or Parquet.")
    grid = read_workbook(data, None, options, limits, fields)
    return read_delimited(data, options, limits, fields) if grid is None else grid


def _in_archive(grid: Grid, name: str) -> Grid:
    if grid.source.sheet is None:
        return grid
    sheet, *sheets = (f"{name}/{sheet}" for sheet in (grid.source.sheet, *grid.source.sheets))
    return replace(grid, source=replace(grid.source, sheet=sheet, sheets=tuple(sheets)))


def _fault_in_archive(fault: Fault, name: str) -> Fault:
    if fault.option != "sheet":
        return fault
    return replace(fault, choices=tuple(f"{name}/{sheet}" for sheet in fault.choices or ()))


def _without_empty_marks(table: Table) -> Table:
    columns = [blanked(cells, cells.is_in(EMPTY_MARKS)) for cells in table.cells.iter_columns()]
    return replace(table, cells=pl.DataFrame(columns)).without_empty_rows() if len(table) else table
