"""An uploaded table of dates and variables, put on a regular calendar."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from app.macro_series.layouts import with_dates_in_rows, with_one_date_column, with_one_header
from app.macro_series.payload import FREQUENCIES, draft_of
from app.macro_series.schemas import MacroSeriesBody
from app.problems import InvalidInput, listing
from app.risk.arrays import Floats, Ints
from app.risk.history import check_size
from app.risk.macro_series import MacroSeries
from app.risk.months import months_of
from app.storage.store import Draft
from app.tables import Dates, Field, Table, match_columns, read_dates, read_numbers
from app.tables.dates import looks_like_date
from app.tables.fields import missing_column
from app.tables.grid import row_list
from app.tables.layout import is_figure
from app.tables.options import question
from app.tables.reshape import with_whole_dates
from app.tables.text import available
from app.web.records import json_table, pointing
from app.web.upload import Upload, UploadOptions

FIELDS = (
    Field(
        "date",
        ("observation date", "sasdate"),
        ("time period", "period", "datum", "month", "quarter", "time", "year", "cdid"),
    ),
    Field("variable", ("series id", "series", "indicator", "mnemonic")),
    Field("value", ("obs value",)),
)
_MOST_CODE_ROWS = 10


def read_macro_series(upload: Upload[UploadOptions]) -> Draft:
    if not upload.is_json:
        with upload.table(FIELDS) as table:
            table = with_one_date_column(with_one_header(table))
            return _drafted(with_dates_in_rows(table, upload.limits), upload.name)
    body = upload.parse(MacroSeriesBody)
    upload.limits.check_shape(len(body.dates), len(body.columns))
    options = replace(upload.query.for_reader(), columns={"date": ("dates",)})
    with pointing(lambda index, _: f"/dates/{index}"):
        table = json_table({"dates": body.dates, **body.columns}, options)
        return _drafted(table, body.name or upload.name)


def _drafted(table: Table, name: str | None) -> Draft:
    columns = match_columns(table, FIELDS)
    table, columns["date"] = _with_dates(table, columns.get("date"))
    header = columns["date"][-1]
    if table.source.format != "json":
        table = _without_code_rows(table, header)
    dates = read_dates(table, header)
    table.refuse(dates.values.is_null(), header, "is not a date")
    if dates.is_longer.any() and dates.granularity != "day":
        rows = row_list(table.rows.filter(dates.is_longer))
        detail = f"Left out, as they cover more than the other rows' {dates.granularity}: {rows}."
        table.notices[:] = [notice for notice in table.notices if notice.code != "mixed_dates"]
        table.note("longer_periods_dropped", detail)
        table = table.keep(~dates.is_longer)
        dates = read_dates(table, header)
    variables, used = _variables(table, columns)
    _refuse_two_values(table, header, dates, variables)
    series = _on_calendar(table, dates, variables)
    summary = table.summary({"date": columns["date"], "variables": used})
    summary.columns.pop("variables")
    return draft_of(series, summary, table.notices, name)


def _with_dates(table: Table, matched: tuple[str, ...] | None) -> tuple[Table, tuple[str, ...]]:
    """Find the dates, and join a column of years to one of quarters or months."""
    # Further right, numbers such as 1985 or 41000 are values, not years or Excel's dates.
    candidates = (
        header
        for place, header in enumerate(table.headers)
        if not place or table.cells[header].str.contains(r"[^\d.,]|\..*\.").any()
    )
    found = matched or (header for header in candidates if _holds_dates(table, header))
    header = next(iter(found), None)
    if header is None:
        raise missing_column(table, "date")
    return with_whole_dates(table, header)


def _holds_dates(table: Table, header: str) -> bool:
    cells = table.cells[header].drop_nulls().tail(20)
    return len(cells) > 0 and all(map(looks_like_date, cells))


def _without_code_rows(table: Table, header: str) -> Table:
    """FRED-MD and its like put rows such as `Transform:` between the header and the data."""
    worded = ~table.cells[header].str.contains(r"\d").fill_null(False)
    leading = (~worded).arg_max() or 0
    if not 0 < leading <= _MOST_CODE_ROWS:
        return table
    labels = listing(table.cells[header].head(leading).fill_null(""))
    rows = row_list(table.rows.head(leading))
    table.note("code_rows_dropped", f"Left out as no observations: {rows} ({labels}).")
    return table.keep(pl.int_range(len(table), eager=True) >= leading)


def _variables(
    table: Table, columns: dict[str, tuple[str, ...]]
) -> tuple[dict[str, Floats], list[str]]:
    """Each variable's value in each row, NaN where it has none, and the headers that were read."""
    if "variable" in columns and "value" in columns and table.source.format != "json":
        names, values = table.cells[columns["variable"][0]], read_numbers(table, *columns["value"])
        table.refuse(names.is_null(), names.name, "names no variable")
        distinct = names.filter(values.is_not_null()).unique(maintain_order=True)
        check_size((len(distinct), len(table)))
        variables = {name: values.set(names != name, None) for name in distinct}
        used = [names.name, values.name]
    else:
        free = [name for name in table.headers if name not in (*columns["date"], *table.unnamed)]
        used = [header for header in free if _is_numeric(table, header)]
        variables = {header: read_numbers(table, header) for header in used}
    if not variables:
        raise InvalidInput("No named column beside the dates holds numbers.", row=table.header_row)
    for name, values in variables.items():
        header = name if name in used else used[-1]
        table.refuse(values.abs() > 1e100, header, "is too large for a macro variable")
    return {name: values.to_numpy() for name, values in variables.items()}, used


