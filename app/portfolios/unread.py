"""Warnings about the columns that became tags, although they may bear on the loss."""

import re
from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from app.portfolios.issuers import look_like_entities
from app.portfolios.ratings import holds_ratings
from app.problems import Notice, listing
from app.risk.ratings import DEFAULT, parse_rating
from app.tables import Table
from app.tables.dates import holds_dates
from app.tables.grid import row_list
from app.tables.headers import key, words
from app.tables.layout import is_figure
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
_LIMIT = {"undrawn", "unused", "unfunded", "undisbursed", "limit", "commitment", "committed"}
_EXIT = re.compile(
    r"\b(exit|clos(ed|ure)|repaid|paid off|payoff|prepa(id|yment)|terminat(ed|ion)|sold|sale"
    r"|derecogni\w+|writ(e|ten) ?off|charged? ?off|default(ed)?|zero balance)\b"
)
_ENDED = (
    r"(?i)\b(default(ed)?|charged.off|written.off|non.?performing|npl|(fully.)?(re)?paid|closed)\b"
)
_STAGE = re.compile(r"\b(stage|staging|days past due|dpd|days in arrears|days overdue)\b")
_GROUP = {"parent", "issuer", "borrower", "obligor", "counterparty"}
_CATEGORY = re.compile(
    r"\b(country|region|state|city|location|domicile|currency|ccy|type|class|category|kind|status"
    r"|product|purpose|desk|branch|book|portfolio|fund|lender|seniority|rank|sector|industry"
    r"|segment|exchange|market|flag|term|frequency|collateral|outlook|source|range|bucket|date)\b"
)
_SAMPLE = 20_000


def note_unread_columns(table: Table, matched: Matched) -> None:
    left = [name for name in table.summary(matched).other_columns if table.cells[name].count()]
    names = list(_issuers(table, matched, left))
    table.notices.extend(names)
    table.notices.extend(_hinted(table, matched, left, skip={"obligor"} if names else set()))
    for header in left:
        for check in (_second_rating, _limit, _stage, _exit, _default_flag):
            if notice := check(table, matched, header):
                table.notices.append(notice)
                break


def _hinted(table: Table, matched: Matched, left: list[str], skip: set[str]) -> Iterator[Notice]:
    """Columns whose header mentions a field that was not found."""
    has = matched.keys() | table.options.columns.keys() | skip
    if has & {"lgd", "recovery"}:
        has |= {"lgd", "recovery"}
    for name, hints in _HINTS.items():
        near = [header for header in left if not hints.isdisjoint(words(header))]
        if near and name not in has and not holds_dates(table, near[0]):
            yield Notice(
                "column_not_read",
                f"No column was read as the {name}. To use {listing(near[:1])}, upload with "
                f"column={name}:{near[0]}.",
            )


def _issuers(table: Table, matched: Matched, left: list[str]) -> Iterator[Notice]:
    """Names that repeat, where the obligors as read do not keep their rows together."""
    if "obligor" in table.options.columns:
        return
    sample, read = table.cells.head(_SAMPLE), matched.get("obligor")
    for header in left:
        names, is_group = sample[header].drop_nulls(), not _GROUP.isdisjoint(words(header))
        is_category = _CATEGORY.search(" ".join(words(header)))
        if is_category or (read and not is_group) or holds_dates(table, header):
            continue
        obligors = sample.drop_nulls(header).select(read).n_unique() if read else len(names)
        if (distinct := names.n_unique()) >= obligors:
            continue
        is_entity = is_group or look_like_entities(names)
        if not is_entity and not _holds_names(table, header):
            continue
        yield Notice(
            "obligors_not_read",
            f"Values such as {listing(names.filter(names.is_duplicated()).head(1))} repeat in "
            f"{header!r}, which was not read. If they name borrowers or issuers, upload with "
            f"column=obligor:{header}, so that their positions default together: the tail is "
            "understated until then. `column=obligor:` says that each row stands alone.",
            "high" if not read and (is_entity or distinct**2 > len(names)) else "medium",
        )


