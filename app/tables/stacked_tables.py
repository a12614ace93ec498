"""Handles a header that is repeated further down: after a page break, or above a second table with
the same columns.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from app.core.warning_codes import Severity, WarningCode
from app.tables.headers import unit_of, words
from app.tables.numbers import readings
from app.tables.table import Table

TABLE = "table"
_MAX_TITLES = 10


def repeated_headers(table: Table) -> list[int]:
    """The indices of the rows that repeat the header, and of repeated titles just above them."""
    named = [name for name in table.headers if name not in table.unnamed and name != TABLE]
    if len(named) < 2:
        return []
    same = pl.all_horizontal(pl.col(header) == header for header in named)
    rows = table.cells.select(same).to_series().arg_true().to_list()
    above = {row - back for row in rows[:1000] for back in range(1, min(row, _MAX_TITLES))}
    titles = [row for row in above if " ".join(table.texts(row)) in table.titles]
    return sorted({*rows, *titles})


def with_stacked_tables(table: Table) -> Table:
    """Handle several tables with the same header stacked in one file.

    If a filter such as `where=table:2` is given, add a column `table` that numbers them. Otherwise
    warn if the weights of the first already add up to 100%, as a whole portfolio's do.
    """
    repeats = repeated_headers(table)
    if not repeats or table.find_header(TABLE):
        return table
    is_repeat = np.isin(np.arange(len(table)), repeats)
    numbers = 1 + np.cumsum(is_repeat & ~np.roll(is_repeat, 1))
    conditions = (*table.options.where, *table.options.where_not)
    if any(condition.lower().startswith(f"{TABLE}:") for condition in conditions):
        column = pl.Series(TABLE, numbers).cast(pl.String).set(pl.Series(is_repeat), None)
        return replace(table, cells=table.cells.with_columns(column))
    weights = [name for name in table.headers if "weight" in words(name) or unit_of(name)]
    for header in weights:
        shares = readings(table.cells[header].head(repeats[0])).values()
        if any(abs(float(column.sum()) - 100) < 1 for column in shares):
            table.warn(
                WarningCode.TABLES_STACKED,
                f"{header!r} reaches 100% before the header comes again in row "
                f"{table.rows[repeats[0]]}, so the file may hold several portfolios, or one twice. "
                "All were added up. To keep one, upload with where=table:1 or where=table:2.",
                Severity.HIGH,
            )
            break
    return table