def _is_numeric(table: Table, header: str) -> bool:
    """Mostly numbers, so that a slip among them is reported and does not lose the variable."""
    cells = available(table, header).drop_nulls().tail(50)
    dated = cells.str.contains(r"^\d+[-/]\d+[-/]\d+|^\d+\.\d+\.\d{4}$|\p{L}{3}|[QqM]\d")
    return 2 * sum(map(is_figure, cells.filter(~dated))) > len(cells)


def _refuse_two_values(
    table: Table, header: str, dates: Dates, variables: dict[str, Floats]
) -> None:
    """Two scenarios in one file give a date two values. A row that is merely repeated does not."""
    if dates.values.n_unique() == len(table):
        return
    for name, values in variables.items():
        pairs = pl.DataFrame({"date": dates.values, "value": pl.Series(values, nan_to_null=True)})
        first = pl.col("value").drop_nulls().first().over("date")
        differing = pairs.select(pl.col("value") != first).to_series().arg_true()
        if len(differing):
            labels = [
                other for other in table.headers if other != header and other not in variables
            ]
            raise question(
                f"{name!r} has a second value for {table.cells[header][differing[0]]!r} in row "
                f"{table.rows[differing[0]]}. If the file holds several scenarios or regions, "
                "choose one with where=HEADER:VALUE.",
                "where",
                (
                    f"{label}:{value}"
                    for label in labels
                    for value in table.cells[label]
                    .drop_nulls()
                    .unique(maintain_order=True)
                    .head(20)
                ),
                row=table.rows[differing[0]],
                column=header,
            )
    if not any(np.isnan(values).any() for values in variables.values()):
        table.note("duplicates", "Rows that repeat a date and its values are counted once.")


def _on_calendar(table: Table, dates: Dates, variables: dict[str, Floats]) -> MacroSeries:
    days = dates.values.to_numpy()
    months = months_of(days)
    shortest = {"year": 12, "quarter": 3}.get(dates.granularity)
    step = shortest or _step_of(months)
    if len(np.unique(days)) > len(np.unique(months)):
        step = 1
        table.note("averaged_to_months", "Daily or weekly values were averaged over each month.")
    elif not shortest and len(np.unique(months)) == 1:
        table.note("frequency_assumed", "The one date is taken to stand for its month.")
    months = _span_starts(months, step, ends=bool((dates.values.dt.day() > 15).all()))
    first, index = int(months.min()), (months - months.min()) // step
    check_size((len(variables), int(index.max()) + 1))
    columns = {}
    for name, values in variables.items():
        known = np.flatnonzero(~np.isnan(values))
        known = known[np.unique(days[known], return_index=True)[1]]
        sums, tally = (np.bincount(index[known], w, index.max() + 1) for w in (values[known], None))
        columns[name] = sums / np.where(tally > 0, tally, np.nan)
    series = MacroSeries(first, step, columns)
    return series if table.source.format == "json" else _spread(table, series)


def _step_of(months: Ints) -> int:
    """The longest of a year, a half, a quarter and a month on which all the dates fall."""
    spacing = math.gcd(*np.diff(np.unique(months)).tolist())
    return max(step for step in FREQUENCIES if spacing % step == 0) if spacing else 1


def _span_starts(months: Ints, step: int, *, ends: bool) -> Ints:
    """A quarter may be dated anywhere within it. A financial year is dated by its start or end."""
    if step == 12 and months[0] % 12 not in (0, 11):
        return months - 11 if ends else months
    return months - months % step


def _spread(table: Table, series: MacroSeries) -> MacroSeries:
    """In an export of mixed frequencies, a quarterly value stands for all its quarter's months."""
    step = series.months_per_step
    months = series.first_month + step * np.arange(series.steps)
    columns, slower = dict(series.columns), []
    for name, values in series.columns.items():
        known = ~np.isnan(values)
        own = _step_of(months[known])
        if own > step and own % step == 0 and known.sum() > 2:
            spans = dict(zip(months[known] // own, values[known], strict=True))
            columns[name] = np.array([spans.get(span, np.nan) for span in months // own])
            slower.append(name)
    if slower:
        detail = f"{listing(slower)} are less frequent than the rest. Each value fills its span."
        table.note("mixed_frequencies", detail)
    return replace(series, columns=columns)
