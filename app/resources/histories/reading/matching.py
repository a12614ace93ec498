"""Decides which columns of a file of rating actions hold the obligor, the date and the rating."""

import re
from collections.abc import Callable

from app.core.problems import Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.histories.reading.agencies import agency_column
from app.resources.histories.reading.columns import (
    FIELDS,
    OBLIGOR,
    may_name_obligors,
    names_key,
    names_next,
    names_prior,
)
from app.resources.histories.reading.content import (
    holds_calendar_dates,
    holds_flags,
    holds_ratings,
    sample,
)
from app.resources.histories.reading.measures import DEFAULTS, RATE, measure_in
from app.resources.histories.reading.rating_actions import holds_action_codes
from app.resources.histories.reading.times import counts_time
from app.resources.portfolios.reading.columns import FIELDS as POSITION_FIELDS
from app.tables import Field, Table, match_columns
from app.tables.dates import holds_dates
from app.tables.fields import count_known
from app.tables.headers import words
from app.tables.options import option_needed

Columns = dict[str, tuple[str, ...]]

_EXPOSURE = next(Field(f.name, f.synonyms) for f in POSITION_FIELDS if f.name == "exposure")
_LOAN_TERMS = re.compile(r"(?i)matur|expir|due|birth|origina|issue|coupon|call|reset|payment")
_PORTFOLIO = (
    "This looks like a portfolio: it has exposures, and no obligor's rating on two dates. Upload "
    "it to /v1/portfolios."
)


def event_columns(table: Table) -> Columns:
    """Map each field of a rating action to its headers, going by the headers first and then by the
    cells. Errors for missing or ambiguous columns are raised together.
    """
    checks = Checks()
    columns = match_columns(table, FIELDS, checks)
    if "date" not in columns:
        _refuse_undated(table)
    for name, find in (("rating", _ratings), ("date", _dates), ("obligor", _obligors)):
        if name not in columns:
            with checks.attempt():
                columns[name] = (_by_content(table, name, find, columns),)
    checks.conclude()
    if "obligor" not in table.options.columns:
        columns["obligor"] = _complete_obligors(table, columns)
    if agency := agency_column(table, columns):
        columns["agency"] = (agency,)
    if "action" not in (*columns, *table.options.columns):
        coded = [name for name in table.unread_columns(columns) if holds_action_codes(table, name)]
        columns |= {"action": (coded[0],)} if coded else {}
    return columns


def refuse_portfolio(table: Table, obligors: int, events: int) -> None:
    """Refuse a file with exposures and only one event per obligor, which is a portfolio and not a
    history.
    """
    if obligors == events and _has_exposures(table):
        raise InvalidInput(_PORTFOLIO, row=table.header_row)


def _refuse_undated(table: Table) -> None:
    if _has_exposures(table) and not _dates(table, table.headers):
        raise InvalidInput(_PORTFOLIO, row=table.header_row)
    if not _times(table, table.headers):
        raise InvalidInput(
            "A history needs dates or periods, and there are none in the columns "
            f"{listing(table.headers, 30)}. Grades and their PDs belong in /v1/matrices.",
            row=table.header_row,
        )


def _has_exposures(table: Table) -> bool:
    return count_known(table.headers, [_EXPOSURE]) > 0


def _by_content(
    table: Table, name: str, find: Callable[[Table, list[str]], list[str]], columns: Columns
) -> str:
    """Find the column for the field `name` (obligor, date or rating) from its cells, when no header
    was recognised.

    `find` picks candidates among the columns not yet assigned. Unless there is one clear candidate,
    an error asks the user to choose.
    """
    free = table.unread_columns(columns)
    likely = find(table, free)
    is_plain = len(likely) == 1 and (name != "obligor" or names_key(likely[0]))
    if is_plain and name not in table.options.columns and not _has_exposures(table):
        table.warn(
            WarningCode.COLUMN_ASSUMED, f"{likely[0]!r} was read as the {name}, by what it holds."
        )
        return likely[0]
    others = [header for header in free if not holds_calendar_dates(table, header)]
    possible = likely or (_times(table, free) if name == "date" else others)
    choices = [f"{name}:{header}" for header in possible]
    detail = (
        f"No column was recognised as the {name}. The file has {listing(table.headers, 30)}. "
        f"Name the right one with column={name}:HEADER."
    )
    if name == "date" and _has_exposures(table):
        detail += " If the file is a portfolio, upload it to /v1/portfolios."
    if name != "date" and not likely and (figures := _default_figures(table, free)):
        choices = [*figures, *(choices if name == "rating" else ())]
        detail += f" For a history of defaults alone, give column={figures[0]}."
    if not choices:
        raise InvalidInput(f"The file has no column left for the {name}.", row=table.header_row)
    raise option_needed(detail, "column", choices, row=table.header_row)


