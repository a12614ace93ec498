"""A look-up table or a few parameters beside the data, which must not be read as its columns."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from app.problems import listing
from app.tables.fields import Field, count_known
from app.tables.table import Table


def without_side_tables(table: Table, fields: Sequence[Field]) -> Table:
    """Leave out what an empty column sets apart from the data, and what also ends well before it.

    A block stays if an option names one of its columns.
    """
    blocks: list[list[str]] = []
    for header in table.headers:
        if header in table.after_gaps or not blocks:
            blocks.append([])
        blocks[-1].append(header)
    if len(blocks) < 2:
        return table
    lengths = [_length(table, block) for block in blocks]
    _, data_length = max(
        (count_known(block, fields), length) for block, length in zip(blocks, lengths, strict=True)
    )
    chosen = {table.find_header(name) for names in table.options.columns.values() for name in names}
    beside = [
        header
        for block, length in zip(blocks, lengths, strict=True)
        if 0 < length <= 0.8 * data_length and chosen.isdisjoint(block)
        for header in block
    ]
    if not beside:
        return table
    table.note(
        "side_table_dropped",
        f"Left out as a separate table, being set apart and shorter: {listing(beside)}. To read "
        "such a column, name it with column=.",
    )
    stored = {name: numbers for name, numbers in table.stored.items() if name not in beside}
    return replace(table, cells=table.cells.drop(beside), stored=stored).without_empty_rows()


def _length(table: Table, block: list[str]) -> int:
    """The number of rows down to the last one that the block fills."""
    is_filled = pl.any_horizontal(pl.col(block).is_not_null())
    last: int = table.cells.select((pl.arg_where(is_filled).max() + 1).fill_null(0)).item()
    return last
