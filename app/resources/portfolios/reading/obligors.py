"""Reads a portfolio's obligor column, and warns where positions of one obligor appear to be treated
as independent.
"""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from app.core.number_text import NOT_AVAILABLE
from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.resources.portfolios.reading.issuers import (
    hide_shared_issuers,
    issuers_of,
    look_like_entities,
)
from app.resources.portfolios.reading.ratings import holds_ratings
from app.resources.portfolios.schemas import ObligorNames
from app.tables import Table, read_text
from app.tables.dates import holds_dates
from app.tables.grid import row_list
from app.tables.headers import key, words
from app.tables.text import FALSE, TRUE

_NO_NAME = [*NOT_AVAILABLE, "Unknown", "unknown", "UNKNOWN"]
_PARTY = {"parent", "issuer", "borrower", "obligor", "counterparty", "member", "customer", "client"}
_IDENTIFIER = {"id", "key", "no", "nr", "number", "code", "lei"}
_CATEGORY = re.compile(
    r"\b(country|region|state|city|location|domicile|currency|ccy|type|class|cat|category|kind"
    r"|status|product|purpose|desk|branch|book|portfolio|fund|lender|seniority|rank|sector|industry"
    r"|segment|exchange|market|flag|term|frequency|collateral|outlook|source|range|bucket|date"
    r"|agent|arranger|manager|officer|guarantor|servicer|trustee|custodian|notes?|comments?)\b"
)
_OFFICE = r"(?i)^(the )?(ministry|minister|department|treasury|central bank|government|national)\b"
_SAMPLE = 20_000


def read_obligors(table: Table, headers: Sequence[str], rule: ObligorNames | None) -> pl.Series:
    """Read each row's obligor from the columns `headers`, applying the option `obligor_names`.

    A repeated placeholder such as `Unknown` becomes null, so that those rows do not default
    together. Without a rule, names that seem to share an issuer only add a warning.
    """
    obligors = read_text(table, *headers)
    if rule == ObligorNames.FILL_DOWN:
        detail = f"{obligors.null_count():,} rows without an obligor took the one above them."
        table.warn(WarningCode.LABELS_FILLED_DOWN, detail, Severity.MEDIUM)
        return obligors.forward_fill()
    if not rule:
        _warn_of_blank_obligors(table, obligors)
    nameless = obligors.is_in(_NO_NAME).fill_null(False)
    if nameless.sum() > 1:
        table.warn(
            WarningCode.OBLIGOR_MISSING,
            f"The obligor is {listing(obligors.filter(nameless).unique(maintain_order=True))} in "
            f"{row_list(table.rows.filter(nameless))}. Each was taken as an obligor of its own.",
        )
        obligors = obligors.set(nameless, None)
    if len(headers) == 1:
        _warn_of_namesakes(table, headers[0])
    if rule == ObligorNames.AS_WRITTEN or not (rule or hide_shared_issuers(obligors)):
        return obligors
    pairs = pl.DataFrame({"name": obligors, "issuer": issuers_of(obligors)})
    distinct = pairs.drop_nulls().unique(maintain_order=True)
    if len(shared := distinct.filter(pl.col("issuer").is_duplicated())):
        example = listing(shared["name"].filter(shared["issuer"] == shared["issuer"][0]).head(2))
        finding = f"{len(shared):,} names in {headers[0]!r} share an issuer, such as {example}."
        if rule:
            table.warnings[:] = [
                one for one in table.warnings if one.code != WarningCode.SIMILAR_NAMES
            ]
            table.warn(
                WarningCode.ISSUERS_MERGED, f"Without their coupons, dates and marks, {finding}"
            )
        else:
            table.warn(
                WarningCode.OBLIGORS_NOT_READ,
                f"It seems that {finding} Each was taken as an obligor of its own, which "
                "understates the tail. Upload with obligor_names=issuer to merge them, or with "
                "obligor_names=as_written.",
                Severity.HIGH if 20 * len(shared) > len(distinct) else Severity.MEDIUM,
            )
    return pairs["issuer"] if rule else obligors


