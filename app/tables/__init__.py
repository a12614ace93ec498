"""Every upload's file is read here, whatever its format, and comes out as a `Table`."""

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