def _holds_names(table: Table, header: str) -> bool:
    values = table.cells[header].head(_SAMPLE).drop_nulls().unique(maintain_order=True).head(50)
    is_word = [len(value) > 2 and not is_figure(value) for value in values]
    is_yes_or_no = values.str.to_lowercase().is_in(TRUE).any()
    is_text = len(values) > 1 and 2 * sum(is_word) > len(values) and not is_yes_or_no
    return is_text and not holds_ratings(table, header)


def _second_rating(table: Table, matched: Matched, header: str) -> Notice | None:
    read = matched.get("rating")
    is_hinted = "rating" in words(header)
    if (is_hinted and not read and "rating" not in table.options.columns) or (
        read and table.cells[header].equals(table.cells[read[0]])
    ):
        return None
    labels = table.cells[header].head(_SAMPLE).drop_nulls().unique()
    # A lone letter is as likely a class or a flag.
    if not holds_ratings(table, header) or not (is_hinted or labels.str.contains("..").any()):
        return None
    advice = f"To combine it with {read[0]!r}, name both" if read else "To use it, name it"
    return Notice(
        "column_not_read",
        f"{header!r} holds ratings, and was not read. {advice} with column=rating:HEADER"
        f"{' and give rating_rule=' * bool(read)}.",
        "low" if table.options.columns.get("rating") else "medium",
    )


def _limit(table: Table, matched: Matched, header: str) -> Notice | None:
    """An exposure at default includes what may yet be drawn. A balance does not."""
    exposure = matched.get("exposure")
    if not exposure or _LIMIT.isdisjoint(words(header)) or "ead" in words(exposure[0]):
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
    return Notice("column_not_read", detail, "medium" if "exposure" in words(*exposure) else "high")


def _stage(table: Table, matched: Matched, header: str) -> Notice | None:
    if not (found := _STAGE.search(" ".join(words(header)))):
        return None
    numbers = table.cells[header].str.extract("([0-9]{1,6})").cast(pl.Int64)
    impaired = _performing(table, matched, numbers == 3 if "stag" in found[0] else numbers > 90)
    detail = f"{header!r} was not read: only a position's rating or pd counts."
    if impaired.any():
        rows = row_list(table.rows.filter(impaired))
        detail += f" It marks a default in {rows}, which the figures take to be performing."
    return Notice("column_not_read", detail, "high" if impaired.any() else "medium")


def _exit(table: Table, matched: Matched, header: str) -> Notice | None:
    """A date or a status which says that a position was repaid, sold or written off."""
    name, cells = " ".join(words(header)), table.cells[header]
    if "status" in name and key(header) not in map(key, DEFAULT_FLAGS):
        ended = cells.str.contains(_ENDED)
    elif _EXIT.search(name) and re.search(r"\b(date|dt|on|at)\b", name):
        ended = cells.is_not_null() & ~cells.str.contains("[29]999") & holds_dates(table, header)
    else:
        return None
    if not (ended := _performing(table, matched, ended)).any():
        return None
    example = cells.filter(ended)[0]
    mend = f"where_not={header}:{example}" if "status" in name else f"`where={header}:`"
    detail = (
        f"By {header!r} ({example[:60]!r}), the position may have ended or defaulted in "
        f"{row_list(table.rows.filter(ended))}, but it counts as performing. To leave such rows "
        f"out, upload with {mend}."
    )
    return Notice("column_not_read", detail, "high")


def _default_flag(table: Table, matched: Matched, header: str) -> Notice | None:
    if key(header) not in map(key, DEFAULT_FLAGS):
        return None
    flagged = _performing(table, matched, table.cells[header].str.to_lowercase().is_in(TRUE))
    if not flagged.any():
        return None
    detail = (
        f"{header!r} marks a default in {row_list(table.rows.filter(flagged))}, but only a "
        "position's rating or pd counts."
    )
    return Notice("column_not_read", detail, "high")


def _performing(table: Table, matched: Matched, marked: pl.Series) -> pl.Series:
    """The marked rows whose rating does not put them in default already."""
    marked = marked.fill_null(False)
    for header in matched.get("rating", ())[:1]:
        ratings = table.cells[header]
        labels = ratings.filter(marked).drop_nulls().unique()
        defaults = [label for label in labels if parse_rating(label) == DEFAULT]
        marked &= ~ratings.is_in(defaults).fill_null(False)
    return marked
