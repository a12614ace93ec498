"""A file's table into a portfolio."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import polars as pl

from app.portfolios.columns import FIELDS, TOTAL_EXPOSURES
from app.portfolios.doubts import (
    check_one_date,
    note_columns_left,
    note_flagged_defaults,
    note_total_among_positions,
)
from app.problems import InvalidInput, listing
from app.risk.portfolio import TAG_PREFIX, Portfolio
from app.risk.ratings import is_rating
from app.tables import (
    Limits,
    Table,
    has_percent_signs,
    match_columns,
    read_dates,
    read_fractions,
    read_numbers,
    read_ratings,
    read_text,
)
from app.tables.dates import holds_dates
from app.tables.fields import missing_column
from app.tables.grid import row_list
from app.tables.headers import PER_YEAR, key, unit_of, words
from app.tables.options import question
from app.tables.text import NOT_AVAILABLE

Matched = dict[str, tuple[str, ...]]

_FRACTIONS = ("lgd", "recovery", "lgd_sd", "pd")
_OTHER_HORIZON = re.compile(r"(?i)life|cum|([2-9]|10)[- ]?y|\b[36][- ]?m")
_TENOR = r"(?i)^([0-9.,]+) ?(y|yrs?|years?|m|mos?|mths?|months?|w|weeks?|d|days?)$"
_PER_TENOR = {"y": 1.0, "m": PER_YEAR["months"], "w": PER_YEAR["days"] / 7, "d": PER_YEAR["days"]}
_AVERAGE = {"average", "avg", "weighted"}
_LONG_MATURITY = 40
_MOST_HEADINGS = 1000
_NO_NAME = [*NOT_AVAILABLE, "Unknown", "unknown", "UNKNOWN"]


def read_portfolio(table: Table, limits: Limits, as_of: date | None) -> tuple[Portfolio, Matched]:
    """The portfolio and the columns it came from. What was assumed joins the table's notices."""
    table = _without_headings(table)
    matched = _match(table, as_of)
    check_one_date(table, matched)
    headers = {name: found[0] for name, found in matched.items()}
    columns = {"row": table.rows}
    for name, found in matched.items():
        with _offering_to_skip(name):
            columns[name] = _read_field(table, name, found, limits, as_of)
    if "recovery" in columns:
        columns["lgd"], headers["lgd"] = 1 - columns.pop("recovery"), headers.pop("recovery")
        table.note("lgd_from_recovery", f"The LGD is one minus the column {headers['lgd']!r}.")
    used = {header for found in matched.values() for header in found}
    columns |= {TAG_PREFIX + name: table.cells[name] for name in table.headers if name not in used}
    positions = pl.DataFrame(columns)
    if "count" in headers:
        positions = _per_obligor(table, positions, headers)
    portfolio = Portfolio.of(positions, headers)
    note_columns_left(table, matched)
    note_flagged_defaults(table, matched)
    note_total_among_positions(table, portfolio)
    return portfolio, matched


def _without_headings(table: Table) -> Table:
    """Words alone in a row head a section. A digit or a rating may be a broken position."""
    alone = (table.filled() == 1) & (table.rows < table.rows[-1])
    if table.cells.width < 2 or not alone.any():
        return table
    texts = table.cells.select(pl.when(alone).then(pl.coalesce(pl.all()))).to_series()
    worded = (
        texts.filter(~texts.str.contains(r"\d")).unique(maintain_order=True).head(_MOST_HEADINGS)
    )
    headings = [text for text in worded if not is_rating(text)]
    is_heading = texts.is_in(headings).fill_null(False)
    if headings:
        rows = row_list(table.rows.filter(is_heading))
        table.note("headings_dropped", f"Left out as headings: {rows} ({listing(headings, 3)}).")
    return table.keep(~is_heading)


