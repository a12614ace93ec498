"""Reads a Parquet file into a table."""

import io

import polars as pl

from app.core.problems import InvalidInput
from app.tables.grid import Grid, Source, trimmed
from app.tables.layout import with_headers
from app.tables.options import Limits
from app.tables.table import Table


def read_parquet(data: bytes, limits: Limits) -> Table:
    """Read a Parquet file's text, number and date columns into a table. Its data rows are numbered
    from 1, as there is no header row.
    """
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        limits.check_shape(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        frame = scan.collect()
        columns = [column for column in frame.iter_columns() if _is_plain(column.dtype)]
        # Repeated strings share memory until they are processed, so the expanded size can be
        # checked before it is allocated.
        texts = [_as_text(column) for column in columns]
        limits.check("unpacked_bytes", sum(map(_size, texts)))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InvalidInput("The Parquet file is damaged or incomplete.") from None
    if not columns:
        raise InvalidInput("The Parquet file has no column of text, numbers or dates.")
    stored = {
        text.name: text.cast(pl.Float64)
        for column, text in zip(columns, texts, strict=True)
        if column.dtype.is_numeric()
    }
    rows = pl.int_range(1, frame.height + 1, eager=True)
    stored = {name: numbers.fill_nan(None) for name, numbers in stored.items()}
    grid = Grid(trimmed(pl.DataFrame(texts)), rows, Source("parquet"), stored)
    return with_headers(grid.without_empty_rows(), grid.cells.columns)


def _is_plain(dtype: pl.DataType) -> bool:
    return not dtype.is_nested() and dtype != pl.Binary


def _size(text: pl.Series) -> int:
    return int(text.str.len_bytes().cast(pl.Int64).sum())


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Datetime:
        return column.dt.to_string("%Y-%m-%d %H:%M:%S")
    if column.dtype == pl.Duration:
        return column.dt.to_string("iso")
    text = column.cast(pl.String)
    # Whole numbers with gaps are often saved as floats, and may be ids or grades.
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text
