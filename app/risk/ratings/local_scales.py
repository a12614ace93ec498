"""Ratings that are spelled like the agencies' global ones, but mean something else.

A bank's own grade C is seldom near default, and a national AA ranks a borrower only within its own
country.
"""

import re
from collections.abc import Collection

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.ratings.scale import WITHDRAWN, is_rating, parse_rating

_LOCAL_AGENCIES = (
    "crisil|icra|care|careedge|ind|ind-ra|india ratings|bwr|brickwork|acuite|ivr|infomerics|smera"
    "|tris|ram|marc|pefindo|pacra|vis|gcr|acra|expert ra"
)
_GRADE = r"(?P<grade>(?:aaa|aa|a|bbb|bb|b|ccc|cc|c|d)(?: ?[-+])?)"
_SUPPORT = r"(?: ?\((?:ce|so)\))?"  # credit enhancement, or a structured obligation
_NATIONAL = [
    re.compile(form + _SUPPORT + r"(?: ?[/(] ?(?:stable|positive|negative)\)?)?[*^#@$ ]*")
    for form in (
        rf"\[?(?:{_LOCAL_AGENCIES})\]?(?:[ _:]*|[ _]*-[ _]*){_GRADE}",
        rf"(?:fitch )?{_GRADE} ?\((?!sf|ce|so|exp|low|mid|neg|pos|sta|dev|cw|rw)[a-z]{{2,3}}\)",
        rf"(?:ar|br|cn|id|il|kz|mx|ng|ra|ru|tr|tw|ua|za){_GRADE}",
        rf"{_GRADE}\.[a-z]{{2}}",
    )
]
# Among national ratings, Fitch's name stands for its local affiliate.
_AFFILIATE = re.compile(rf"fitch(?:[ _:]*|[ _]*-[ _]*){_GRADE}{_SUPPORT}")
_LETTER_GRADE = re.compile(r"(AA|[A-K])(?:[-+]|[0-9]{1,2})?")


def national_grade(label: str, among_national: bool = False) -> str | None:
    """The letters of a long-term rating on a national scale, such as `AA-` for `CRISIL AA-`, or
    None.

    With `among_national`, other labels are known to be national, so `Fitch AA-` counts as one too.
    """
    spelling = " ".join(label[:80].lower().replace("–", "-").split())
    for form in (*_NATIONAL, *[_AFFILIATE] * among_national):
        if found := form.fullmatch(spelling):
            return found["grade"].upper().replace(" ", "")
    return None


def is_local(label: str) -> bool:
    """Whether a label belongs to a national rating scale. This includes long-term ratings (`CRISIL
    AA-`), short-term ones (`CRISIL A1`), and `Sovereign` for government debt.
    """
    is_named = re.match(
        rf"(?i)\[?({_LOCAL_AGENCIES}|fitch)\]?[ _:-]*[a-d][1-4]|sov(ereign)?$", label
    )
    return bool(is_named or national_grade(label, among_national=True))


def is_any_rating(label: str) -> bool:
    """Whether a label is in an agency's notation, be it on a global or a national scale."""
    return is_rating(label) or is_local(label)


def scale_warning(labels: Collection[str]) -> ResultWarning | None:
    """A warning if a portfolio's labels do not seem to be on the agencies' global scale."""
    rated = [label for label in labels if parse_rating(label) != WITHDRAWN]
    if national := [label for label in rated if national_grade(label)]:
        detail = (
            f"Ratings such as {listing(national[:3])} are on a national scale, where AAA is the "
            "best credit in one country and may be BBB or worse worldwide. Place every rating "
            "with rating_map, or upload with rating_scale=agency to take their letters as global."
        )
        return ResultWarning(WarningCode.NATIONAL_RATINGS, detail)
    if look_own(rated):
        detail = (
            f"The ratings {listing(sorted(rated))} look like a bank's own grades, but to an agency "
            "C is near default and D is default. Place every one with rating_map, use a model "
            "with these grades, or upload with rating_scale=own or rating_scale=agency."
        )
        return ResultWarning(WarningCode.GRADES_LOOK_OWN, detail)
    return None


def look_own(labels: Collection[str]) -> bool:
    """Whether the labels look like a bank's internal letter grades, and not agency ratings.

    They do if they have A, B and C but no BBB or BB, or mix agency ratings with grades such as `E`
    or `C+` that S&P, Moody's and Fitch do not use.
    """
    has_late_letter = any(re.fullmatch("[EFG][-+]?", label) for label in labels)
    if has_late_letter and any(map(is_rating, labels)):
        return True
    found = [_LETTER_GRADE.fullmatch(label.upper()) for label in labels]
    if not found or not all(found):
        return False
    letters = {match[1] for match in found if match}
    is_foreign = [not is_rating(label) or label in ("C+", "C-") for label in labels]
    return letters >= set("ABC") or (any(is_foreign) and any(map(is_rating, labels)))
