"""Reads an uploaded file of any supported format into a `Table` of text cells under headers.

`read_table` unpacks the file, parses it into a `Grid` of raw cells, finds the header, and drops
titles, notes and totals. `match_columns` then maps headers to fields, and the `read_*` functions
parse single columns. Each assumption adds a warning to the table, and an ambiguous file is refused
with the upload option that would resolve it.
"""

from app.tables.dates import Dates, Granularity, read_dates
from app.tables.fields import Field, match_columns
from app.tables.numbers import has_percent_signs, read_fractions, read_numbers
from app.tables.options import Limits, ReadOptions
from app.tables.reader import naming_sheet, read_table
from app.tables.table import Table, TableSummary
from app.tables.text import read_ratings, read_text

__all__ = [
    "Dates",
    "Field",
    "Granularity",
    "Limits",
    "ReadOptions",
    "Table",
    "TableSummary",
    "has_percent_signs",
    "match_columns",
    "naming_sheet",
    "read_dates",
    "read_fractions",
    "read_numbers",
    "read_ratings",
    "read_table",
    "read_text",
]
