"""Inferring the order of a bank's internal grades from their names."""

import re
from collections.abc import Sequence

from app.risk.ratings.scale import notches_of

_ROMAN = "i ii iii iv v vi vii viii ix x xi xii"
_WORDS = (
    "minimal|excellent|prime|very low|very strong|very good",
    "low|strong|superior|current|performing|standard|normal|pass",
    "good",
    "medium|moderate|average|satisfactory|acceptable|fair",
    "watch|special mention|under-?performing|marginal",
    "high|weak|poor|sub-?standard",
    "very high|very weak|very poor|doubtful|non-?performing|bad",
    "loss",
)
"""Patterns of the words that name grades, from the best rank to the worst."""
_SIGN = {"+": -1, "-": 1, "−": 1, "–": 1}


def likely_order(labels: Sequence[str]) -> list[str]:
    """The labels sorted best first: 1 before 2 before 10, A+ before A before B, and Pass before
    Doubtful.

    Labels whose names suggest no order stay in the order given.
    """
    return suggested_order(labels) or list(labels)


def suggested_order(labels: Sequence[str]) -> list[str] | None:
    """The grade labels sorted best first, or None unless all are of one known form: Roman numerals,
    agency ratings, codes of letters and numbers, or words such as `Pass`."""
    for rank in (_as_roman, _as_agency, _as_code, _as_word):
        ranks = {label: found for label in labels if (found := rank(label.casefold()))}
        if len(ranks) == len(set(labels)):
            return sorted(labels, key=ranks.__getitem__)
    return None


def _as_roman(label: str) -> tuple[float, ...] | None:
    numerals = _ROMAN.split()
    return (numerals.index(label),) if label in numerals else None


def _as_agency(label: str) -> tuple[float, ...] | None:
    span = None if label.endswith("--") else notches_of(label)
    return (span[0], _signs(label)) if span else None


def _as_code(label: str) -> tuple[float, ...] | None:
    """The sort key of a grade made of letters, numbers and signs, such as `AA+`, `B2`, `4-`, `3b`
    or `Grade 10`. None for any other label."""
    parts = re.findall(r"\d+|[a-z]+", label)
    words = [part for part in parts if part.isalpha() and len(set(part)) > 1 and len(part) > 2]
    codes = [part for part in parts if part not in words]
    if not codes or (words and not any(part.isdecimal() or len(part) == 1 for part in codes)):
        return None
    rank: list[float] = []
    for part in codes:
        if part.isdecimal():
            rank += [0, float(part[:9]), 0]
        else:  # a repeated letter is better than a single one
            rank += [1, ord(part[0]), -len(part) if len(set(part)) == 1 else ord(part[1])]
    return (*rank, -1, _signs(label))


def _as_word(label: str) -> tuple[float, ...] | None:
    name = label.removesuffix(" risk").removesuffix(" list")
    return next(((rank,) for rank, words in enumerate(_WORDS) if re.fullmatch(words, name)), None)


def _signs(label: str) -> int:
    """The trailing signs of a label as a number: −1 for each plus, and 1 for each minus."""
    return sum(_SIGN[sign] for sign in label[len(label.rstrip("".join(_SIGN))) :])
