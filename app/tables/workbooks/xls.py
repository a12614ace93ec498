"""Reads Excel 97 workbooks (.xls) with xlrd, which unlike fastexcel reports percentage formats and
error cells.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import xlrd

from app.core.problems import InvalidInput
from app.tables.options import Limits
from app.tables.workbooks.sheet import ERRORS, CellStyle, Sheet, SheetBuilder, Sheets, shows_percent


def sheets(data: bytes, limits: Limits) -> Sheets:
    with _readable():
        workbook = xlrd.open_workbook(
            file_contents=data,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,  # many reporting tools write sloppy containers
        )
    return {name: partial(_sheet, workbook, name, limits) for name in workbook.sheet_names()}


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except Exception:  # xlrd fails in many ways, down to its own assertions
        raise InvalidInput(
            "The file is a damaged .xls workbook, a workbook with a password, or another kind of "
            "Office document. Open it, and save it as xlsx without a password."
        ) from None


def _sheet(workbook: xlrd.Book, name: str, limits: Limits) -> Sheet:
    with _readable():
        sheet = workbook.sheet_by_name(name)
    formats = [workbook.format_map.get(style.format_key) for style in workbook.xf_list]
    percent = [bool(one and shows_percent(one.format_str or "")) for one in formats]
    builder = SheetBuilder(
        limits,
        merged=[(left, top, end - 1) for top, end, left, _ in sheet.merged_cells if end > top + 1],
        has_hidden_rows=any(row.hidden for row in sheet.rowinfo_map.values()),
        is_hidden=bool(sheet.visibility),
        starts_in_1904=bool(workbook.datemode),
    )
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_TEXT:
                builder.add(row, column, cell.value)
            elif cell.ctype == xlrd.XL_CELL_DATE:
                builder.add(row, column, cell.value, CellStyle.DATE)
            elif cell.ctype == xlrd.XL_CELL_NUMBER:
                builder.add(
                    row, column, cell.value, CellStyle.PERCENT if percent[cell.xf_index] else None
                )
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                builder.add(row, column, ERRORS.get(cell.value, "#VALUE!"), CellStyle.ERROR)
            elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                builder.add(row, column, "true" if cell.value else "false")
    workbook.unload_sheet(name)
    return builder.sheet()
