"""Macro tables with two rows of headers, dates among them, or several columns of dates."""

import calendar
from dataclasses import replace
from itertools import pairwise
from string import digits

import polars as pl

from app.tables import Limits, Table, read_dates
from app.tables.dates import looks_like_date
from app.tables.grid import Grid
from app.tables.headers import key, words
from app.tables.layout import is_figure, with_headers
from app.tables.reshape import unpivoted

_MONTHS = {name.lower() for name in (*calendar.month_abbr[1:], *calendar.month_name[1:])}
_QUARTERS = {"q1", "q2", "q3", "q4"}
_DATE_KEYS = {"date", "dates", "observationdate", "period", "datum", "time", "timeperiod"}
_DATE_KEYS |= {"month", "quarter", "year"}
_NAMING = {"variable", "indicator", "series", "subject", "mnemonic", "description"}


def with_one_header(table: Table) -> Table:
    """A header such as `Adverse` that spans several variables becomes part of each one's name."""
    below = dict(zip(table.headers, table.cells.row(0), strict=True))
    spanned = [header for header in table.headers[1:] if header in table.unnamed and below[header]]
    if not spanned or len(table) < 2 or any(map(is_figure, table.texts(0))):
        return table
    names, above = [], None
    for header, name in below.items():
        above = above if header in table.unnamed else header
        names.append(", ".join(filter(None, (name, above))))
    table.note("labels_assumed", f"Row {table.rows[0]} was joined to the header above it.")
    data = table.keep(pl.int_range(len(table), eager=True) > 0)
    plain = with_headers(Grid(data.cells, data.rows, data.source, data.stored), names)
    return replace(data, cells=plain.cells, stored=plain.stored, unnamed=plain.unnamed)


def with_dates_in_rows(table: Table, limits: Limits) -> Table:
    if "date" in table.options.columns:
        return table
    # The World Bank heads a column `2019 [YR2019]`.
    dates = {name: name.partition(" [")[0] for name in table.headers}
    dates = {name: date for name, date in dates.items() if looks_like_date(date)}
    if len(dates) > 1 and 2 * len(dates) > sum(_has_figures(table, name) for name in table.headers):
        labels = [name for name in table.headers if name not in dates]
        if not any(_has_dates(table, name) for name in labels[:1]):
            return _by_variable(table, dates, labels, limits)
    for parts, name in ((_MONTHS, "month"), (_QUARTERS, "quarter")):
        within = {header: header for header in table.headers if header.lower() in parts}
        if len(within) > 3 and (year := table.find_header("year")):
            table.note("dates_in_headers", f"Each column is a {name} of the one variable 'value'.")
            grid = replace(table, cells=table.cells.select(year, *within))
            return unpivoted(grid, within, name, "value", limits)
    return table


def with_one_date_column(table: Table) -> Table:
    """Series that lie side by side, each after dates of its own, go one below another."""
    first = next((header for header in table.headers if _has_dates(table, header)), "")
    starts = [
        place
        for place, header in enumerate(table.headers)
        if key(header).rstrip(digits) in _DATE_KEYS
        and (key(header).rstrip(digits) == key(first) or header in table.after_gaps)
        and _has_dates(table, header)
    ]
    blocks = [table.headers[start:end] for start, end in pairwise([*starts, len(table.headers)])]
    if len(blocks) < 2 or min(map(len, blocks)) < 2:
        return table
    blocks[0] += table.headers[: starts[0]]
    first = blocks[0][0]
    # Each column has its own spelling, and its own order of day and month.
    days = [read_dates(table, block[0]).values.cast(pl.String).alias(block[0]) for block in blocks]

    def stacked(frame: pl.DataFrame) -> pl.DataFrame:
        parts = [frame.select(block).rename({block[0]: first}) for block in blocks]
        return pl.concat(parts, how="diagonal")

    no_numbers = pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
    numbers = pl.DataFrame({name: table.stored.get(name, no_numbers) for name in table.headers})
    table.note("dates_side_by_side", "Each variable was read with the nearest dates to its left.")
    return replace(
        table,
        cells=stacked(table.cells.with_columns(days)),
        options=replace(table.options, columns={"date": (first,)}),
        rows=pl.concat([table.rows] * len(blocks)),
        stored={column.name: column for column in stacked(numbers).drop(first) if column.count()},
        widths=None,
    ).without_empty_rows()


def _has_figures(table: Table, header: str) -> bool:
    return any(map(is_figure, table.cells[header].drop_nulls().head(20)))


def _has_dates(table: Table, header: str) -> bool:
    return any(map(looks_like_date, table.cells[header].drop_nulls().head(20)))


def _by_variable(table: Table, dates: dict[str, str], labels: list[str], limits: Limits) -> Table:
    """A row's variable is named by its first label, and by any others needed to tell it apart."""
    table = table.keep(table.cells.select(pl.any_horizontal(pl.col(*dates).is_not_null()))[:, 0])
    if chosen := table.options.columns.get("variable"):
        labels = [name for name in map(table.find_header, chosen) if name] or labels
    labels = sorted(labels, key=lambda name: _NAMING.isdisjoint(words(name)))
    naming = labels[:1]
    for label in labels[1:]:
        if table.cells.select(*naming, label).n_unique() > table.cells.select(naming).n_unique():
            naming.append(label)
    name = pl.concat_str(naming or pl.lit("value"), separator=", ", ignore_nulls=True)
    table.note("dates_in_headers", "Each row was read as a variable, and each column as a date.")
    named = replace(
        table,
        cells=table.cells.select(*dates, variable=name),
        options=replace(table.options, columns={}),
    )
    return unpivoted(named, dates, "date", "value", limits)
