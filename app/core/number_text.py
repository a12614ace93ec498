"""The ways in which files write numbers, such as `1.234,5`, `(1,000)`, `€ 12` and `45%`."""

from typing import Literal, get_args

import polars as pl

DecimalMark = Literal[".", ","]
MARKS: tuple[DecimalMark, ...] = get_args(DecimalMark)
CURRENCY_CODES = (
    "aed|aud|brl|cad|chf|cny|czk|dkk|eur|gbp|hkd|huf|idr|ils|inr|jpy|krw|mxn|myr|nok|nzd|pln"
    "|rmb|ron|rub|sar|sek|sgd|thb|try|twd|usd|zar"
)
CURRENCY = rf"(?:US|[ACRS]|HK|NZ)?\p{{Sc}}|(?i:{CURRENCY_CODES})|kr\.?|zł|Kč|Fr\.|Rs\.?"
PERCENT = r"\s*[%％]$"
BASIS_POINTS = r"\s*(?i:bps?)$"
EITHER_MARK = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""The pattern of a number such as `1,234`, whose mark could set off decimals or thousands."""
NOT_AVAILABLE = ["NA", "na", "NaN", "nan", "NAN", "NaT", "None", "none", "ND", "missing", "?"]
"""Words that mean a missing value in columns of numbers, dates or ratings only. In other columns
`NA` may be North America.
"""
NIL = r"(?:Nil|NIL|nil)\.?"
"""The pattern of the word `Nil`, which fund statements write for zero."""


def _pattern(mark: DecimalMark) -> str:
    point, group = (r"\.", "[, ']") if mark == "." else (",", r"[. ']")
    # Groups of two before the last are India's lakh and crore.
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?(,[0-9]{{2}})+,[0-9]{{3}}"
    return rf"^[-+]?(({whole})({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?$"


def bare_numbers(cells: pl.Series) -> pl.Series:
    """Strip currencies and units from numbers, and turn `(100)` and `100-` into `-100`. Decimal and
    thousands marks remain.
    """
    # Stripping the commonest signs is ten times as fast as the patterns that know all of them.
    bare = cells.str.strip_chars_start("$€£ ").str.strip_chars_end("€% ")
    if not bare.str.contains(r"[^0-9.,]").any():
        return bare
    return (  # a currency with a dash is an accountant's zero
        cells.str.normalize("NFKC")
        .str.replace_many(["−", "–", "’"], ["-", "-", "'"])
        .str.replace(rf"^(?:{CURRENCY})\s*-$|^-\s*(?:{CURRENCY})$|^{NIL}$", "0")
        .str.replace(rf"^([-+(]?)\s*(?:{CURRENCY})\s*", "$1")
        .str.replace(rf"\s*(?:{CURRENCY}|%|(?i:bps?))([)-]?)$", "$1")
        .str.replace(r"^\(\s*(.*?)\s*\)$|^([0-9].*?)\s*-$", "-$1$2")
        .str.strip_prefix("'")
    )


def parsed(digits: pl.Series, mark: DecimalMark) -> pl.Series:
    """Parse number strings with the given decimal mark; null where a cell is not valid with it."""
    if mark == "." and not digits.str.contains("[, ']").any():
        return digits.cast(pl.Float64, strict=False)
    other = "," if mark == "." else "."
    plain = digits.str.replace_many([other, " ", "'", mark], ["", "", "", "."])
    fits = digits.str.contains(_pattern(mark))
    return pl.select(pl.when(fits).then(plain.cast(pl.Float64, strict=False))).to_series()


def mark_votes(digits: pl.Series) -> dict[DecimalMark, int]:
    """For each decimal mark, the number of cells that are valid with it and not with the other."""
    point, comma = (digits.str.contains(_pattern(mark)) for mark in MARKS)
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
