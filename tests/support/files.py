"""Files for the reader, written by other libraries than the ones that read them."""

import csv
import io
from dataclasses import replace
from datetime import date

import xlsxwriter

from app.infra.settings import Settings
from app.infra.web.upload import limits_of
from app.resources.portfolios.reading.columns import FIELDS
from app.tables import ReadOptions, read_table

LIMITS = limits_of(Settings())


def table_of(data, fields=FIELDS, limits=None, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_table(data, ReadOptions(**options), replace(LIMITS, **limits or {}), fields)


def delimited(rows, **dialect):
    output = io.StringIO()
    csv.writer(output, **dialect).writerows(rows)
    return output.getvalue()


def column_of(cells, header="x", separator=";", **options):
    """A table whose second column holds the cells."""
    rows = [["id", header], *([f"L{number}", cell] for number, cell in enumerate(cells))]
    return table_of(delimited(rows, delimiter=separator), **options)


def workbook(sheets, finish=lambda book: None):
    """Rows by sheet name. A cell may be a pair of a value and its number format."""
    output = io.BytesIO()
    with xlsxwriter.Workbook(output, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    cell = (cell, "dd/mm/yyyy") if isinstance(cell, date) else cell
                    value, shown = cell if isinstance(cell, tuple) else (cell, None)
                    sheet.write(
                        row, column, value, shown and book.add_format({"num_format": shown})
                    )
        finish(book)
    return output.getvalue()


def codes(table):
    return [warning.code for warning in table.warnings]
