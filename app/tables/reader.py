"""From the bytes of an upload to its table. The format is told by content, never by name."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from app.problems import InvalidInput, listing
from app.tables.archive import gunzip, opened_zip, table_member
from app.tables.asides import without_asides
from app.tables.delimited import read_delimited
from app.tables.fields import Field
from app.tables.grid import Grid, blanked
from app.tables.layout import check_row_lengths, lay_out
from app.tables.options import Limits, ReadOptions, question
from app.tables.parquet import read_parquet
from app.tables.reshape import SECTION, with_sections
from app.tables.sheet_markup import WORKBOOK
from app.tables.side_tables import without_side_tables
from app.tables.table import Table
from app.tables.workbook import read_workbook

_ZIP, _GZIP, _PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"PAR1\x15"
_NOT_TABLES = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"%PDF-": "a PDF",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
}
_EMPTY_MARKS = [
    *("N/A", "n/a", "N/a", "#N/A", "#NV", "n.a.", "N.A.", "NULL", "null", "Null", "(null)"),
    *("<NA>", "\\N", "(blank)", "-", "--", "–", "—", ".", "..", "...", ":"),
]


def read_table(
    data: bytes, options: ReadOptions, limits: Limits, fields: Sequence[Field] = ()
) -> Table:
    """The data rows of a file. The fields only help to find the separator, sheet and header."""
    if data.startswith(_GZIP):
        data = gunzip(data, limits)
    grid = _read_grid(data, options, limits, fields).without_empty_rows()
    if not len(grid):
        raise InvalidInput("The file is empty.")
    table = grid if isinstance(grid, Table) else lay_out(grid, fields)
    table = without_side_tables(replace(table, options=options), fields)
    table = without_asides(_without_empty_marks(table))
    if not len(table):
        raise InvalidInput("The file has no rows of data.", row=table.header_row)
    if grid.widths is not None:
        first = grid.rows.index_of(table.header_row or table.rows[0])
        check_row_lengths(table, grid.widths[first or 0])
    return _selected(table)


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
    columns = [blanked(cells, cells.is_in(_EMPTY_MARKS)) for cells in table.cells.iter_columns()]
    return replace(table, cells=pl.DataFrame(columns)).without_empty_rows() if len(table) else table


def _selected(table: Table) -> Table:
    """The rows that meet the `where` conditions, whatever the case of their values."""
    wanted: dict[str, list[str]] = {}
    if any(condition.lower().startswith(f"{SECTION}:") for condition in table.options.where):
        table = with_sections(table)
    for condition in table.options.where:
        header, value = _split_condition(table, condition)
        wanted.setdefault(header, []).append(value.strip())
    for header, values in wanted.items():
        cells = table.cells[header].fill_null("")
        folded = cells.str.to_lowercase()
        for value in values:
            if not (folded == value.lower()).any():
                present = cells.unique(maintain_order=True).head(100)
                raise question(
                    f"No row has {value!r} in the column {header!r}, only {listing(present)}.",
                    "where",
                    (f"{header}:{cell}" for cell in present),
                    column=header,
                )
        before, table = len(table), table.keep(folded.is_in([value.lower() for value in values]))
        table.note(
            "rows_filtered",
            f"Kept the {len(table):,} of {before:,} rows where {header!r} is {listing(values)}.",
        )
    return table


def _split_condition(table: Table, condition: str) -> tuple[str, str]:
    """Both the header and the value may contain colons."""
    for colon in re.finditer(":", condition):
        if header := table.find_header(condition[: colon.start()]):
            return header, condition[colon.end() :]
    raise InvalidInput(
        f"where={condition!r} should be HEADER:VALUE, with one of the headers "
        f"{listing(table.headers, 30)}."
    )