@contextmanager
def _offering_to_skip(name: str) -> Iterator[None]:
    """A column that few requests need should not hold up the upload."""
    try:
        yield
    except InvalidInput as error:
        if name not in ("maturity", "duration") or error.faults[0].option:
            raise
        faults = [replace(fault, option="column", choices=(f"{name}:",)) for fault in error.faults]
        detail = f"{error.detail} To read no {name}, pass `column={name}:`."
        raise InvalidInput(detail, faults=faults) from None


def _match(table: Table, as_of: date | None) -> Matched:
    matched = match_columns(table, FIELDS)
    if not matched.keys() & {"rating", "pd"}:
        raise missing_column(table, "rating", ", nor as the pd")
    if not matched.keys() & {"exposure", "count"}:
        raise missing_column(table, "exposure", ", nor as a count of obligors")
    if "lgd" in matched:
        matched.pop("recovery", None)
    if "maturity" in matched and as_of is None and holds_dates(table, matched["maturity"][0]):
        table.note(
            "maturity_ignored",
            f"The column {matched.pop('maturity')[0]!r} holds dates, so no position is taken to "
            "mature. Upload with as_of=YYYY-MM-DD to count the years left from that day.",
        )
    if "pd" in matched and _OTHER_HORIZON.search(matched["pd"][0]):
        detail = f"The column {matched['pd'][0]!r} was read as the PD over one year."
        table.note("pd_horizon_assumed", detail)
    _ask_about_number(table, matched)
    return matched


def _ask_about_number(table: Table, matched: Matched) -> None:
    """A column called Number may number the rows, or count the obligors in each."""
    if (
        "id" not in matched
        or "id" in table.options.columns
        or matched.keys() & {"count", "obligor"}
    ):
        return
    (header,) = matched["id"]
    numbers = table.cells[header].cast(pl.Int64, strict=False)
    if key(header) not in ("number", "no", "nr") or numbers.null_count():
        return
    is_long = len(numbers) > 200 or (numbers >= 10_000).all()
    if numbers.is_unique().all() and (is_long or (numbers.sort().diff().drop_nulls() == 1).all()):
        return
    raise question(
        f"The column {header!r} could be an id or a count of obligors. Say which, with "
        f"column=id:{header} or column=count:{header}.",
        "column",
        (f"id:{header}", f"count:{header}"),
        row=table.header_row,
        column=header,
    )


def _read_field(
    table: Table, name: str, found: tuple[str, ...], limits: Limits, as_of: date | None
) -> pl.Series:
    header = found[0]
    if name == "id":
        return table.cells[header]
    if name == "sector":
        return read_text(table, header)
    if name == "obligor":
        return _obligors(table, found)
    if name == "rating":
        return read_ratings(table, header, limits)
    table.refuse(table.cells[header].is_in(["NaN", "nan", "NAN"]), header, "is not a number")
    if name in _FRACTIONS:
        return _fractions(table, header, name)
    if name == "maturity" and as_of and holds_dates(table, header):
        return _years_left(table, header, as_of)
    if name in ("maturity", "duration"):
        return _years(table, header, name)
    if has_percent_signs(table, header):
        table.note("percent_exposure", f"The column {header!r} is in percent: 1% was read as 1.")
    numbers = read_numbers(table, header)
    if name == "exposure":
        advice = "To leave out cash and short positions, keep the rest with where=HEADER:VALUE"
        table.refuse(numbers < 0, header, f"is negative, which an exposure cannot be. {advice}")
    return numbers


def _obligors(table: Table, found: tuple[str, ...]) -> pl.Series:
    """Rows whose obligor is `NA` must not all default together."""
    obligors = read_text(table, *found)
    nameless = obligors.is_in(_NO_NAME).fill_null(False)
    if nameless.sum() < 2:
        return obligors
    table.note(
        "obligor_missing",
        f"The obligor is {listing(obligors.filter(nameless).unique(maintain_order=True))} in "
        f"{row_list(table.rows.filter(nameless))}. Each was taken as an obligor of its own.",
    )
    return obligors.set(nameless, None)


