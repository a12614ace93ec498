"""Reads the periods and sectors of a table of counts, and assembles the counts into a history."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from app.core.warning_codes import WarningCode
from app.resources.histories.schemas import HistoryOptions, PeriodDates
from app.risk.history.cleaning import NO_SECTOR, index_sectors
from app.risk.history.counts import CountHistory
from app.risk.history.grades import Grades
from app.risk.history.observations import check_size
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import first_day, months_of, whole_months
from app.tables import Granularity, Table, read_dates
from app.tables.dates import looks_like_date
from app.tables.grid import row_list

# A span such as 2001-2002, or a year that a spreadsheet has written as 2,001.
_YEARS = r"^([12])[,.\s]?(\d{3})(?: ?(?:[-–/]|to) ?\d{4})?[*†]*$"


@dataclass(frozen=True)
class StatedPeriod:
    """A period's length, and the header or title that states it."""

    source: str
    months: int


@dataclass(frozen=True)
class _Periods:
    index: Ints
    """For each row of the table, the index of its period in `labels`."""
    labels: tuple[str, ...]
    months: Ints | None
    length: int
    """The length of each period, in months."""


def count_history(
    table: Table,
    headers: dict[str, str],
    query: HistoryOptions,
    grades: Grades,
    origin: Ints,
    values: Floats,
    horizon: StatedPeriod | None = None,
) -> CountHistory:
    """Sum the table's rows into a history of counts by period, sector and starting grade.

    `origin` is each row's starting grade. `values` has shape (rows, G + 2) for G grades, with
    default and withdrawn last. `headers` names the `period` and `sector` columns, if any.
    """
    length = whole_months(query.period, "period") if query.period else None
    if "period" in headers:
        with table.offering_to_leave_out():
            periods = _periods(table, headers["period"], length, horizon, query.period_dates)
    else:
        table.warn(
            WarningCode.ONE_PERIOD, "No column was recognised as the period, so there is only one."
        )
        length = length or _stated(table, horizon, 12) or 12
        periods = _Periods(np.zeros(len(table), dtype=np.int64), ("1",), None, length)
    sectors, sector = _sectors(table, headers.get("sector"))
    shape = len(periods.labels), max(len(sectors), 1), grades.default, grades.default + 2
    check_size(shape)
    counts = np.zeros(shape)
    np.add.at(counts, (periods.index, sector, origin), values)
    return CountHistory(counts, grades, periods.labels, periods.months, periods.length, sectors)


def count_summary(history: CountHistory) -> dict[str, object]:
    """The fields of `CountSummary` that describe the counts and not the file."""
    return {
        "periods": len(history.labels),
        "period": history.period_months / 12,
        "obligor_periods": history.tallies[..., :-1].sum(),
        "cleaning": {"withdrawals": history.tallies[..., -1].sum()},
    }


def _sectors(table: Table, header: str | None) -> tuple[tuple[str, ...], Ints]:
    if header is None or not (names := table.cells[header]).count():
        return (), np.zeros(len(table), dtype=np.int64)
    if names.null_count():
        rows = row_list(table.rows.filter(names.is_null()))
        table.warn(
            WarningCode.SECTOR_MISSING, f"Put in {NO_SECTOR!r} for want of a sector: {rows}."
        )
    sectors, index, warnings = index_sectors(names.fill_null(NO_SECTOR))
    table.warnings.extend(warnings)
    return sectors, index.to_numpy()


def _without_second_years(cells: pl.Series) -> pl.Series:
    """Reduce financial years such as `2011/12` and `2012/13` to their first year, so that `2011/12`
    is not read as December.
    """
    first, second = cells.str.extract_groups(r"^(?:FY ?)?(\d{4})[-–/](\d\d)$").struct.unnest()
    follows = (first.cast(pl.Int32) + 1) % 100 == second.cast(pl.Int32)
    are_years = first.n_unique() > 1 and follows.fill_null(False).all()
    return first.alias(cells.name) if are_years else cells


def _stated(table: Table, horizon: StatedPeriod | None, usual: int) -> int | None:
    """The period length in months that a header or title states (`horizon`), if it differs from the
    `usual` length that the dates suggest. A warning is then added. Otherwise None.
    """
    if horizon is None or horizon.months == usual:
        return None
    table.warn(
        WarningCode.PERIOD_ASSUMED,
        f"Each period is taken to last {horizon.months} months and not {usual}, as "
        f"{horizon.source!r} says. Give another length, in years, with period=.",
    )
    return horizon.months


def _periods(
    table: Table,
    header: str,
    length: int | None,
    horizon: StatedPeriod | None,
    dated_by: PeriodDates,
) -> _Periods:
    table.refuse(table.cells[header].is_null(), header, "names no period")
    cells = _without_second_years(table.cells[header].str.replace(_YEARS, "$1$2"))
    labels = cells.unique(maintain_order=True)
    if not any(map(looks_like_date, labels.head(100))):
        if (numbers := labels.cast(pl.Float64, strict=False)).null_count() == 0:
            labels = labels.gather(numbers.arg_sort())
        index = cells.replace_strict(labels, range(len(labels))).to_numpy()
        length = length or _stated(table, horizon, 12)
        if length is None:
            detail = "The periods are not dated. Each is taken to be a year; see period=."
            table.warn(WarningCode.PERIOD_ASSUMED, detail)
        return _Periods(index, tuple(labels), None, length or 12)

    dates = read_dates(replace(table, cells=cells.to_frame()), header)
    table.refuse(dates.values.is_null(), header, "names no period")
    late = (dates.values.dt.day() > 15).to_numpy()
    months, index = np.unique(months_of(dates.values.to_numpy()) + late, return_inverse=True)
    step = int(np.gcd.reduce(np.diff(months)))
    names_length = dates.granularity in (Granularity.YEAR, Granularity.QUARTER)
    usual = dates.granularity.months if names_length else step or 12
    length = length or _stated(table, horizon, usual)
    if length is None and names_length:
        length = usual
    elif length is None:
        length = usual
        other = " If the dates end their periods, give period_dates=end."
        table.warn(
            WarningCode.PERIOD_ASSUMED,
            f"Each period is taken to {dated_by} on its date and to last {length} months, the time "
            "between dates. Give another length, in years, with period=."
            + (other if late.any() and dated_by == PeriodDates.START else ""),
        )
    if dated_by == PeriodDates.END:
        months += dates.granularity.months - length
    if (np.diff(months) < length).any():
        table.warn(
            WarningCode.PERIODS_OVERLAP,
            f"Periods of {length} months start {np.diff(months).min()} months apart, so they share "
            "their defaults. Estimates take them as independent, and look surer than they are.",
        )
    return _Periods(index, tuple(str(first_day(month)) for month in months), months, length)
