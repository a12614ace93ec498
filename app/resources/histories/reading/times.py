"""Reads the date of each rating action, given as a calendar date or as time elapsed since the start
of observation.
"""

import polars as pl

from app.core.warning_codes import WarningCode
from app.tables import Table, read_dates, read_numbers
from app.tables.dates import years_after
from app.tables.headers import PER_YEAR, words
from app.tables.options import option_needed

FIRST_YEAR = 1800
"""The year to which elapsed time 0 is mapped. It precedes any macro series, so that no fit can
match such a history to macro data by accident.
"""
_PER_YEAR = PER_YEAR | {"month": 12, "day": 365.25, "quarter": 4, "year": 1, "years": 1}
_MAX_YEARS = 150
_MAX_UNNAMED_YEARS = 50


def read_days(table: Table, header: str, period: float | None) -> pl.Series:
    """Read a column of dates, or of elapsed times converted to dates. For elapsed times, `period`
    is the length of one unit in years.
    """
    if counts_time(table, header):
        days = days_after_start(table, header, period, header)
    else:
        days = read_dates(table, header).values
    table.refuse(days.is_null(), header, "is not a date")
    return days


def counts_time(table: Table, header: str) -> bool:
    """Whether a column holds elapsed times, such as 0, 0.5 and 1, and not calendar dates."""
    cells = table.cells[header]
    if "date" in words(header):
        return False
    number = r"^[0-9]+([.,][0-9]*)?([eE]-[0-9]+)?$"
    if not (cells.head(100).str.contains(number).all() and cells.str.contains(number).all()):
        return False
    times = cells.str.replace(",", ".").cast(pl.Float64)
    is_month_and_year = cells.str.contains(r"^[0-9]{1,2}\.(19|20)[0-9]{2}$").all()
    # A count of time starts early. A stray 0 among years is a slip, and 99 may be a year.
    starts_early = (times < 30).any() and not times.is_between(1900, 2100).sum() > len(cells) / 2
    return starts_early and not is_month_and_year and not (times > 1e5).any()


def days_after_start(table: Table, header: str, period: float | None, start: str) -> pl.Series:
    """Convert the column `header` of elapsed times, such as 0, 1, 2, to dates. Time 0 is 1 January
    1800.

    One unit of time is `period` years if given. Otherwise it is the unit, such as months, named in
    `start` (the header of the rating's time column), or else one year.
    """
    times = read_numbers(table, header, small=True)
    unit = period or next((1 / _PER_YEAR[word] for word in words(start) if word in _PER_YEAR), 0)
    if not period and unit in (0, 1) and (times > _MAX_UNNAMED_YEARS).any():
        raise option_needed(
            f"The column {header!r} holds times and no dates. Say how many years one unit is, "
            "as in period=0.0833 for months. Calendar years need four digits.",
            "period",
            ("1", "0.25", "0.0833", "0.002738"),
            row=table.header_row,
            column=header,
        )
    years = times * (unit or 1)
    table.refuse(years > _MAX_YEARS, header, f"is over {_MAX_YEARS} years from the start")
    table.warn(
        WarningCode.TIMES_DATED,
        f"The column {header!r} holds times and no dates. Time 0 is dated {FIRST_YEAR}-01-01, and "
        f"a unit is {12 * (unit or 1):.3g} months. Give another, in years, with period=.",
    )
    return years_after(FIRST_YEAR, years)
