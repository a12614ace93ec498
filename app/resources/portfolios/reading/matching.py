"""Decides which column of a portfolio file holds each field, and asks the user where that is
unclear.
"""

import re
from dataclasses import replace

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.resources.portfolios.reading.columns import DRAWN, FIELD, FIELDS
from app.resources.portfolios.reading.issuers import hide_shared_issuers, look_like_entities
from app.resources.portfolios.reading.other_kinds import check_kind
from app.resources.portfolios.reading.ratings import agency_columns, surely_ratings
from app.resources.portfolios.reading.terms.columns import TERM
from app.resources.portfolios.schemas import PortfolioOptions
from app.risk.ratings.rules import RATING_RULES, RatingRule
from app.tables import Field, Table, match_columns
from app.tables.dates import holds_dates
from app.tables.fields import likely_columns, the_only
from app.tables.headers import key, key_without_brackets, words
from app.tables.options import option_needed
from app.tables.row_kinds import RowKinds

Matched = dict[str, tuple[str, ...]]
"""Maps each field's name to its headers. The tuple is empty while the user has yet to choose."""

_OTHER_HORIZON = re.compile(r"(?i)life|cum|([2-9]|10)[- ]?y|\b[36][- ]?m")
_AMOUNT_WORDS = (
    {"exposure", "outstanding", "due", "balance", "remaining"},
    {"value", "val", "principal", "par", "loan", "investment", "total"},
    {"amount", "amt"},
)
"""Header words that suggest an exposure, in groups from most to least likely to be the amount owed
today.
"""
_NO_AMOUNT = {
    "rate",
    "price",
    "yield",
    "coupon",
    "number",
    "no",
    "id",
    "date",
    "year",
    "pct",
    "term",
}


def match_fields(table: Table, query: PortfolioOptions) -> Matched:
    """Match the table's columns to the fields of a position, and to the loan terms that the user
    named.

    Missing or ambiguous columns are recorded in `table.checks`, to be raised with any other errors.
    """
    table, is_asked = _with_rating_columns(table, query.rating_rule)
    matched = _match_with_named_terms(table)
    if is_asked:
        matched["rating"] = ()
    _try_last_resorts(table, matched)
    for header in matched.get("obligor", ()):
        if is_last_resort(table, header) and not query.obligor_names:
            table.warn(
                WarningCode.COLUMN_ASSUMED,
                f"{header!r} seems to name issuers, so rows with one name default together. If "
                "they should not, upload with `column=obligor:`.",
                Severity.MEDIUM,
            )
    check_kind(table, matched)
    if not matched.keys() & {"rating", "pd"} and "rating" not in table.options.columns:
        _ask_for_rating(table, matched)
    if not matched.keys() & {"exposure", "count"}:
        _ask_for_exposure(table, matched)
    elif "exposure" not in matched and "exposure" not in table.options.columns:
        _warn_of_unread_exposure(table, matched)
    if "lgd" in matched:
        matched.pop("recovery", None)
    if matched.get("maturity") and not query.as_of and holds_dates(table, matched["maturity"][0]):
        table.warn(
            WarningCode.MATURITY_IGNORED,
            f"The column {matched.pop('maturity')[0]!r} holds dates, so no position is taken to "
            "mature. Upload with as_of=YYYY-MM-DD to count the years left from that day.",
        )
    if matched.get("pd") and _OTHER_HORIZON.search(matched["pd"][0]):
        detail = f"The column {matched['pd'][0]!r} was read as the PD over one year."
        table.warn(WarningCode.PD_HORIZON_ASSUMED, detail)
    with table.checks.attempt():
        _ask_about_number(table, matched)
    return matched


def _match_with_named_terms(table: Table) -> Matched:
    """Match the fields by their headers, and the loan terms only as `column=` says. The other terms
    are looked for later, among the columns that are left.
    """
    terms = [Field(name, composite=name == "rating_values") for name in TERM]
    chosen = {**dict.fromkeys(TERM, ()), **table.options.columns}
    options = replace(table.options, columns=chosen)
    return match_columns(replace(table, options=options), [*FIELDS, *terms], table.checks)


