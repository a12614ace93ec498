"""JSON records as a table, so that one reader serves both files and JSON."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

from app.core.problems import InvalidInput
from app.infra.web.validation import invalid_input
from app.tables import ReadOptions, Table
from app.tables.grid import Grid, Source, trimmed
from app.tables.layout import with_headers


def json_table(columns: Mapping[str, Sequence[Any]], options: ReadOptions) -> Table:
    """A `Table` of JSON values, given as equally long columns by header. Rows count from 1."""
    cells = pl.DataFrame(
        pl.Series(
            str(place), [None if value is None else str(value) for value in values], pl.String
        )
        for place, values in enumerate(columns.values())
    )
    grid = Grid(trimmed(cells), pl.int_range(1, cells.height + 1, eager=True), Source("json"))
    return replace(with_headers(grid, list(columns)), options=replace(options, decimal="."))


@contextmanager
def pointing(pointer_of: Callable[[int, str | None], str]) -> Iterator[None]:
    """Report errors raised inside about a `json_table` by JSON pointer, in place of row and column.

    `pointer_of(index, column)` gives the pointer of a record's field, with `index` counted from 0.
    """
    try:
        yield
    except InvalidInput as error:
        if all(fault.row is None for fault in error.faults):
            raise
        faults = [
            replace(fault, pointer=pointer_of(fault.row - 1, fault.column), row=None, column=None)
            for fault in error.faults
            if fault.row is not None
        ]
        raise invalid_input(faults) from None
