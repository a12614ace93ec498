"""Parses columns of dates in many spellings, such as `31.12.2024`, `Dec-24` and `2024 Q4`.

Whether the day or the month comes first is decided once for a whole column.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple, get_args

import polars as pl

from app.core.choices import Choice
from app.core.problems import MAX_FAULTS
from app.core.warning_codes import WarningCode
from app.tables.options import DateOrder, option_needed
from app.tables.table import Table
from app.tables.text import available


class Granularity(Choice):
    """The unit of time that a date names, from finest to coarsest: `2024 Q4` names a quarter."""

    DAY = "day"
    MONTH = "month"
    QUARTER = "quarter"
    YEAR = "year"

    @property
    def months(self) -> int:
        """The number of whole months in this unit, which is 0 for a day."""
        return {"day": 0, "month": 1, "quarter": 3, "year": 12}[self]


# English, German, French, Spanish, Italian and Dutch; any unambiguous start of a name will do.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_ANY_YEAR = r"'?(?P<year>(?:1[89]|2[01])?\d\d)"
_NAME = r"(?P<name>[a-z]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"[-/., ]*"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR}[-/. ](?P<month>\d\d?)[-/. ]{_DAY}",
        rf"(?P<first>\d\d?)[-/. ] ?(?P<second>\d\d?)[-/. ] ?{_ANY_YEAR}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_NAME}{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?",
        rf"{_YEAR}(?:[-/]|[- ]?m|[.:](?=\d\d))(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"{_ANY_YEAR}[-/.: _]*q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}{_ANY_YEAR}",
        rf"(?P<quarter>[1-4])q{_GAP}{_ANY_YEAR}",
        rf"{_YEAR}[- ]?[hs](?P<half>[12])",
        rf"h(?P<half>[12]){_GAP}{_YEAR}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d)",
        rf"{_YEAR}m(?P<month>\d\d)d(?P<day>\d\d)",
        rf"(?:fy ?)?{_YEAR}(?:\.0| ?\(?[aefp]\)?)?",  # actual, estimate, forecast, plan
        r"(?P<serial>[1-7]\d{4})(?:[.,]\d+)?",
    )
]
_TIME = (
    r"(?i)(?:T|,?\s+|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:Z|UTC|GMT|[-+][\d:]+)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
# A footnote's mark, or the World Bank's code, as in `2019 [YR2019]`.
_REMARK = re.compile(r" ?(\[\w+\]|\*+|\([a-z]\))$")
EXCEL_DAY_ZERO = date(1899, 12, 30)
"""The date from which Excel's serial dates count days."""
_LAST_SHORT_YEAR = 2045

_Parts = Mapping[str, str]


@dataclass(frozen=True)
class Dates:
    """A parsed column of dates, each of which names a day, a month, a quarter or a year."""

    values: pl.Series
    """Each cell's date. A month, quarter or year gives its first day, and an empty cell null."""
    granularity: Granularity
    """The finest unit of time that any cell of the column names."""
    is_longer: pl.Series
    """True for cells that name a longer period than `granularity`, such as a year among quarters.
    """

    @property
    def last_days(self) -> pl.Series:
        """The last day of each cell's period, such as 31 December for a year."""
        if self.granularity == Granularity.DAY:
            return self.values
        return self.values.dt.offset_by(f"{self.granularity.months}mo").dt.offset_by("-1d")


class _Span(NamedTuple):
    start: date
    granularity: Granularity


