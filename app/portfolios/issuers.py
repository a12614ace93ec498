"""Telling issuers' names from other text, and finding them within the names of securities."""

import polars as pl

_LEGAL_FORM = (
    r"(?i)\b(ltd|limited|inc|corp|corporation|co|company|plc|llc|llp|lp|s\.?a|s\.?p\.?a|ag|n\.?v"
    r"|b\.?v|se|ab|asa|oyj|gmbh|pty|pvt|bank|banco|banque|holdings?|group|finance|financial|capital"
    r"|trust|republic|kingdom|government|treasury|authority)\b"
)
_COUPON = r"[0-9]+(\.[0-9]+)? ?%"
# A coupon, a date, or a word that names the kind of security. All that follows goes with it.
_TERMS = (
    rf"(?i)[\s,(-]+({_COUPON}|[0-9]+\.[0-9]+\b|[0-9]+ [0-9]/[0-9]|20[2-9][0-9]\b"
    r"|[0-9]{1,4}[-/][0-9a-z]{1,3}[-/][0-9]{2,4}"
    r"|(144a|reg ?s|e?mtn|frn|ncds?|cp|cd|md|perp|sr|series|tier)\b).*$"
)
_MARKS = r"[\s*^#@$~]+$"
_SAMPLE = 2000


def look_like_entities(names: pl.Series) -> bool:
    """Whether many of the different names bear a legal form, such as Ltd, or a word like Bank."""
    sample = names.head(_SAMPLE).drop_nulls().unique()
    return 3 * sample.str.contains(_LEGAL_FORM).sum() >= len(sample) > 0


def look_like_securities(names: pl.Series) -> bool:
    """Whether some of the first names hold a coupon, a maturity or a footnote's mark."""
    sample = names.head(_SAMPLE).drop_nulls()
    return 20 * (_issuer_part(sample) != sample).sum() > len(sample)


def issuers_of(names: pl.Series) -> pl.Series:
    """`7.5% Acme Ltd. **` and `ACME LTD 4.25 2031` both give the issuer as it first appears."""
    frame = pl.DataFrame({"name": _issuer_part(names)})
    name = pl.col("name")
    plain = name.str.to_lowercase().str.replace(r"\blimited\b", "ltd").str.replace_all(r"\W", "")
    return frame.select(name.first().over(plain)).to_series().alias(names.name)


def _issuer_part(names: pl.Series) -> pl.Series:
    bare = names.str.replace(rf"^{_COUPON}\s*", "").str.replace(_TERMS, "").str.replace(_MARKS, "")
    return bare.zip_with(bare != "", names)
