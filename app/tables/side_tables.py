"""Removes a look-up table or block of parameters that stands beside the data on the same sheet.

Such a block is set apart by an empty column, has no blank rows, and differs from the data in
length. A sparse data column sorted to the top looks the same, so in unclear cases the user must
choose.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.tables.fields import Field, count_known
from app.tables.options import option_needed
from app.tables.row_kinds import TOTAL_LABEL
from app.tables.table import Table

_SIMILAR_LENGTH = 0.8


@dataclass(frozen=True)
class _Block:
    """A group of adjacent columns, separated from the others by empty columns."""

    headers: list[str]
    fields: dict[str, str]
    """For each expected field that the block may hold, the header that matches it."""
    length: int
    """The number of rows from the top of the table to the block's last non-empty row."""
    has_holes: bool


def without_side_tables(table: Table, fields: Sequence[Field]) -> Table:
    """Drop the columns of any separate table beside the data, with a warning."""
    essential = {field.name for field in fields if field.in_every_row}
    runs = _runs(table)
    if not essential or len(runs) < 2:
        return table
    blocks = [_block(table, headers, fields) for headers in runs]
    data = max(blocks, key=lambda block: (len(essential & block.fields.keys()), block.length))
    keys = essential & data.fields.keys()
    if not keys:
        return table
    is_whole = pl.all_horizontal(pl.col(data.fields[name]).is_not_null() for name in keys)
    is_total = pl.any_horizontal(pl.col(data.headers).str.contains(TOTAL_LABEL).fill_null(False))
    records = table.cells.select((is_whole & ~is_total).sum()).item()
    beside = [
        header
        for block in blocks
        if block is not data
        and not (essential - keys) & block.fields.keys()
        and _is_separate(table, block, keys, records)
        for header in block.headers
    ]
    if not beside:
        return table
    table.warn(WarningCode.SIDE_TABLE_DROPPED, f"Left out as a separate table: {listing(beside)}.")
    stored = {name: numbers for name, numbers in table.stored.items() if name not in beside}
    return replace(table, cells=table.cells.drop(beside), stored=stored).without_empty_rows()


def _runs(table: Table) -> list[list[str]]:
    """Split the table's headers into groups of adjacent columns, at each empty column."""
    runs: list[list[str]] = [[]]
    for header in table.headers:
        if header in table.after_gaps and runs[-1]:
            runs.append([])
        runs[-1].append(header)
    return runs


def _block(table: Table, headers: list[str], fields: Sequence[Field]) -> _Block:
    filled = table.cells.select(pl.any_horizontal(pl.col(headers).is_not_null())).to_series()
    length = filled.arg_true()[-1] + 1 if filled.any() else 0
    named = {
        field.name: header
        for header in reversed(headers)
        for field in fields
        if count_known([header], [field])
    }
    return _Block(headers, named, length, filled.sum() < length)


def _is_separate(table: Table, block: _Block, keys: set[str], records: int) -> bool:
    options = table.options
    named = [name for names in options.columns.values() for name in names]
    named += [condition.partition(":")[0] for condition in options.where]
    is_chosen = any(table.find_header(name) in block.headers for name in named)
    if is_chosen or block.has_holes or not block.fields or not block.length:
        return False
    is_short = block.length <= _SIMILAR_LENGTH * records
    # A master scale repeats the rating, and a pivot table the exposure.
    if len(block.headers) > 1 and keys & block.fields.keys():
        return is_short or _SIMILAR_LENGTH * block.length >= records
    if is_short and options.columns.keys().isdisjoint(block.fields):
        raise _column_needed(table, block)
    return is_short


def _column_needed(table: Table, block: _Block) -> InvalidInput:
    name, header = next(iter(block.fields.items()))
    return option_needed(
        f"An empty column sets {listing(block.headers)} apart, and the values there end in row "
        f"{table.rows[block.length - 1]}. If they belong to their rows, pass "
        f"column={name}:{header}. If they are a separate table, pass column={name}: instead.",
        "column",
        (f"{name}:{header}", f"{name}:"),
        row=table.header_row,
        column=header,
    )
