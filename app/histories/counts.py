"""A table of transition counts, or of one matrix per period, read into a history."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from app.histories.schemas import HistoryOptions
from app.matrices.reading import read_rows, refuse_repeats
from app.matrices.shares import tallies_of
from app.risk.arrays import Ints
from app.risk.cleaning import NO_SECTOR, index_sectors
from app.risk.count_history import CountHistory
from app.risk.history import check_size
from app.risk.months import first_day, months_of, whole_months
from app.tables import Limits, Table, read_dates
from app.tables.dates import looks_like_date
from app.tables.fields import missing_column

# A span such as 2001-2002, or a year that a spreadsheet has written as 2,001.
_YEARS = r"^([12])[,.\s]?(\d{3})(?: ?(?:[-–/]|to) ?\d{4})?$"


@dataclass(frozen=True)
class _Periods:
    index: Ints
    """Each row's period."""
    labels: tuple[str, ...]
    months: Ints | None
    length: int
    """In months."""


def read_counts(
    table: Table, query: HistoryOptions, limits: Limits
) -> tuple[CountHistory, dict[str, Any]]:
    rows = read_rows(table, query, limits)
    if rows.sizes is None and rows.unit is None and (rows.values % 1 == 0).all():
        rows = replace(rows, unit="count")
    tallies = tallies_of(rows, query.values, query.normalize)
    if not tallies.are_counts:
        raise missing_column(rows.table, "count", " of obligors, which a history of rates needs")
    keys = [rows.columns[name][0] for name in ("period", "sector") if name in rows.columns]
    refuse_repeats(rows, tallies, keys)

    table = tallies.table
    length = whole_months(rows.period, "/period") if rows.period else None
    if "period" in rows.columns:
        periods = _periods(table, rows.columns["period"][0], length)
    else:
        table.note("one_period", "No column was recognised as the period, so there is only one.")
        periods = _Periods(np.zeros(len(table), dtype=np.int64), ("1",), None, length or 12)
    sectors: tuple[str, ...] = ()
    sector = np.zeros(len(table), dtype=np.int64)
    if "sector" in rows.columns and (names := table.cells[rows.columns["sector"][0]]).count():
        sectors, index, notices = index_sectors(names.fill_null(NO_SECTOR))
        sector = index.to_numpy()
        table.notices.extend(notices)

    grades = rows.grades
    shape = len(periods.labels), max(len(sectors), 1), grades.default, grades.default + 2
    check_size(shape)
    counts = np.zeros(shape)
    np.add.at(counts, (periods.index, sector, tallies.origin), tallies.values)
    history = CountHistory(counts, grades, periods.labels, periods.months, periods.length, sectors)
    return history, dict(rows.table.summary(rows.columns)) | {
        "periods": len(periods.labels),
        "period": periods.length / 12,
        "obligor_periods": counts[..., :-1].sum(),
        "cleaning": {"withdrawals": counts[..., -1].sum()},
    }


def _periods(table: Table, header: str, length: int | None) -> _Periods:
    """A dated period is named by its start."""
    table.refuse(table.cells[header].is_null(), header, "names no period")
    cells = table.cells[header].str.replace(_YEARS, "$1$2")
    labels = cells.unique(maintain_order=True)
    if not any(map(looks_like_date, labels.head(100))):
        if (numbers := labels.cast(pl.Float64, strict=False)).null_count() == 0:
            labels = labels.gather(numbers.arg_sort())
        index = cells.replace_strict(labels, range(len(labels))).to_numpy()
        if length is None:
            detail = "The periods are not dated. Each is taken to be a year; see period=."
            table.note("period_assumed", detail)
        return _Periods(index, tuple(labels), None, length or 12)

    dates = read_dates(replace(table, cells=cells.to_frame()), header)
    table.refuse(dates.values.is_null(), header, "names no period")
    starts = months_of(dates.values.to_numpy()) + (dates.values.dt.day() > 15).to_numpy()
    months, index = np.unique(starts, return_inverse=True)
    if length is None and dates.granularity in ("year", "quarter"):
        length = 12 if dates.granularity == "year" else 3
    elif length is None:
        length = int(np.gcd.reduce(np.diff(months))) or 12
        table.note(
            "period_assumed",
            f"Each period is taken to start on its date and to last {length} months, the time "
            "between dates. Give another length, in years, with period=.",
        )
    return _Periods(index, tuple(str(first_day(month)) for month in months), months, length)
