"""A table of contributions as a CSV file or a workbook."""

import io

import polars as pl
from xlsxwriter import Workbook

from app.core.problems import InvalidInput

MAX_SHEET_ROWS = 1_048_575
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def as_csv(table: pl.DataFrame) -> bytes:
    """The table as CSV. A key that a spreadsheet would run as a formula gets an apostrophe."""
    key, buffer = pl.col("key"), io.BytesIO()
    guarded = pl.when(key.str.contains(_FORMULA)).then("'" + key).otherwise(key)
    table.with_columns(key=guarded).write_csv(buffer, include_bom=True)
    return buffer.getvalue()


def as_workbook(table: pl.DataFrame) -> bytes:
    """The table as an xlsx workbook of one sheet, in which every key is a text cell."""
    if len(table) > MAX_SHEET_ROWS:
        raise InvalidInput(f"A sheet cannot hold {len(table):,} rows. Ask for `format=csv`.")
    buffer = io.BytesIO()
    with Workbook(buffer, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet("Contributions")
        sheet.set_column(0, 0, 32, workbook.add_format({"num_format": "@"}))
        sheet.set_column(1, table.width - 1, 24, workbook.add_format({"num_format": "#,##0.00##"}))
        if "stage" in table.columns:
            stage = table.get_column_index("stage")
            sheet.set_column(stage, stage, 8, workbook.add_format({"num_format": "0"}))
        sheet.freeze_panes(1, 1)
        sheet.write_row(0, 0, table.columns, workbook.add_format({"bold": True}))
        for row, (key, *figures) in enumerate(table.iter_rows(), 1):
            sheet.write_string(row, 0, key or "")
            sheet.write_row(row, 1, figures)
    return buffer.getvalue()