def _default_figures(table: Table, free: list[str]) -> list[str]:
    """Suggestions for the upload option `column`, such as `defaults:Default flag`, that would make
    the file readable as default counts. There is one for each column that looks like default flags
    or default rates.
    """
    flags = [f"{DEFAULTS}:{name}" for name in table.headers if _flags_defaults(table, name)]
    rates = [name for name in free if re.search(r"(?i)\bpd\b|prob|rate", " ".join(words(name)))]
    return flags + [f"{RATE}:{name}" for name in rates if not may_name_obligors(table.headers)]


def _times(table: Table, free: list[str]) -> list[str]:
    """The headers among `free` whose columns hold dates, or elapsed times such as 0, 1, 2."""
    filled = (name for name in free if table.cells[name].count())
    return [
        name
        for name in filled
        if holds_dates(table, name) or (counts_time(table, name) and not measure_in(name))
    ]


def _flags_defaults(table: Table, header: str) -> bool:
    named = "default" in header.lower() or measure_in(header) == (DEFAULTS, "")
    return named and holds_flags(table, header)


def _ratings(table: Table, free: list[str]) -> list[str]:
    found = [name for name in free if holds_ratings(table, name)]
    return [name for name in found if not (names_next(name) or names_prior(name))] or found


def _dates(table: Table, free: list[str]) -> list[str]:
    """The headers among `free` that may hold the rating date. Loan dates such as maturity are
    excluded, and a start date is preferred to others.
    """
    found = [
        name for name in free if holds_calendar_dates(table, name) and not _LOAN_TERMS.search(name)
    ]
    starts = [name for name in found if {"from", "start", "begin", "since"} & set(words(name))]
    return starts or found


def _obligors(table: Table, free: list[str]) -> list[str]:
    """The headers among `free` that may identify the obligor, those with the most distinct values
    first. If any is named like an id, only such headers are returned.
    """
    found = [
        name
        for name in free
        if not (holds_ratings(table, name) or holds_calendar_dates(table, name))
        and not sample(table, name).str.contains(r"^-?\d*[.,]\d*[1-9]|%$").any()
        and not _flags_defaults(table, name)
    ]
    keys = [name for name in found if names_key(name)]
    return sorted(keys or found, key=lambda name: -table.cells[name].head(5000).n_unique())


def _complete_obligors(table: Table, columns: Columns) -> tuple[str, ...]:
    """The obligor column to use: the matched one, or, if that has blanks, a fuller column that
    identifies the same obligors, such as names beside an incomplete LEI.
    """
    (header,) = columns["obligor"]
    keys = table.cells[header]
    if not keys.filter(table.cells[columns["rating"][0]].is_not_null()).has_nulls():
        return (header,)
    unread = table.unread_columns(columns)
    for name in sorted(unread, key=lambda name: table.cells[name].null_count()):
        cells = table.cells[name]
        has_more = cells.count() > keys.count() and not cells.filter(keys.is_not_null()).has_nulls()
        if has_more and count_known([name], [OBLIGOR]):
            distinct = cells.filter(keys.is_not_null()).n_unique()
            if 0.9 <= distinct / max(keys.drop_nulls().n_unique(), 1) <= 1.1:
                detail = f"{name!r} was read as the obligor, since {header!r} has blanks."
                table.warn(WarningCode.COLUMN_ASSUMED, detail)
                return (name,)
    return (header,)