def _with_rating_columns(table: Table, rule: RatingRule | None) -> tuple[Table, bool]:
    """Select the rating columns that `rule` combines, by setting them in the table's options.

    The returned flag is true if there are several and no rule, which is recorded as an error.
    """
    columns = table.options.columns.get("rating")
    if columns is None:
        fitting, agencies = likely_columns(table, FIELD["rating"], {}), agency_columns(table)
        if rule:
            columns = tuple(agencies or fitting) or None
        elif len(agencies) > 1 and _only_agencies_serve(table, fitting, agencies):
            columns = tuple(agencies)
    if columns is None:
        return table, False
    is_asked = len(columns) > 1 and not rule
    if is_asked:
        detail = (
            f"The columns {listing(columns)} all hold ratings. Say how to combine them with "
            f"rating_rule=worst, best, second_best or first, or read one alone, as in "
            f"column=rating:{columns[0]}."
        )
        error = option_needed(detail, "rating_rule", RATING_RULES, row=table.header_row)
        table.checks.errors.append(error)
    chosen = {**table.options.columns, "rating": columns}
    return replace(table, options=replace(table.options, columns=chosen)), is_asked


def _only_agencies_serve(table: Table, fitting: list[str], agencies: list[str]) -> bool:
    """Whether a position's rating can only be found by combining the agencies' columns, such as
    `S&P` and `Moody's`. `fitting` are the headers recognised as ratings.

    It is false if one of those is not an agency's, or if they all agree and have no blanks. A PD
    column also makes it false, unless the rating columns differ.
    """
    if not fitting:
        return not likely_columns(table, FIELD["pd"], {})
    first = table.cells[fitting[0]]
    is_one = all(table.cells[header].equals(first) for header in fitting)
    is_enough = is_one and (not first.has_nulls() or bool(likely_columns(table, FIELD["pd"], {})))
    return set(fitting) <= set(agencies) and not is_enough


def _try_last_resorts(table: Table, matched: Matched) -> None:
    """Add to `matched` columns with weaker headers, such as `Security name` for the obligor, but
    only for essential fields that are still missing.
    """
    needs = {"rating": "pd", "pd": "rating", "exposure": "count", "obligor": "obligor"}
    lacking = [name for name, other in needs.items() if not matched.keys() & {name, other}]
    for name in (name for name in lacking if name not in table.options.columns):
        fitting = likely_columns(table, FIELD[name], matched)
        if name == "rating":
            fitting = fitting or agency_columns(table)
        if name == "exposure":
            fitting = fitting or _drawn_beside_limit(table, matched)
        if name == "obligor":
            # An instrument's name may also be its kind, such as `Term loan`.
            fitting = [header for header in fitting if _names_issuers(table.cells[header])][:1]
        if fitting:
            matched[name] = ()
            with table.checks.attempt():
                matched[name] = (the_only(table, name, fitting),)


def _drawn_beside_limit(table: Table, matched: Matched) -> list[str]:
    """Columns such as `Utilised`, if the file also has limits or undrawn amounts."""
    free = table.unread_columns(matched)
    if any(name in matched or TERM[name].candidates(table, free) for name in ("undrawn", "limit")):
        return [header for header in free if key(header) in DRAWN]
    return []


def _names_issuers(names: pl.Series) -> bool:
    """Whether a column of instrument names should be read as the obligor.

    It should if different names share an issuer (`Acme 5% 2030`, `Acme 4% 2028`), or if the names
    look like organisations and either repeat or are over 20% blank.
    """
    repeat = names.drop_nulls().n_unique() < names.count() or 5 * names.null_count() > len(names)
    return hide_shared_issuers(names) or (repeat and look_like_entities(names))


def is_last_resort(table: Table, header: str) -> bool:
    """Whether the obligor column was guessed from a weak header such as `Description`, and was
    neither clearly named nor chosen by the user.
    """
    keys = {key(header), key_without_brackets(header)}
    is_plain = any(keys & tier for tier in FIELD["obligor"].tiers)
    return not is_plain and "obligor" not in table.options.columns


