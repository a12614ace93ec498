"""The calendar of histories and macro series: time is counted in months since the year 0.

A whole number is the start of a month, and is called its month number: 12 × year + month − 1. What
is dated on a day happens at the end of that day, so it falls inside its own month and year.
"""

from calendar import monthrange
from datetime import date

import numpy as np
from numpy.typing import NDArray

from app.core.problems import InvalidInput
from app.risk.numerics.arrays import Floats, Ints

Days = NDArray[np.datetime64]


def month_of(day: date) -> int:
    """The day's month number: 12 × year + month − 1."""
    return 12 * day.year + day.month - 1


def months_of(days: Days) -> Ints:
    """Each day's month number: 12 × year + month − 1."""
    return days.astype("datetime64[M]").astype(np.int64) + 12 * 1970


def first_day(month: int) -> date:
    """The first date of the month with this number (12 × year + month − 1)."""
    return date(int(month) // 12, int(month) % 12 + 1, 1)


def last_day(month: int) -> date:
    """The last date of the month with this number (12 × year + month − 1)."""
    day = first_day(month)
    return day.replace(day=monthrange(day.year, day.month)[1])


def month_label(month: int) -> str:
    """A month number (12 × year + month − 1) as text, such as 2024-03."""
    return f"{month // 12:04}-{month % 12 + 1:02}"


def time_of(day: date) -> float:
    """The end of the day, in fractional months since the year 0."""
    return month_of(day) + day.day / monthrange(day.year, day.month)[1]


def times_of(days: Days) -> Floats:
    """The end of each day, in fractional months since the year 0: `time_of` for an array."""
    if not len(days):
        return np.empty(0)
    span = np.arange(days.min(), days.max() + np.timedelta64(1, "D"))
    months = span.astype("datetime64[M]")
    firsts = months.astype("datetime64[D]")
    lengths = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - firsts
    shares = ((span - firsts).astype(np.int64) + 1) / lengths.astype(np.int64)
    table: Floats = months_of(span) + shares
    return table[(days - span[0]).astype(np.int64)]


def months_later(day: date, months: int) -> date:
    """The date so many months later. A month's last day gives the later month's last day."""
    end = last_day(month_of(day) + months)
    return end if day == last_day(month_of(day)) else end.replace(day=min(day.day, end.day))


def whole_months(years: float, field: str | None = None) -> int:
    """A span in years as a number of months, so that 0.083 gives 1.

    Raises InvalidInput, naming `field`, unless the span is close to a positive whole number of
    months.
    """
    months = round(12 * years)
    if months < 1 or snapped(years) != months / 12:
        raise InvalidInput(
            f"{years:g} years is not a whole number of months, such as 0.0833, 0.25 or 1.",
            field=field,
        )
    return months


def snapped(years: float) -> float:
    """A span in years, rounded to whole months if it is within 0.01 month of them.

    So 0.0833 becomes exactly 1/12, and 0.1 stays as it is.
    """
    months = round(12 * years)
    return months / 12 if months and abs(12 * years - months) <= 0.01 else years