def read_dates(table: Table, header: str, last_short_year: int = _LAST_SHORT_YEAR) -> Dates:
    """Parse a column of dates, ignoring any time of day. Raises `InvalidInput` for other cells.

    A two-digit year is placed in the hundred years that end in `last_short_year`.
    """
    cells = available(table, header)
    if cells.str.contains(":", literal=True).any():
        cells = cells.str.replace(_TIME, "")
    cells = _without_decimal_years(table, header, cells)
    parts = _take_apart(table, header, cells)
    order = table.options.date_order or _date_order(table, header, cells, parts)
    spans = {
        text: span
        for text, found in parts.items()
        if (span := _span(found, order, last_short_year))
    }
    if impossible := [text for text in parts if text not in spans]:
        reading = f" in the order {order}" if "first" in parts[impossible[0]] else ""
        table.refuse(cells.is_in(impossible), header, f"is not a date{reading}")
    _warn_of_assumptions(table, header, parts, spans, last_short_year)

    starts = pl.Series([span.start for span in spans.values()], dtype=pl.Date)
    values = starts.gather(cells.cast(pl.Enum(list(spans))).to_physical())
    found = {span.granularity for span in spans.values()}
    finest = next((unit for unit in Granularity if unit in found), Granularity.DAY)
    longer = [text for text, span in spans.items() if span.granularity != finest]
    return Dates(values.alias(header), finest, cells.is_in(longer).fill_null(False))