def _fractions(table: Table, header: str, name: str) -> pl.Series:
    """Ask where the header and the size of the values disagree on the unit."""
    values = read_fractions(table, header, name)
    if name in table.options.units or has_percent_signs(table, header):
        too_large = values > 1
        table.refuse(too_large, header, "is more than 100%")
        return values
    if unit_of(header) is None and (values > 1).any():
        index = (values > 1).arg_true()[0]
        detail = (
            f"The {name} must be from 0 to 1, and is {table.cells[header][index]} in row "
            f"{table.rows[index]}. If {header!r} is in percent, pass unit={name}:percent."
        )
        choices = (f"{name}:percent", f"{name}:bps")
        raise question(detail, "unit", choices, row=table.rows[index], column=header)
    table.refuse(values > 1, header, "is more than 100%")
    # PDs may well all be below 1%, but not losses or recoveries.
    if name != "pd" and unit_of(header) and (values <= 0.01).all() and (values > 0).any():
        detail = (
            f"By its header, no value in {header!r} is above 1%. If the values are fractions, "
            f"pass unit={name}:fraction; if they are that small, unit={name}:{unit_of(header)}."
        )
        choices = (f"{name}:fraction", f"{name}:{unit_of(header)}")
        raise question(detail, "unit", choices, row=table.header_row, column=header)
    return values


def _years(table: Table, header: str, name: str) -> pl.Series:
    """The unit is a cell's own, as in `6M`, then the option's, then the header's."""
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
        raise question(
            f"Many values in {header!r} are above {_LONG_MATURITY}, which is long for years. Say "
            "what they are with unit=maturity:months, days or years.",
            "unit",
            (f"maturity:{unit}" for unit in ("months", "days", "years")),
            row=table.header_row,
            column=header,
        )
    return years


def _years_left(table: Table, header: str, as_of: date) -> pl.Series:
    dates = read_dates(table, header)
    ends = dates.values
    if dates.granularity != "day":
        span = {"month": "1mo", "quarter": "1q", "year": "1y"}[dates.granularity]
        ends = ends.dt.offset_by(span).dt.offset_by("-1d")
    table.refuse(ends < as_of, header, f"is before as_of={as_of}: the position has matured")
    # By the calendar, so that a loan due in exactly five years has a maturity of exactly five.
    months = 12 * (ends.dt.year() - as_of.year) + ends.dt.month().cast(pl.Int32) - as_of.month
    return months / 12 + (ends.dt.day().cast(pl.Int32) - as_of.day) / PER_YEAR["days"]


def _per_obligor(table: Table, positions: pl.DataFrame, headers: Mapping[str, str]) -> pl.DataFrame:
    """Rows that stand for many obligors, or for none."""
    empty = (positions["count"] == 0).fill_null(False)
    if empty.any() and not empty.all():
        rows = row_list(table.rows.filter(empty))
        table.note("empty_rows_dropped", f"Left out, as the count is zero: {rows}.")
        positions = positions.filter(~empty)
    if "exposure" not in headers or not (positions["count"] > 1).any():
        return positions
    exposure, count = headers["exposure"], headers["count"]
    stated = table.options.units.get("exposure")
    if stated == "total" or (stated is None and key(exposure) in map(key, TOTAL_EXPOSURES)):
        table.note(
            "exposure_shared", f"{exposure!r} was shared equally among each row's {count!r}."
        )
        return positions.with_columns(pl.col("exposure") / pl.col("count").clip(1))
    averaged = [name for name in headers.values() if _AVERAGE.intersection(words(name))]
    if stated is None and averaged and exposure not in averaged:
        raise question(
            f"Beside {averaged[0]!r}, {exposure!r} may be the sum over a row's {count!r}. Say "
            "which it is, with unit=exposure:total or unit=exposure:each.",
            "unit",
            ("exposure:total", "exposure:each"),
            row=table.header_row,
            column=exposure,
        )
    table.note(
        "exposure_per_obligor",
        f"{exposure!r} was read as the exposure of each one of a row's {count!r}. If it is their "
        "sum, upload with unit=exposure:total.",
    )
    return positions
