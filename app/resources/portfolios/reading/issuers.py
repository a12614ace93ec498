"""Recognises issuer names, and extracts them from security names such as `Acme Ltd 4.25% 2031`."""

import polars as pl

from app.tables.vocabulary import LEGAL_FORMS

_ENTITY = (
    rf"(?i)\b({LEGAL_FORMS}|bank|banco|banque|holdings?|group|finance|financial|capital|trust"
    r"|republic|kingdom|government|treasury|authority)\b"
)
_COUPON = r"[0-9]+(\.[0-9]+)? ?%"
_DATE = r"[0-9]{1,4}[-/][0-9a-z]{1,3}[-/][0-9]{2,4}"
# A coupon, a date, or a word that names the kind of security. All that follows goes with it.
_TERMS = (
    rf"(?i)[\s,(-]+({_COUPON}|[0-9]+\.[0-9]+\b|[0-9]+ [0-9]/[0-9]|20[2-9][0-9]\b|([0-9]+ )?{_DATE}"
    r"|(144a|reg ?s|e?mtn|(fxd?-)?frn|ncds?|perp|sr (un)?sec\w*)\b"
    r"|(cp|cd|md|sr|series|tier)\b[\s.:-]*([0-9(*#^]|[ivx]+\b|$)).*$"
)
_MARKS = r"[\s*^#@$~]+$"
_SAMPLE = 2000
_MAX_KINDS = 20


def look_like_entities(names: pl.Series) -> bool:
    """Whether at least a third of the distinct names look like organisations, such as `Acme Ltd`.

    Words like Bank and Capital count only if there are many names, since a few could be loan types.
    """
    sample = names.head(_SAMPLE).drop_nulls().unique()
    pattern = _ENTITY if len(sample) > _MAX_KINDS else rf"(?i)\s({LEGAL_FORMS})\b"
    return 3 * sample.str.contains(pattern).sum() >= len(sample) > 0


def hide_shared_issuers(names: pl.Series) -> bool:
    """Whether different names in a sample refer to the same issuer, such as `Acme 5% 2030` and
    `Acme 4% 2028`.
    """
    sample = names.head(_SAMPLE).drop_nulls().unique()
    are_securities = 20 * (_issuer_part(sample) != sample).sum() > len(sample)
    are_entities = 3 * sample.str.contains(_ENTITY).sum() >= len(sample)
    return (are_securities or are_entities) and _keys(sample).n_unique() < len(sample)


def issuers_of(names: pl.Series) -> pl.Series:
    """Replace each security name by its issuer's name, in the spelling that occurs first.

    `7.5% Acme Ltd. **` and `ACME (OLD) 4.25 2031` both give `Acme Ltd.`.
    """
    distinct = names.drop_nulls().unique(maintain_order=True)
    frame = pl.DataFrame({"issuer": _issuer_part(distinct), "key": _keys(distinct)})
    issuers = frame.select(pl.first("issuer").over("key")).to_series()
    return names.replace_strict(distinct, issuers, return_dtype=pl.String)


def _issuer_part(names: pl.Series) -> pl.Series:
    bare = names.str.replace(rf"^{_COUPON}\s*", "").str.replace(_TERMS, "").str.replace(_MARKS, "")
    return bare.zip_with(bare.str.contains(r"\p{L}{2}"), names)


def _keys(names: pl.Series) -> pl.Series:
    """Normalise security names for comparing issuers, by removing coupons, dates, marks such as
    `(OLD)`, legal forms, case and punctuation.
    """
    issuers = _issuer_part(names).str.to_lowercase()
    bare = (
        issuers.str.replace_all(r"\((old|new|the|wi|republic of)\)|\([^)]*$|^the |/the$", " ")
        .str.replace(rf"([\s,/]+({LEGAL_FORMS})\.?)+\s*$", "")
        .str.replace_all(r"\W", "")
    )
    return bare.zip_with(bare != "", issuers)
