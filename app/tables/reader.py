"""From the bytes of an upload to its table. The format is told by content, never by name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from app.problems import Fault, InvalidInput, listing
from app.tables.archive import gunzip, opened_zip, table_member
from app.tables.asides import without_asides
from app.tables.delimited import read_delimited
from app.tables.fields import Field
from app.tables.grid import Grid, Source, blanked
from app.tables.layout import check_row_lengths, lay_out
from app.tables.options import Limits, ReadOptions
from app.tables.parquet import read_parquet
from app.tables.selection import selected
from app.tables.sheet_markup import WORKBOOK
from app.tables.side_tables import without_side_tables
from app.tables.spanning_headers import with_second_header
from app.tables.table import Table
from app.tables.text import EMPTY_MARKS
from app.tables.workbook import read_workbook

_ZIP, _GZIP, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"PAR1\x15"
_NOT_TABLES = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"%PDF-": "a PDF",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
}


def read_table(
    data: bytes, options: ReadOptions, limits: Limits, fields: Sequence[Field] = ()
) -> Table:
    """The data rows of a file. The fields only help to find the separator, sheet and header."""
    if data.startswith(_GZIP):
        data = gunzip(data, limits)
    grid = _read_grid(data, options, limits, fields).without_empty_rows()
    if not len(grid):
        raise InvalidInput("The file is empty.")
    with naming_sheet(grid.source):
        return selected(_data_rows(grid, options, fields))


@contextmanager
def naming_sheet(source: Source) -> Iterator[None]:
    """Add the sheet that was read to the input errors raised inside, and offer the others."""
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


def _data_rows(grid: Grid, options: ReadOptions, fields: Sequence[Field]) -> Table:
    if isinstance(grid, Table):
        table = replace(grid, options=options)
    else:
        table = with_second_header(replace(lay_out(grid, fields), options=options), grid, fields)
    table = without_side_tables(table, fields)
    table = without_asides(_without_empty_marks(table), fields)
    if not len(table):
        raise InvalidInput("The file has no rows of data.", row=table.header_row)
    if grid.widths is not None:
        first = grid.rows.index_of(table.header_row or table.rows[0])
        check_row_lengths(table, grid.widths[first or 0])
    return table


def _read_grid(data: bytes, options: ReadOptions, limits: Limits, fields: Sequence[Field]) -> Grid:
    if data.startswith(_ZIP):
        with opened_zip(data, limits) as archive:
            if WORKBOOK in archive.namelist():
                return read_workbook(data, archive, options.sheet, limits, fields)
            data = table_member(archive, options.sheet)
    if data.startswith(_PARQUET):
        return read_parquet(data, limits)
    for signature, what in _NOT_TABLES.items():
        if re.match(signature, data[:200]):
            raise InvalidInput(f"The file is {what}. Save it as xlsx, CSV or Parquet.")
    return read_delimited(data, options, limits, fields)


def _without_empty_marks(table: Table) -> Table:
    columns = [blanked(cells, cells.is_in(EMPTY_MARKS)) for cells in table.cells.iter_columns()]
    return replace(table, cells=pl.DataFrame(columns)).without_empty_rows() if len(table) else table