def _warn_of_blank_obligors(table: Table, obligors: pl.Series) -> None:
    """Warn if blank obligors seem to mean "same as above", as in printed lists that name a borrower
    only on its first facility.
    """
    has_gaps = obligors[0] is not None and 5 * obligors.null_count() > len(obligors)
    if has_gaps and not (obligors == obligors.shift()).any():
        table.warn(
            WarningCode.OBLIGORS_NOT_READ,
            f"There is no obligor in {row_list(table.rows.filter(obligors.is_null()))}, so each "
            "stands alone. If it is the one named above, upload with obligor_names=fill_down; if "
            "not, with obligor_names=as_written.",
            Severity.HIGH
            if obligors.null_count() > max(0.4 * len(obligors), 1)
            else Severity.MEDIUM,
        )


def _warn_of_namesakes(table: Table, header: str) -> None:
    """Warn if a generic obligor name such as `Ministry of Finance` occurs with several countries,
    since those borrowers are treated as one.
    """
    countries = [name for name in table.headers if "country" in key(name) and name != header]
    if not countries:
        return
    offices = table.cells.select(header, countries[0]).filter(pl.col(header).str.contains(_OFFICE))
    pairs = offices.drop_nulls().unique(maintain_order=True)
    if len(shared := pairs[header].filter(pairs[header].is_duplicated())):
        table.warn(
            WarningCode.OBLIGORS_MERGED,
            f"{listing(shared.head(1))} occurs for several values of {countries[0]!r}, and was "
            f"taken as one obligor. To tell them apart, upload with column=obligor:{header}"
            f"&column=obligor:{countries[0]}.",
        )


def warn_of_unread_obligors(
    table: Table, matched: Mapping[str, Sequence[str]], unread: Sequence[str]
) -> bool:
    """Warn if one of the `unread` columns seems to group the rows into fewer obligors than were
    read. Returns whether a warning was added.
    """
    if "obligor" in table.options.columns:
        return False
    sample, read = table.cells.head(_SAMPLE), matched.get("obligor")
    candidates = []
    for header in (name for name in unread if _may_name_obligors(table, name, bool(read))):
        names = sample[header].drop_nulls()
        is_within = not read and hide_shared_issuers(names)
        names = issuers_of(names) if is_within else names
        obligors = sample.drop_nulls(header).select(read).n_unique() if read else len(names)
        if names.n_unique() < obligors:
            is_party = look_like_entities(names) or not _PARTY.isdisjoint(words(header))
            candidates.append((is_party, names.n_unique(), header, is_within, names))
    if not candidates:
        return False
    is_party, distinct, header, is_within, names = max(candidates, key=lambda one: one[:2])
    severity: Severity = Severity.MEDIUM
    if not read and (is_party or distinct**2 > max(len(names), 25)):
        severity = Severity.HIGH
    elif not is_party and len(names) >= 100:
        severity = Severity.LOW  # a few values over many rows are likelier a category
    alone = "" if read else " `column=obligor:` says that each row stands alone."
    table.warn(
        WarningCode.OBLIGORS_NOT_READ,
        f"Names such as {listing(names.filter(names.is_duplicated()).head(1))} repeat in "
        f"{header!r}, which was not read. If they are borrowers or issuers, upload with "
        f"column=obligor:{header}{'&obligor_names=issuer' * is_within}, so that their positions "
        f"default together.{alone}",
        severity,
    )
    return True


def _may_name_obligors(table: Table, header: str, has_obligors: bool) -> bool:
    """Whether a column could identify obligors: it holds names and is not a category such as
    country or product, or its header is like `Member ID`.
    """
    said = set(words(header))
    if _CATEGORY.search(" ".join(words(header))) or (has_obligors and not said & _PARTY):
        return False
    values = table.cells[header].head(_SAMPLE).drop_nulls().unique(maintain_order=True).head(50)
    if said & _PARTY and said & _IDENTIFIER:
        return True
    are_words = 2 * values.str.contains(r"\p{L}{3}|^\p{L}\w{2,}$").sum() > len(values)
    are_answers = values.str.to_lowercase().is_in([*TRUE, *FALSE]).any()
    is_other = are_answers or holds_dates(table, header) or holds_ratings(table, header)
    return are_words and not is_other and (len(values) > 1 or look_like_entities(values))