def _ask_for_rating(table: Table, matched: Matched) -> None:
    """Record an error that asks which column holds the rating or PD. It suggests the likely columns
    first, then `rating:` (meaning that the file has none), then other columns that could be grades.
    """
    free = table.unread_columns(matched)
    likely = [f"rating:{name}" for name in free if surely_ratings(table, name)]
    likely += [f"rating:{name}" for name in free if {"rating", "grade"} & set(words(name))]
    likely += [f"pd:{name}" for name in free if {"pd", "probability"} & set(words(name))]
    others = [f"rating:{name}" for name in free if _may_be_grades(table, name)]
    matched["rating"] = ()
    table.checks.errors.append(
        option_needed(
            f"No column was recognised as the rating, nor as the pd. The file has "
            f"{listing(table.headers, 30)}. Name the right one with column=rating:HEADER or "
            "column=pd:HEADER. If there is none, pass `column=rating:` and rate the positions "
            "with `unrated` in the loss request.",
            "column",
            dict.fromkeys([*likely, "rating:", *others]),
            row=table.header_row,
        )
    )


def _may_be_grades(table: Table, header: str) -> bool:
    labels = table.cells[header].head(5000).drop_nulls().unique()
    has_amounts = labels.str.contains(r"[0-9]{3}|[0-9][.,]0*[1-9]").any()
    return len(labels) <= 60 and not has_amounts and not holds_dates(table, header)


def _ask_for_exposure(table: Table, matched: Matched) -> None:
    if "exposure" in table.options.columns:
        table.warn(
            WarningCode.EXPOSURE_ASSUMED, "No exposure was read, so that of each position is 1."
        )
        return
    numeric = RowKinds(table, FIELDS).numeric
    free = [header for header in table.unread_columns(matched) if header in numeric]
    ranks = {
        header: next((rank for rank, hints in enumerate(_AMOUNT_WORDS) if hints & said), 3)
        + 10 * bool(said & _NO_AMOUNT)
        for header, said in ((header, set(words(header))) for header in free)
    }
    ranks[""] = 5  # no column at all is likelier than a rate or an id
    matched["exposure"] = ()
    table.checks.errors.append(
        option_needed(
            f"No column was recognised as the exposure, nor as a count of obligors. The file has "
            f"{listing(table.headers, 30)}. Name the right one with column=exposure:HEADER, or "
            "pass `column=exposure:` for an exposure of 1 each.",
            "column",
            (f"exposure:{header}" for header in sorted(ranks, key=ranks.__getitem__)),
            row=table.header_row,
        )
    )


def _warn_of_unread_exposure(table: Table, matched: Matched) -> None:
    """Warn if a file with obligor counts has an amount column that was not recognised, so that
    every obligor got an exposure of 1.
    """
    hints = {"exposures", "ead", *_AMOUNT_WORDS[0], *_AMOUNT_WORDS[2]}
    near = [header for header in table.unread_columns(matched) if hints.intersection(words(header))]
    numeric = RowKinds(table, FIELDS).numeric if near else ()
    if near := [header for header in near if header in numeric]:
        table.warn(
            WarningCode.EXPOSURE_ASSUMED,
            f"No exposure was read, so that of each obligor is 1. To use one of {listing(near)}, "
            "upload with column=exposure:HEADER.",
            Severity.HIGH,
        )


def _ask_about_number(table: Table, matched: Matched) -> None:
    """Ask whether a column headed `Number` or `No` is an id or a count of obligors, unless its
    values are clearly serial numbers.
    """
    is_settled = "id" in table.options.columns or matched.keys() & {"count", "obligor"}
    if not matched.get("id") or is_settled:
        return
    (header,) = matched["id"]
    if key(header) not in ("number", "no", "nr"):
        return
    numbers = table.cells[header].cast(pl.Int64, strict=False)
    if numbers.null_count():
        return
    is_long = len(numbers) > 200 or (numbers >= 10_000).all()
    if numbers.is_unique().all() and (is_long or (numbers.sort().diff().drop_nulls() == 1).all()):
        return
    raise option_needed(
        f"The column {header!r} could be an id or a count of obligors. Say which, with "
        f"column=id:{header} or column=count:{header}.",
        "column",
        (f"id:{header}", f"count:{header}"),
        row=table.header_row,
        column=header,
    )
