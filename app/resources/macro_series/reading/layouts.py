"""Converts other layouts of macro tables (two header rows, dates across the header, or several date
columns) to one header and one date column.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from string import digits
from typing import NamedTuple

import polars as pl

from app.core.problems import MAX_FAULTS, Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.macro_series.reading.dated_rows import NUMBER
from app.resources.macro_series.reading.variables import joined_names, naming_columns
from app.tables import Limits, Table, read_dates
from app.tables.date_headers import CAPTION_MARK, PARTS_OF_YEARS
from app.tables.dates import looks_like_date
from app.tables.grid import Grid, row_list
from app.tables.headers import key
from app.tables.layout import has_figures, is_figure, with_headers
from app.tables.numbers import readings
from app.tables.reshape import SECTION, sections_of, unpivoted
from app.tables.text import available

_DATE_KEYS = {"date", "dates", "observationdate", "period", "datum", "time", "timeperiod"}
_DATE_KEYS |= {"month", "quarter", "year"}


def with_one_header(table: Table) -> Table:
    """Merge a two-row header into one: `Adverse` spanning `GDP` and `CPI` gives `GDP, Adverse` and
    `CPI, Adverse`. Other tables are unchanged.
    """
    below = dict(zip(table.headers, table.cells.row(0), strict=True))
    spanned = [header for header in table.headers[1:] if header in table.unnamed and below[header]]
    is_dated = any(_dated(header, ()) for header in table.headers[1:])
    if not spanned or is_dated or len(table) < 2 or any(map(is_figure, table.texts(0))):
        return table
    names, above = [], None
    for header, name in below.items():
        above = above if header in table.unnamed else header
        names.append(", ".join(filter(None, (name, above))))
    table.warn(
        WarningCode.HEADERS_JOINED, f"Row {table.rows[0]} was joined to the header above it."
    )
    data = table.keep(pl.int_range(len(table), eager=True) > 0)
    plain = with_headers(Grid(data.cells, data.rows, data.source, data.stored), names)
    return replace(data, cells=plain.cells, stored=plain.stored, unnamed=plain.unnamed)


def with_dates_in_rows(table: Table, limits: Limits) -> Table:
    """Melt a table whose headers are dates, months or quarters into one with a date in each row.
    Other tables are unchanged.
    """
    if "date" in table.options.columns:
        return table
    dates = {name: found for name in table.headers if (found := _dated(name, table.headers))}
    figures = sum(has_figures(table, name) for name in table.headers)
    if dates and 2 * len(dates) > figures:
        labels = [name for name in table.headers if name not in dates]
        if not any(_has_dates(table, name) for name in labels[: 1 if len(dates) > 1 else None]):
            return _by_variable(table, dates, labels, limits)
    for name, parts in PARTS_OF_YEARS.items():
        within = {header: header for header in table.headers if header.lower() in parts}
        if len(within) > 3 and (year := table.find_header("year")):
            table.warn(
                WarningCode.DATES_IN_HEADERS,
                f"Each column is a {name} of the one variable 'value'.",
            )
            grid = replace(table, cells=table.cells.select(year, *within))
            return unpivoted(grid, within, name, "value", limits)
    return table


def with_one_date_column(table: Table) -> Table:
    """Stack series that stand side by side, each with its own date column, into a table with one
    date column. Other tables are unchanged.
    """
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
    table.warn(
        WarningCode.DATES_SIDE_BY_SIDE, "Each variable was read with the nearest dates to its left."
    )
    return replace(
        table,
        cells=stacked(table.cells.with_columns(days)),
        options=replace(table.options, columns={"date": (first,)}),
        rows=pl.concat([table.rows] * len(blocks)),
        stored={column.name: column for column in stacked(numbers).drop(first) if column.count()},
        widths=None,
    ).without_empty_rows()


def _has_dates(table: Table, header: str) -> bool:
    return any(map(looks_like_date, table.cells[header].drop_nulls().head(20)))


class _Dated(NamedTuple):
    caption: str
    date: str
    run: str = ""
    """The suffix, such as `(2)`, of a header that repeats an earlier one, like `2025 (2)`;
    otherwise empty. It is appended to the variables' names, to keep the two sets of dates apart.
    """


def _dated(header: str, headers: Sequence[str]) -> _Dated | None:
    """Split a column header into a caption and a date: `Adverse: 2025` gives `Adverse` and `2025`,
    and `2025 Q1` has an empty caption. Returns None if the header names no date.
    """
    if (copy := re.fullmatch(r"(.+) \((\d+)\)", header)) and copy[1] in headers:
        first = _dated(copy[1], ())
        return first and first._replace(run=f"({copy[2]})")
    caption, _, date = header.rpartition(CAPTION_MARK)
    return _Dated(caption, date) if looks_like_date(date) else None


def _by_variable(
    table: Table, dates: dict[str, _Dated], labels: list[str], limits: Limits
) -> Table:
    """Melt a table with a variable in each row and dates across into the columns `variable`, `date`
    and `value`. A variable's name joins any caption above the dates with the row's labels.
    """
    table, labels = _rows_with_values(table, list(dates), labels)
    if chosen := table.options.columns.get("variable"):
        labels = [name for name in map(table.find_header, chosen) if name] or labels
    _refuse_non_numbers(table, list(dates))
    names = pl.repeat(None, len(table), dtype=pl.String, eager=True)
    if labels:
        names = table.cells.select(joined_names(naming_columns(table.cells, labels)))[:, 0]
    names = _numbered(table, names, list(dates))
    if any(one.run for one in dates.values()):
        detail = "The dates start again without a caption, so later runs are numbered from (2)."
        table.warn(WarningCode.LABELS_ASSUMED, detail)
    table.warn(
        WarningCode.DATES_IN_HEADERS, "Each row was read as a variable, and each column as a date."
    )
    named = replace(
        table,
        cells=table.cells.select(*dates, variable=names),
        options=replace(table.options, columns={}),
    )
    cells = unpivoted(named, {name: name for name in dates}, "date", "value", limits)

    def part(name: str) -> pl.Expr:
        by_header = {header: getattr(one, name) or None for header, one in dates.items()}
        return pl.col("date").replace_strict(by_header, return_dtype=pl.String)

    captioned = pl.concat_str(part("caption"), "variable", separator=", ", ignore_nulls=True)
    variable = pl.concat_str(captioned, part("run"), separator=" ", ignore_nulls=True)
    return replace(cells, cells=cells.cells.with_columns(variable=variable, date=part("date")))


def _refuse_non_numbers(table: Table, headers: list[str]) -> None:
    """Refuse cells under `headers` that are not numbers. This runs before the table is melted, so
    that errors name the file's own columns.
    """
    checks = Checks()
    for header in headers:
        cells = available(table, header)
        odd = cells.filter(cells.cast(pl.Float64, strict=False).is_null()).drop_nulls().unique()
        if len(odd) and len(checks.errors) < MAX_FAULTS:
            point, comma = readings(odd).values()
            wrong = cells.is_in(odd.filter(point.is_null() & comma.is_null()).implode())
            with checks.attempt(), table.offering_to_leave_out():
                table.refuse(wrong, header, "is not a number")
    checks.conclude()


def _rows_with_values(table: Table, dates: list[str], labels: list[str]) -> tuple[Table, list[str]]:
    """Keep the rows that have a number under the date headers, and return them with the headers of
    their label columns. Section headings are added as a last label column.
    """
    has_values = table.cells.select(pl.any_horizontal(pl.col(dates).str.contains(NUMBER)))[:, 0]
    has_values = has_values.fill_null(False)
    if not has_values.any():
        raise InvalidInput("No row has a number below the dates.", row=table.header_row)
    labels = [name for name in labels if table.cells[name].filter(has_values).count()]
    cells = table.cells
    if len(labels) > 1 and cells[labels[1]].filter(has_values).null_count() == 0:
        cells = cells.with_columns(pl.col(labels[0]).forward_fill())  # a label over several rows
    if (sections := sections_of(table, ~has_values)) is not None and SECTION not in table.headers:
        cells, labels = cells.with_columns(sections), [*labels, SECTION]
    if not has_values.all():
        firsts = table.cells.filter(~has_values).select(pl.coalesce(pl.all()))[:, 0].drop_nulls()
        rows = f"{row_list(table.rows.filter(~has_values))} ({listing(firsts.head(100), 3)})"
        table.warn(WarningCode.EMPTY_ROWS_DROPPED, f"Left out, as they hold no value: {rows}.")
    return replace(table, cells=cells).keep(has_values), labels


def _numbered(table: Table, names: pl.Series, dates: list[str]) -> pl.Series:
    """Make the rows' variable names unique: a second `GDP` row with different values becomes
    `GDP (2)`. An exact duplicate gets the name of the row that it repeats.
    """
    frame = pl.DataFrame(
        {"name": names.fill_null("value"), "row": table.cells.select(pl.struct(dates))[:, 0]}
    )
    frame = frame.with_columns(copy=pl.col("row").is_first_distinct().cum_sum().over("name"))
    copy = pl.col("copy").first().over("name", "row")
    numbered = frame.select(
        pl.when(copy > 1).then(pl.format("{} ({})", "name", copy)).otherwise("name")
    )[:, 0]
    if len(renamed := numbered.filter(numbered != frame["name"])):
        detail = f"Rows with the same labels were told apart by number: {listing(renamed, 4)}."
        table.warn(WarningCode.LABELS_ASSUMED, detail)
    return numbered
