"""Maturities and durations in years, from numbers, tenors such as `18M`, or dates."""

from dataclasses import replace
from datetime import date

import polars as pl

from app.core.warning_codes import Severity, WarningCode
from app.tables import Table, read_dates, read_numbers
from app.tables.dates import holds_dates
from app.tables.grid import blanked, row_list
from app.tables.headers import PER_YEAR, words
from app.tables.options import option_needed

_TENOR = r"(?i)^(-?[0-9.,]+) ?(y|yrs?|years?|m|mos?|mths?|months?|w|weeks?|d|days?)$"
_PER_TENOR = {"y": 1.0, "m": PER_YEAR["months"], "w": PER_YEAR["days"] / 7, "d": PER_YEAR["days"]}
# Databases write the year 9999 for a loan that never matures.
_OPEN_ENDED = (
    r"(?i)^(perp(etual)?\.?|(on )?demand|evergreen|open([- ]ended)?|revolving|undated)$"
    r"|^[29]999-|[-/. ][29]999$"
)
_LONG_MATURITY = 40
_MAX_MATURITY_YEARS = 80
"""The longest plausible maturity, in years. A two-digit year is read as at most this far ahead of
the reporting date, and so as up to twenty years before it.
"""


def read_maturities(table: Table, header: str, as_of: date | None) -> pl.Series:
    """Read a column of maturities as years remaining, counting any dates from `as_of`.

    Perpetual and overdue positions get null, which keeps them at risk over any horizon.
    """
    cells = table.cells[header]
    cells = blanked(cells, cells.str.contains(_OPEN_ENDED))
    table = replace(table, cells=table.cells.with_columns(cells))
    if as_of and holds_dates(table, header):
        years = years_left(table, header, as_of)
    else:
        years = read_years(table, header, "maturity")
    if (overdue := (years < 0).fill_null(False)).any():
        table.warn(
            WarningCode.PAST_MATURITY,
            f"By {header!r}, the maturity is past in {row_list(table.rows.filter(overdue))}. Such "
            "a position stays at risk, with its rating or PD and no maturity. If it has been "
            "repaid, leave it out with where_not=; if it is in default, rate it D.",
            Severity.HIGH if 4 * overdue.sum() > len(years) else Severity.MEDIUM,
        )
    return blanked(years, overdue)


def read_years(table: Table, header: str, name: str) -> pl.Series:
    """Read a column of time spans in years, for the field `name`. The unit is taken from the cell
    (as in `6M`), or else the `unit` option, or else the header; it is years by default.
    """
    stated = [table.options.units[name]] if name in table.options.units else words(header)
    per_year = pl.lit(next((PER_YEAR[word] for word in stated if word in PER_YEAR), 1.0))
    cells = table.cells[header]
    if cells.str.contains(_TENOR).any():
        letter = cells.str.extract(_TENOR, 2).str.head(1).str.to_lowercase()
        per_year = pl.lit(letter.replace_strict(_PER_TENOR, default=None)).fill_null(per_year)
        table = replace(table, cells=table.cells.with_columns(cells.str.replace(_TENOR, "$1")))
    divisors = pl.select(per_year).to_series()
    years = read_numbers(table, header, small=bool((divisors == 1).all())) / divisors
    is_stated = not {"years", "yrs", "yr"}.isdisjoint(stated) or (divisors != 1).any()
    if name == "maturity" and not is_stated and (years > _LONG_MATURITY).sum() > years.count() / 4:
        raise option_needed(
            f"Many values in {header!r} are above {_LONG_MATURITY}, which is long for years. Say "
            "what they are with unit=maturity:months, days or years.",
            "unit",
            (f"maturity:{unit}" for unit in ("months", "days", "years")),
            row=table.header_row,
            column=header,
        )
    return years


def years_left(table: Table, header: str, as_of: date) -> pl.Series:
    """Read a column of dates as the years from `as_of` until each."""
    ends = read_dates(table, header, last_short_year=as_of.year + _MAX_MATURITY_YEARS).last_days
    # By the calendar, so that a loan due in exactly five years has a maturity of exactly five.
    months = 12 * (ends.dt.year() - as_of.year) + ends.dt.month().cast(pl.Int32) - as_of.month
    return months / 12 + (ends.dt.day().cast(pl.Int32) - as_of.day) / PER_YEAR["days"]
