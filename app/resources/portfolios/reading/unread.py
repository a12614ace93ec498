"""Warns of portfolio columns that were kept only as tags but may affect the loss, such as a second
rating or default flags.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning, ranked
from app.resources.portfolios.reading.columns import FIELD
from app.resources.portfolios.reading.obligors import warn_of_unread_obligors
from app.resources.portfolios.reading.ratings import surely_ratings
from app.risk.ratings.scale import DEFAULT, parse_rating
from app.tables import Table
from app.tables.dates import holds_dates
from app.tables.grid import row_list
from app.tables.headers import is_unit, key, unit_of, words
from app.tables.numbers import readings
from app.tables.text import TRUE
from app.tables.vocabulary import DEFAULT_FLAGS

Matched = Mapping[str, Sequence[str]]

_HINTS = {
    "rating": {"rating"},
    "lgd": {"lgd"},
    "recovery": {"recovery"},
    "pd": {"pd"},
    "obligor": {"obligor", "borrower", "counterparty", "issuer"},
    "sector": {"sector", "industry"},
    "maturity": {"maturity"},
}
_NAMING = {"group", "name", "id", "code", "parent", "ultimate", "legal", "entity", "short"}
_LIMIT = {"undrawn", "unused", "unfunded", "undisbursed", "limit", "commitment", "committed"}
_LIMIT |= {"available", "headroom", "sanctioned"}
_EXIT = re.compile(
    r"\b(exit|clos(ed|ure)|repaid|paid off|payoff|prepa(id|yment)|terminat(ed|ion)|sold|sale"
    r"|derecogni\w+|writ(e|ten) ?off|charged? ?off|default(ed)?|zero balance)\b"
)
_ENDED = (
    r"(?i)\b(default(ed)?|charged.?off|written.?off|non.?performing|npl|(fully.?)?(re)?paid|closed"
    r"|completed|settled|matured|sold|cancell?ed)\b"
)
_SAMPLE = 20_000
_IMPAIRED = ("npl", "npe", "npa", "non performing", "impaired", "credit impaired")
_MAX_OF_A_KIND = 3
_STAGE = re.compile(r"\b(stage|staging|ifrs ?9$|days past due|dpd|days in arrears|days overdue)\b")
_PLAIN_LIMIT = {*_LIMIT, "credit", "amount", "loan", "facility", "approved", "balance", "line"}


def warn_of_unread_columns(
    table: Table,
    matched: Matched,
    as_of: date | None,
    explained: Sequence[str],
    impaired: pl.Series | None,
) -> None:
    """Add a warning for each column outside `matched` that may matter to the loss, such as a second
    rating, an undrawn limit or days past due.

    The headers in `explained` have a warning already. `impaired` holds the file's row numbers of
    the positions in stage 3, or is None if no stages were read.
    """
    left = [header for header in table.unread_columns(matched) if header not in explained]
    skip = {"obligor"} if warn_of_unread_obligors(table, matched, left) else set()
    table.warnings.extend(_hinted(table, matched, left, skip))
    if as_of and "maturity" not in matched and "maturity" not in table.options.columns:
        dated = listing(name for name in left if holds_dates(table, name))
        advice = f" If one of {dated} holds them, name it with column=maturity:HEADER."
        detail = f"There are no maturity dates for as_of to count to.{advice * bool(dated)}"
        table.warn(WarningCode.MATURITY_IGNORED, detail, Severity.MEDIUM if dated else Severity.LOW)
    # A sign of default is no news on a row that is in stage 3.
    rest = table if impaired is None else table.keep(~table.rows.is_in(impaired.implode()))
    for check in (_second_rating, _second_amount, _limit, _stage, _exit, _default_flag):
        rows = rest if check in (_stage, _exit, _default_flag) else table
        found = [one for header in left if len(rows) and (one := check(rows, matched, header))]
        table.warnings.extend(ranked(found)[:_MAX_OF_A_KIND])


def _hinted(
    table: Table, matched: Matched, left: list[str], skip: set[str]
) -> Iterator[ResultWarning]:
    """Yield a warning for each position field that has no column although one of the unused headers
    `left` hints at it, such as `LGD model` when no LGD column was found. Fields in `skip` are
    ignored.
    """
    has = matched.keys() | table.options.columns.keys() | skip
    if has & {"lgd", "recovery"}:
        has |= {"lgd", "recovery"}
    for name, hints in _HINTS.items():
        near = [header for header in left if not hints.isdisjoint(words(header))]
        if FIELD[name].is_label:
            near = [header for header in near if header not in table.weights]
        if name == "obligor":  # `Borrower rate` describes the obligor, and does not name it
            near = [header for header in near if set(words(header)) <= hints | _NAMING]
        if near and name not in has and not holds_dates(table, near[0]):
            yield ResultWarning(
                WarningCode.COLUMN_NOT_READ,
                f"No column was read as the {name}. To use {listing(near[:1])}, upload with "
                f"column={name}:{near[0]}.",
            )


def _second_rating(table: Table, matched: Matched, header: str) -> ResultWarning | None:
    read = matched.get("rating")
    is_hinted = "rating" in words(header)
    if (is_hinted and not read and "rating" not in table.options.columns) or (
        read and table.cells[header].equals(table.cells[read[0]])
    ):
        return None
    if not surely_ratings(table, header):
        return None
    advice = f"To combine it with {read[0]!r}, name both" if read else "To use it, name it"
    return ResultWarning(
        WarningCode.COLUMN_NOT_READ,
        f"{header!r} holds ratings, and was not read. {advice} with column=rating:HEADER"
        f"{' and give rating_rule=' * bool(read)}.",
        Severity.LOW if table.options.columns.get("rating") else Severity.MEDIUM,
    )


def _second_amount(table: Table, matched: Matched, header: str) -> ResultWarning | None:
    """Warn if the unused column `header` could also be the exposure, such as par value beside fair
    value, and its total is not within 0.8 to 1.25 times that of the column that was read.
    """
    exposure = matched.get("exposure")
    is_amount = key(header) in FIELD["exposure"].keys or "cost" in words(header)
    if not exposure or not is_amount or "ead" in words(exposure[0]):
        return None
    if "exposure" in table.options.columns or header in table.weights:
        return None
    read, other = (
        max(float(numbers.abs().sum()) for numbers in readings(cells.head(_SAMPLE)).values())
        for cells in (table.cells[exposure[0]], table.cells[header])
    )
    if not read or not other or 0.8 < other / read < 1.25 or unit_of(header):
        return None
    detail = (
        f"The exposure is {exposure[0]!r}. {header!r} comes to {other / read:.3g} times as much: "
        f"to use it, upload with column=exposure:{header}."
    )
    return ResultWarning(WarningCode.COLUMN_NOT_READ, detail)


def _limit(table: Table, matched: Matched, header: str) -> ResultWarning | None:
    """Warn if the unread column `header` holds credit limits or undrawn amounts, which belong in
    the exposure at default but not in a drawn balance.
    """
    exposure = matched.get("exposure")
    if not exposure or _LIMIT.isdisjoint(words(header)) or "ead" in words(exposure[0]):
        return None
    if matched.keys() & {"undrawn", "limit"}:
        return None
    cells = table.cells[header]
    if cells.equals(table.cells[exposure[0]]) or not cells.str.contains("[1-9]").any():
        return None
    if holds_dates(table, header) and "date" in words(header):
        return None
    detail = (
        f"The exposure is {exposure[0]!r} alone, without {header!r}. What a borrower may still "
        "draw before it defaults is not counted."
    )
    is_plain = all(word in _PLAIN_LIMIT or is_unit(word) for word in words(header))
    is_drawn = "exposure" not in words(*exposure)
    return ResultWarning(
        WarningCode.COLUMN_NOT_READ,
        detail,
        Severity.HIGH if is_plain and is_drawn else Severity.MEDIUM,
    )


def _stage(table: Table, matched: Matched, header: str) -> ResultWarning | None:
    if not (found := _STAGE.search(" ".join(words(header)))):
        return None
    numbers = table.cells[header].str.extract("([0-9]{1,6})").cast(pl.Int64)
    impaired = _performing(table, matched, numbers > 90 if found[0][0] == "d" else numbers == 3)
    if "stage" in matched and not impaired.any():
        return None
    detail = f"{header!r} was not read: only a position's {_quality(matched)} counts."
    if impaired.any():
        rows = row_list(table.rows.filter(impaired))
        detail += f" It marks a default in {rows}, which the figures take to be performing."
    return ResultWarning(
        WarningCode.COLUMN_NOT_READ, detail, Severity.HIGH if impaired.any() else Severity.MEDIUM
    )


def _exit(table: Table, matched: Matched, header: str) -> ResultWarning | None:
    """Warn if the unread column `header` has a status or date which shows that positions were
    repaid, sold, written off or in default.
    """
    name, cells = " ".join(words(header)), table.cells[header]
    if "status" in name and key(header) not in map(key, DEFAULT_FLAGS):
        ended = cells.str.contains(_ENDED)
    elif _EXIT.search(name) and re.search(r"\b(date|dt|on|at)\b", name):
        ended = cells.is_not_null() & ~cells.str.contains("[29]999") & holds_dates(table, header)
    else:
        return None
    if not (ended := _performing(table, matched, ended)).any():
        return None
    values = cells.filter(ended).unique(maintain_order=True).head(10)
    mend = "&".join(f"where_not={header}:{value[:60]}" for value in values)
    if "status" not in name:
        if cells.count() >= 0.9 * len(cells) and not cells.str.contains("[29]999").any():
            # A date that every row has is a planned one.
            return ResultWarning(
                WarningCode.COLUMN_NOT_READ, f"The dates in {header!r} were not read.", Severity.LOW
            )
        mend = f"`where={header}:`"
    detail = (
        f"By {header!r} ({listing(values, 3)}), the position may have ended or defaulted in "
        f"{row_list(table.rows.filter(ended))}, but it counts as performing. To leave such rows "
        f"out, upload with {mend}."
    )
    return ResultWarning(WarningCode.COLUMN_NOT_READ, detail, Severity.HIGH)


def _default_flag(table: Table, matched: Matched, header: str) -> ResultWarning | None:
    if key(header).removesuffix("flag") not in map(key, (*DEFAULT_FLAGS, *_IMPAIRED)):
        return None
    flagged = _performing(table, matched, table.cells[header].str.to_lowercase().is_in(TRUE))
    if not flagged.any():
        return None
    detail = (
        f"{header!r} marks a default in {row_list(table.rows.filter(flagged))}, but only a "
        f"position's {_quality(matched)} counts."
    )
    return ResultWarning(WarningCode.COLUMN_NOT_READ, detail, Severity.HIGH)


def _quality(matched: Matched) -> str:
    return "stage, rating or pd" if "stage" in matched else "rating or pd"


def _performing(table: Table, matched: Matched, marked: pl.Series) -> pl.Series:
    """Restrict the mask `marked` to rows with a non-zero exposure that are not already rated as in
    default.
    """
    marked = marked.fill_null(False)
    for header in matched.get("exposure", ()):
        marked &= table.cells[header].str.contains("[1-9]").fill_null(False)
    for header in matched.get("rating", ())[:1]:
        ratings = table.cells[header]
        labels = ratings.filter(marked).drop_nulls().unique()
        defaults = [label for label in labels if parse_rating(label) == DEFAULT]
        marked &= ~ratings.is_in(defaults).fill_null(False)
    return marked
