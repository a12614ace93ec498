"""Parses the headers of default count tables into a measure (obligors, defaults, default rate,
survivors or withdrawn) and a label such as a rating.
"""

import re
import unicodedata
from typing import NamedTuple

OBLIGORS, DEFAULTS, RATE = "obligors", "defaults", "default_rate"
SURVIVORS, WITHDRAWN = "survivors", "withdrawn"


def _alone(words: str) -> str:
    return rf"(?<![^\W_])(?:{words})(?![^\W_])"


_JOIN = r"[\s_.-]*"
# Long words may be glued to a rating, as in `BBdefaults`. The first pattern that is found wins.
_MEASURES = [
    (measure, re.compile(pattern, re.IGNORECASE))
    for measure, pattern in (
        (SURVIVORS, rf"no[nt]{_JOIN}default(s|ed|ers)?|survivors|" + _alone("goods?")),
        (
            RATE,
            rf"(default(s|ed)?|bad){_JOIN}(rates?|ratio|freq(uency|uencies)?|\(?(in )?%|pct)"
            rf"|(%|pct|percent){_JOIN}(of )?default(s|ed)?|ausfall(rate|quote)|taux de d[ée]faut"
            rf"|(observed|reali[sz]ed|empirical|actual){_JOIN}pd|"
            + _alone("[oa]?dr|odf|def_?rate"),
        ),
        (DEFAULTS, r"default(s|ed|ers)?|ausf(ä|ae|a)lle|d[ée]fauts|" + _alone("n?defs?|bads?")),
        (WITHDRAWN, r"withdraw(n|als)"),
        (
            OBLIGORS,
            rf"obligors|issuers|firms|companies|borrowers|customers|clients|counterparties|entities"
            rf"|accounts|loans|observations|population|at{_JOIN}risk|(cohort|pool){_JOIN}size"
            r"|schuldner|kunden",
        ),
        (OBLIGORS, r"^n(?=[\s_.(]|$|(?-i:[A-D]))"),
        (DEFAULTS, r"^(?:k|(?-i:d))(?=[\s_.(]|$|(?-i:[A-D]))|^d(?=_)|(?<=[\s_.])(?-i:d)$"),
        (OBLIGORS, _alone("n|count|total|number|obs|n_?obs|size|rated|performing|anzahl")),
    )
]
_YEAR_BEFORE = rf"(?:previous|prior|preceding|last){_JOIN}(?:year|period)"
_FILLER = re.compile(
    _alone(
        rf"end{_JOIN}of{_JOIN}(?:the{_JOIN})?{_YEAR_BEFORE}|{_YEAR_BEFORE}{_JOIN}end"
        r"|which|who|that|thereof|within|quarterly|monthly|yearly"
        r"|numbers?|no|nr|num|nb|n|counts?|of|the|total|rated|ratings?|grade|class|at|in|during"
        r"|start|beginning|new|observed|actual|annual|anzahl|performing|obs|cohort|pct|percent"
        r"|obligors?|issuers?|firms?|companies|borrowers?|customers?|accounts?|loans?"
        r"|(?:1|one)[ -]?(?:y|yr|year)|12[ -]?m(?:onths?)?|year|period"
    )
    + r"|[#%*†]|\(\d\)$",
    re.IGNORECASE,
)
_NO_HEADCOUNT = re.compile(
    r"(?i)amount|\bamt|exposure|volume|balance|\bead\b|debt|value|weighted|loss|[$€£]|cum|date|flag"
    r"|expected|predicted"
)


class CountHeader(NamedTuple):
    """A parsed header of a default count table. `BB defaults` has the `name` `defaults`, which is
    the quantity in the column, and the `label` `BB`.
    """

    name: str
    label: str
    """The rating, period or sector in the header, such as `BB` in `BB defaults`. An empty string if
    there is none.
    """


def measure_in(header: str) -> CountHeader | None:
    """Split a header of a default count table into the quantity that it names and the remaining
    label. Returns None if it names no quantity.

    `BBdefaults` gives (defaults, BB); `n_BB` and `Number of obligors (BB)` give (obligors, BB).
    """
    text = unicodedata.normalize("NFKC", header[:200])
    if _NO_HEADCOUNT.search(text.replace("_", " ")):
        return None
    for name, pattern in _MEASURES:
        if found := pattern.search(text):
            rest = _FILLER.sub(" ", f"{text[: found.start()]} {text[found.end() :]}".strip())
            return CountHeader(name, _tidied(rest))
    return None


def may_deny_default(header: str) -> bool:
    """Whether a header reads like `No defaults`, which usually abbreviates "number of defaults" but
    may mean the obligors that did not default.
    """
    return bool(re.search(r"(?i)no[\s_-]*default", header))


def may_have_survived(header: str) -> bool:
    """Whether a header says `Performing` without saying when, so that it may count the survivors at
    the end of the period and not all obligors at its start.
    """
    is_dated = re.search(rf"(?i)start|beginning|{_YEAR_BEFORE}", header)
    return "performing" in header.lower() and not is_dated


def _tidied(label: str) -> str:
    """Strip the separators and brackets that remain in a header once a word such as `defaults` is
    cut out, so that `(BB)` gives `BB`. A rating's minus sign stays, as in `BB-`.
    """
    label = " ".join(re.sub(r"[_:,|]|\(\s*\)", " ", label).split()).strip(" ./")
    label = re.sub(r"^[-–] ?| [-–]$|(?<=[a-z]{4})-$", "", label)
    return label[1:-1].strip() if re.fullmatch(r"\([^()]*\)", label) else label