def years_after(year: int, years: pl.Series) -> pl.Series:
    """The dates that lie `years` (fractional) after 1 January of `year`, counting each month as a
    twelfth of a year.
    """
    months = (12 * years + 0.01).floor().cast(pl.Int32)  # 0.083 is a whole month
    firsts = pl.select(pl.date(year + pl.lit(months) // 12, pl.lit(months) % 12 + 1, 1)).to_series()
    days = ((12 * years - months).clip(0) * firsts.dt.month_end().dt.day()).floor()
    return (firsts.cast(pl.Int32) + days.cast(pl.Int32)).cast(pl.Date)


def _without_decimal_years(table: Table, header: str, cells: pl.Series) -> pl.Series:
    """Rewrite a column of decimal years as dates, so that 2001.25 is 1 April 2001.

    If all decimals are from .01 to .12 they are month numbers, and 2001.1 is October.
    """
    form = r"^(1[89]|2[01])[0-9]{2}(\.[0-9]+)?$"
    if not (cells.head(100).str.contains(form).all() and cells.str.contains(form).all()):
        return cells
    years = cells.cast(pl.Float64)
    shares = set((years % 1).round(4).drop_nulls().unique())
    if shares <= {0, 0.1, 0.2, 0.3, 0.4}:  # whole years, or perhaps numbered quarters
        return cells
    if shares <= {month / 100 for month in range(1, 13)}:
        return cells.str.replace(r"\.1$", ".10")
    days = years_after(0, years).cast(pl.String).alias(header)
    example = cells.str.contains(r"\.0*[1-9]").arg_true()[0]
    detail = f"{cells[example]!r} in {header!r} was read as a decimal year: {days[example]}."
    table.warn(WarningCode.DECIMAL_YEARS, detail)
    return days


def looks_like_date(text: str) -> bool:
    parts = _parts(re.sub(_TIME, "", text[:60]))
    return parts is not None and any(_span(parts, order) for order in get_args(DateOrder))


def holds_dates(table: Table, header: str) -> bool:
    """Whether over half of a column's first 50 non-empty cells look like dates."""
    sample = table.cells[header].drop_nulls().head(50)
    return 2 * sum(map(looks_like_date, sample)) > len(sample)


def _parts(text: str) -> _Parts | None:
    plain = unicodedata.normalize("NFKD", text.replace("–", "-")).lower()
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    plain = _WEEKDAY.sub("", _REMARK.sub("", " ".join(plain.split())))
    for form in _FORMS:
        if found := form.fullmatch(plain):
            return {name: part for name, part in found.groupdict().items() if part}
    return None


def _take_apart(table: Table, header: str, cells: pl.Series) -> dict[str, _Parts]:
    parts, unreadable = {}, []
    for text in cells.drop_nulls().unique(maintain_order=True):
        if found := _parts(text[:60]):
            parts[text] = found
        else:
            unreadable.append(text)
        if len(unreadable) == MAX_FAULTS:
            break
    table.refuse(cells.is_in(unreadable), header, "is not a date, such as 2024-12-31 or 2024 Q4")
    return parts


def _date_order(
    table: Table, header: str, cells: pl.Series, parts: Mapping[str, _Parts]
) -> DateOrder:
    pairs = {
        text: (int(found["first"]), int(found["second"]))
        for text, found in parts.items()
        if "first" in found
    }
    day_first = sum(first > 12 for first, _ in pairs.values())
    month_first = sum(second > 12 for _, second in pairs.values())
    ambiguous = [text for text, (first, second) in pairs.items() if first != second]
    if day_first or month_first or not ambiguous:
        return "dmy" if day_first >= month_first else "mdy"

    # Dates such as 01/02/2020, 01/03/2020 and 01/02/2021 are more likely the first days of months
    # than the first few days of each January.
    if len({parts[text]["year"] for text in ambiguous}) > 1:
        for place, order in enumerate(get_args(DateOrder)):
            if all(pair[place] == 1 for pair in pairs.values()):
                table.warn(
                    WarningCode.DATE_ORDER_ASSUMED,
                    f"The dates in {header!r}, such as {ambiguous[0]!r}, were read as the first "
                    f"days of months (date_order={order}).",
                )
                return order
    raise option_needed(
        f"The dates in {header!r}, such as {ambiguous[0]!r}, do not show whether the day or the "
        "month comes first. Say so with date_order=dmy or date_order=mdy.",
        "date_order",
        get_args(DateOrder),
        row=table.rows[(cells == ambiguous[0]).arg_true()[0]],
        column=header,
    )


def _span(parts: _Parts, order: DateOrder, last_short_year: int = _LAST_SHORT_YEAR) -> _Span | None:
    if "serial" in parts:
        return _Span(EXCEL_DAY_ZERO + timedelta(int(parts["serial"])), Granularity.DAY)
    year = int(parts["year"])
    if year < 100:
        year = last_short_year - (last_short_year - year) % 100
    if "quarter" in parts:
        return _Span(date(year, 3 * int(parts["quarter"]) - 2, 1), Granularity.QUARTER)
    day, month = parts.get("day"), parts.get("month")
    if "half" in parts:
        month = str(6 * int(parts["half"]) - 5)
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if order == "dmy" else -1]
    if "name" in parts:
        month = str(_month_number(parts["name"]))
    try:
        if "week" in parts:  # its Thursday, which decides the year and month that it belongs to
            return _Span(date.fromisocalendar(year, int(parts["week"]), 4), Granularity.DAY)
        start = date(year, int(month or 1), int(day or 1))
    except ValueError:
        return None
    return _Span(
        start, Granularity.DAY if day else Granularity.MONTH if month else Granularity.YEAR
    )


def _month_number(name: str) -> int:
    """The number of the month whose name starts with `name`, or 0 if none or several do."""
    found = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    return found[0] if len(found) == 1 else 0


def _warn_of_assumptions(
    table: Table,
    header: str,
    parts: Mapping[str, _Parts],
    spans: Mapping[str, _Span],
    last_short_year: int,
) -> None:
    serials = [text for text, found in parts.items() if "serial" in found]
    short = [text for text, found in parts.items() if len(found.get("year", "")) == 2]
    for code, texts, rule in (
        (WarningCode.EXCEL_DATES, serials, "are Excel's day numbers"),
        (
            WarningCode.CENTURY_ASSUMED,
            short,
            f"have two-digit years, taken to end in {last_short_year}",
        ),
    ):
        if texts:
            example = f"{texts[0]!r} was read as {spans[texts[0]].start}"
            table.warn(code, f"Dates in {header!r} {rule}: {example}.")
    if len({span.granularity for span in spans.values()}) > 1:
        table.warn(
            WarningCode.MIXED_DATES,
            f"The column {header!r} mixes days, months, quarters or years. Each was read as "
            "its first day.",
        )
