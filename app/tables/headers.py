"""Normalises column headers for matching, and reads the units that they state."""

import re
import unicodedata
from functools import lru_cache

from app.core.number_text import CURRENCY_CODES
from app.tables.options import FractionUnit

_PERCENT = {"pct", "percent", "percentage", "perc", "prozent"}
_BASIS_POINTS = {"bp", "bps"}
PER_YEAR = {"months": 12.0, "mths": 12.0, "mos": 12.0, "days": 365.25}
"""For each word that names a unit of time, the number of such units in a year."""
_UNIT = re.compile(
    rf"[kmt]?({CURRENCY_CODES})(k|m|mn|bn)?|euros?|dollars|lcy|k|m|mm|mn|mio|mln|bn|1?000s?"
    r"|thousands?|[mb]illions?|lakhs?|lacs?|crores?|rs|in|years|yrs?|fraction|decimal|"
    + "|".join((*_PERCENT, *_BASIS_POINTS, *PER_YEAR))
)
_BRACKETS = re.compile(r"[(\[（［【].*", re.DOTALL)
_MAX_HEADER_LENGTH = 200


@lru_cache(maxsize=8192)
def _words(header: str) -> tuple[str, ...]:
    text = unicodedata.normalize("NFKD", header)
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).casefold()
    text = re.sub(r"\(\d\)$", "", text)  # a footnote's mark, or the second column of one name
    text = re.sub(r"basis.points?", "bps", text).replace("%", " pct ").replace("#", " no ")
    return tuple(re.findall(r"[^\W_]+", text))


def words(header: str) -> tuple[str, ...]:
    """Split a header into lower-case words: `EAD_eur (m)` and `eadEurM` both give ead, eur, m."""
    return _words(header[:_MAX_HEADER_LENGTH])


def key(header: str) -> str:
    """Normalise a header for matching: its words joined, without units, so that
    `Market Value (EUR m)` gives `marketvalue`. A header made only of units keeps them.
    """
    return _key(header[:_MAX_HEADER_LENGTH])


@lru_cache(maxsize=8192)
def _key(header: str) -> str:
    meaningful = [word for word in words(header) if not _UNIT.fullmatch(word)]
    return "".join(meaningful or words(header))


def key_without_brackets(header: str) -> str:
    """Normalise a header like `key`, ignoring everything from its first bracket on."""
    return key(_BRACKETS.sub("", header))


def alternative_keys(header: str) -> set[str]:
    """The normalised form of each name in a header such as `Industry / Rating`. Empty for a header
    without a slash.
    """
    names = _BRACKETS.sub("", header).split("/")
    return set(map(key, names)) if len(names) > 1 else set()


def is_unit(text: str) -> bool:
    """Whether a text only states a unit, such as `EUR m`, `%` or `$`."""
    return all(map(_UNIT.fullmatch, words(text))) and bool(words(text) or re.search("[$€£¥]", text))


def unit_of(header: str) -> FractionUnit | None:
    """The unit that a header states for a fraction: percent for `LGD (%)`, basis points for
    `PD bps`, or None.
    """
    if _PERCENT.intersection(words(header)):
        return FractionUnit.PERCENT
    return FractionUnit.BPS if _BASIS_POINTS.intersection(words(header)) else None
