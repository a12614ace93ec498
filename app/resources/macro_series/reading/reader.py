"""Reads an uploaded table of dates and macro variables into a series at a regular frequency, and
prepares it for storage.
"""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.infra.storage.store import Draft
from app.infra.web.records import json_table, pointing
from app.infra.web.upload import Upload, UploadOptions
from app.resources.macro_series.payload import FREQUENCIES, draft_of
from app.resources.macro_series.reading.dated_rows import observations_of, with_dates
from app.resources.macro_series.reading.flags import without_flags
from app.resources.macro_series.reading.layouts import (
    with_dates_in_rows,
    with_one_date_column,
    with_one_header,
)
from app.resources.macro_series.reading.variables import Observed, read_variables, refuse_two_values
from app.resources.macro_series.schemas import MacroSeriesBody
from app.risk.history.observations import check_size
from app.risk.numerics.arrays import Ints
from app.risk.numerics.months import months_of
from app.risk.scenarios.macro_series import MacroSeries
from app.tables import Dates, Field, Granularity, Table, match_columns, read_dates
from app.tables.date_headers import DateField
from app.tables.grid import row_list
from app.tables.reshape import sections_of

FIELDS = (
    DateField(
        "date",
        ("observation date", "sasdate"),
        ("time period", "period", "datum", "month", "quarter", "time", "year", "cdid"),
    ),
    Field("variable", ("series id", "series", "indicator", "mnemonic")),
    Field("value", ("obs value",)),
)


def read_macro_series(upload: Upload[UploadOptions]) -> Draft:
    """Read an upload, as JSON or a file, into a macro series ready for storage."""
    if not upload.is_json:
        with upload.table(FIELDS) as table:
            table = without_flags(with_one_header(table))
            plain = with_dates_in_rows(with_one_date_column(table), upload.limits)
            return _drafted(plain, upload.name, has_own_columns=plain is table)
    body = upload.parse(MacroSeriesBody)
    upload.limits.check_shape(len(body.dates), len(body.columns))
    options = replace(upload.query.for_reader(), columns={"date": ("dates",)})
    with pointing(lambda index, _: f"/dates/{index}"):
        table = json_table({"dates": body.dates, **body.columns}, options)
        return _drafted(table, body.name or upload.name)


def _drafted(table: Table, name: str | None, *, has_own_columns: bool = False) -> Draft:
    """Read a table whose dates run down a column into a macro series ready for storage.

    `has_own_columns` says that the columns are still the file's own and were not reshaped. Only
    then may an error suggest leaving out rows with the upload option `where_not`.
    """
    columns = match_columns(table, FIELDS)
    table, columns["date"] = with_dates(table, columns.get("date"))
    with (
        table.offering_to_leave_out()
        if has_own_columns and len(columns["date"]) == 1
        else nullcontext()
    ):
        table, dates, sections = _dated(table, columns["date"][-1])
        variables, used = read_variables(table, columns)
    refuse_two_values(table, columns["date"][-1], dates, variables, sections)
    series = _on_calendar(table, dates, variables)
    summary = table.summary({"date": columns["date"], "variables": used})
    summary.columns.pop("variables")
    return draft_of(series, summary, table.warnings, name)


def _dated(table: Table, header: str) -> tuple[Table, Dates, pl.Series | None]:
    """Return the table's observation rows, their parsed dates, and each row's section heading (None
    if there are no headings).
    """
    whole, sections = table, sections_of(table)
    if table.source.format != "json":
        table = observations_of(table, header)
    dates = read_dates(table, header)
    table.refuse(dates.values.is_null(), header, "is not a date")
    if dates.is_longer.any() and dates.granularity != Granularity.DAY:
        rows = row_list(table.rows.filter(dates.is_longer))
        detail = f"Left out, as they cover more than the other rows' {dates.granularity}: {rows}."
        table.warnings[:] = [
            warning for warning in table.warnings if warning.code != WarningCode.MIXED_DATES
        ]
        table.warn(WarningCode.LONGER_PERIODS_DROPPED, detail)
        table = table.keep(~dates.is_longer)
        dates = read_dates(table, header)
    if sections is not None:
        sections = sections.filter(whole.rows.is_in(table.rows.implode()))
        sections = sections if len(sections) == len(table) else None
    return table, dates, sections


def _on_calendar(table: Table, dates: Dates, variables: dict[str, Observed]) -> MacroSeries:
    days = dates.values.to_numpy()
    months = months_of(days)
    names_step = dates.granularity in (Granularity.YEAR, Granularity.QUARTER)
    step = dates.granularity.months if names_step else _step_of(months)
    if len(np.unique(days)) > len(np.unique(months)):
        step = 1
        table.warn(
            WarningCode.AVERAGED_TO_MONTHS, "Daily or weekly values were averaged over each month."
        )
    elif not names_step and len(np.unique(months)) == 1:
        table.warn(WarningCode.FREQUENCY_ASSUMED, "The one date is taken to stand for its month.")
    months = _span_starts(months, step, ends=bool((dates.values.dt.day() > 15).all()))
    first, index = int(months.min()), (months - months.min()) // step
    check_size((len(variables), int(index.max()) + 1))
    if dates.granularity == Granularity.DAY and 2 * len(np.unique(index)) < index.max():
        table.warn(
            WarningCode.SPARSE_DATES,
            "Most periods have no date, and are gaps. A value does not hold until the next one: "
            "where the file lists the changes of a rate, give its level in each month.",
        )
    columns = {}
    for name, (rows, values) in variables.items():
        once = np.unique(days[rows], return_index=True)[1]
        steps = index[rows[once]]
        sums, tally = (np.bincount(steps, w, index.max() + 1) for w in (values[once], None))
        columns[name] = sums / np.where(tally > 0, tally, np.nan)
    series = MacroSeries(first, step, columns)
    return series if table.source.format == "json" else _spread(table, series)


def _step_of(months: Ints) -> int:
    """The series' step in months: the largest of 12, 6, 3 and 1 that divides all gaps between the
    dates.
    """
    spacing = math.gcd(*np.diff(np.unique(months)).tolist())
    return max(step for step in FREQUENCIES if spacing % step == 0) if spacing else 1


def _span_starts(months: Ints, step: int, *, ends: bool) -> Ints:
    """The first month of the `step`-month period that each month number belongs to.

    Periods follow the calendar, except for yearly data dated in neither January nor December. Those
    are financial years, dated by their last month if `ends` and otherwise by their first.
    """
    if step == 12 and months[0] % 12 not in (0, 11):
        return months - 11 if ends else months
    return months - months % step


def _spread(table: Table, series: MacroSeries) -> MacroSeries:
    """Fill in variables that are less frequent than the series, so that a quarterly value among
    monthly ones applies to all three months of its quarter.
    """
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
        table.warn(WarningCode.MIXED_FREQUENCIES, detail)
    return replace(series, columns=columns)
