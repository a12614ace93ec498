"""Agency ratings in every usual spelling, and their place on a model's scale.

All notations are read into S&P's 21 notches. A label may span several of them (`IG`, `CCC/C`,
`BBB-/Ba1`); it has a place on a scale only where one rating of that scale covers them all.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning

LETTERS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
NOTCHES = (
    "AAA",
    *(letter + sign for letter in LETTERS[1:] for sign in ("+", "", "-")),
    "CC",
    "C",
)
"""S&P's 21 long-term ratings above default, best first."""
DEFAULT = "D"
WITHDRAWN = "NR"


class ScaleName(Choice):
    """The built-in rating scales."""

    INVESTMENT_SPECULATIVE = "investment_speculative"
    """Two ratings: IG and SG."""
    LETTERS = "letters"
    """Seven ratings, from AAA to CCC."""
    NOTCHED = "notched"
    """S&P's 21 notches, from AAA to C."""


class RatingScale(Choice):
    """What a user declares a file's rating labels to be."""

    AGENCY = "agency"
    """Agency ratings, in which C is near default and D is default."""
    OWN = "own"
    """The bank's internal grades, whatever agency ratings they resemble."""


Groups = Mapping[str, Sequence[str]]
"""A user-defined scale: each rating, best first, with the labels that it stands for."""

_INVESTMENT = range(NOTCHES.index("BB+"))
_SPECULATIVE = range(NOTCHES.index("BB+"), len(NOTCHES))
_DISTRESSED = range(NOTCHES.index("CCC+"), len(NOTCHES))

_MOODYS_LETTERS = {"baa": "BBB", "ba": "BB", "caa": "CCC", "ca": "CC"}
_SIGNS = {
    **dict.fromkeys(("+", "1", "h", "high", "plus"), "+"),
    **dict.fromkeys(("", "2", "mid", "middle", "flat"), ""),
    **dict.fromkeys(("-", "3", "l", "low", "minus"), "-"),
}
_DEFAULT = re.compile(r"d{1,3}|r|[sr]\.?d\.?|def|(in |selective |restricted )?default(s|ed)?|.+/ld")
_WITHDRAWN = re.compile(
    r"n[./]?r\.?|w\.?[rd]\.?|pif|(not[ -]|non-?|un)rated|no rating|paid[ -](off|in full)"
    r"|(ratings? )?withdraw(n|als?)( \(.*\))?|disc(ontinued)?([ -](repaid|withdrawn))?"
)
_GRADES = {
    re.compile(r"ig|inv(est(ment)?)?\.?([ _-]?grade)?"): _INVESTMENT,
    re.compile(
        r"sg|hy|nig|non[ _-]?ig|junk|high[ _-]?yield"
        r"|(spec(ulative)?|(non|sub)[ _-]?inv(est(ment)?)?)\.?([ _-]?grade)?"
    ): _SPECULATIVE,
}
_PREFIX = re.compile(r"^((s&p|moody'?s|fitch|dbrs)[ :]+|\((p|e|exp)\) ?|prelim\.? )+")
_MARK = re.compile(
    r"""[ /,;(\[]*(
        \*[-+]? | -pd | (?<=[abc123+()\ -])[ue] | pi | sf | exp | prelim(inary)? | \(p
        | unsolicited | --
        | (credit)?watch | outlook | cw | rw[npe] | rur | (on\ |under\ )?review | trend
        | sta(ble)? | pos(itive)? | neg(ative)? | dev(eloping)? | evolving | nm
        | (?<=/)(a-[123]|f[123]|p-[123])\+?  # the short-term rating that follows a long-term one
    )[)\]]?$""",
    re.VERBOSE,
)
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-") | {"’": "'"})
_MAX_LABEL_LENGTH = 60


def parse_rating(text: str) -> str | None:
    """Convert an agency's rating to S&P's spelling (`Baa2` gives `BBB`), or to `DEFAULT` or
    `WITHDRAWN`. Outlooks and other marks are ignored.

    Returns None for other text and for ranges such as `IG`. The exception is a range within CCC+ to
    C, which gives its best letter grade: `CCC/C` gives `CCC`.
    """
    spelling = _without_marks(text)
    if _DEFAULT.fullmatch(spelling):
        return DEFAULT
    if _WITHDRAWN.fullmatch(spelling):
        return WITHDRAWN
    span = notches_of(text)
    if span and len(span) == 1:
        return NOTCHES[span[0]]
    if span and span[0] in _DISTRESSED:
        return NOTCHES[span[0]].rstrip("+-")
    return None


def is_rating(text: str) -> bool:
    """Whether the text is any agency's notation, be it a notch, a group, default or withdrawn."""
    return parse_rating(text) is not None or notches_of(text) is not None


@lru_cache(maxsize=4096)
def notches_of(text: str) -> range | None:
    """The indices into NOTCHES that a label spans: one for `Baa1`, ten for `IG`. None for default,
    a withdrawal, or text that is no agency rating."""
    spelling = _without_marks(text)
    if (notch := _notch(spelling)) is not None:
        return range(notch, notch + 1)
    for pattern, span in _GRADES.items():
        if pattern.fullmatch(spelling):
            return span
    if open_ended := re.fullmatch(r"(.+?) ?(and|or|&) (below|lower|worse)", spelling):
        spelling = f"{open_ended[1]}/c"
    for joint in re.finditer(r" ?(to|[-/._]) ?", spelling):
        ends = spelling[: joint.start()], spelling[joint.end() :]
        if span_between := _span_between(*ends):
            return span_between
    return None


def _without_marks(text: str) -> str:
    """A label in lower case, without the agency's name, outlook, watch status and similar marks."""
    if len(text) > _MAX_LABEL_LENGTH:
        return ""
    spelling = " ".join(unicodedata.normalize("NFKC", text).translate(_DASHES).lower().split())
    spelling = _PREFIX.sub("", spelling)
    while mark := _MARK.search(spelling):
        spelling = spelling[: mark.start()]
    return spelling


def _notch(spelling: str) -> int | None:
    for sign in sorted(_SIGNS, key=len):
        stem = re.fullmatch(rf"([abc]+)[ _]?\(?{re.escape(sign)}\)?", spelling)
        if stem is None:
            continue
        letter = _MOODYS_LETTERS.get(stem[1], stem[1].upper())
        if sign.isdigit() and stem[1] not in ("aa", "a", "baa", "ba", "b", "caa"):
            return None  # `C1` and `BBB2` are some bank's own grades, not Moody's
        notch = letter if letter in ("CC", "C") else letter + _SIGNS[sign]
        return NOTCHES.index(notch) if notch in NOTCHES else None
    return None


def _span_between(first: str, second: str) -> range | None:
    one, other = _notch(first), _notch(second)
    if one is None or other is None:
        return None
    if one == other:
        return range(one, one + 1)
    covered = [*_as_written(first, one), *_as_written(second, other)]
    return range(min(covered), max(covered) + 1)


def _as_written(spelling: str, notch: int) -> range:
    """The indices of the notches that one end of a range such as `BBB to B` covers. `BBB` covers
    BBB+, BBB and BBB-, whereas `BBB-` covers only itself.
    """
    return _letter_class(notch) if set(spelling) <= set("abc") else range(notch, notch + 1)


def _letter_class(notch: int) -> range:
    """The notches that share this notch's letters, such as BB+, BB and BB-."""
    letter = NOTCHES[notch].rstrip("+-")
    members = [index for index, name in enumerate(NOTCHES) if name.rstrip("+-") == letter]
    return range(members[0], members[-1] + 1)


class Placement(NamedTuple):
    """The result of matching rating labels to a scale: each label's index, and warnings for labels
    that were counted under the scale's lowest rating, such as `CC` under `CCC`.
    """

    indices: list[int | None]
    """For each label, the index of its rating on the scale, best first. Default has the index after
    the last rating. None if the label matches nothing.
    """
    warnings: list[ResultWarning]


def place_on_scale(
    labels: Iterable[str], model_ratings: Sequence[str], groups: Groups | None = None
) -> Placement:
    """Match each label to one of `model_ratings`, or to default.

    An exact match comes first, then one in another case or agency's notation, then the rating that
    includes the label, such as `BBB` for `BBB+`. A withdrawn label matches only if the scale names
    it. `groups` lists the labels that each rating stands for.
    """
    members = [
        (member, index)
        for index, rating in enumerate(model_ratings)
        for member in (groups or {}).get(rating, [rating])
    ]
    exact = dict(members) | {rating: index for index, rating in enumerate(model_ratings)}
    folded = _unique_when_folded(exact)
    covering, stretched = _cover_notches(members)

    indices: list[int | None] = []
    merged: dict[str, list[str]] = {}
    for label in labels:
        index = exact.get(label, folded.get(fold_label(label)))
        if index is None and parse_rating(label) == DEFAULT:
            index = len(model_ratings)
        if index is None and (span := notches_of(label)):
            places = {covering.get(notch) for notch in span}
            index = places.pop() if len(places) == 1 else None
            if index is not None and stretched.issuperset(span):
                merged.setdefault(model_ratings[index], []).append(label)
        indices.append(index)
    warnings = [
        ResultWarning(
            WarningCode.RATINGS_MERGED,
            f"The scale has no rating of its own for {listing(dict.fromkeys(found))}: "
            f"counted as {rating!r}.",
        )
        for rating, found in merged.items()
    ]
    return Placement(indices, warnings)


def fold_label(label: str) -> str:
    """A label in the form for comparison: lower case, single spaces, and without the `.0` that a
    spreadsheet adds to a numbered grade."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", " ".join(label.casefold().split()))


def is_agency_scale(ratings: Sequence[str]) -> bool:
    """Whether these ratings, best first, are surely an agency's. Single letters such as A, B and C
    are not enough, since they may be a bank's own grades."""
    covering, _ = _cover_notches([(label, index) for index, label in enumerate(ratings)])
    return bool(covering) and not all(re.fullmatch(r"[A-Ca-c][-+1-3]?", one) for one in ratings)


def _unique_when_folded(exact: Mapping[str, int]) -> dict[str, int]:
    places: dict[str, set[int]] = {}
    for label, index in exact.items():
        places.setdefault(fold_label(label), set()).add(index)
    return {label: found.pop() for label, found in places.items() if len(found) == 1}


def _cover_notches(members: Sequence[tuple[str, int]]) -> tuple[dict[int, int], set[int]]:
    """Map S&P's notches (0 for AAA, 1 for AA+ and so on) to the indices of the ratings that cover
    them on a scale. `members` pairs each of the scale's labels with its rating's index.

    Also returns the notches from CCC+ to C that the scale does not name, and that were assigned to
    its only rating in that range. Both results are empty unless the labels are agency ratings, best
    first.
    """
    covering: dict[int, int] = {}
    spans = []
    for label, index in members:
        span = notches_of(label)
        if span is None or any(covering.setdefault(notch, index) != index for notch in span):
            return {}, set()
        spans.append((span, index))
    if any(covering[one] > covering[next_] for one, next_ in pairwise(sorted(covering))):
        return {}, set()

    for span, index in spans:
        whole = _letter_class(span[0])
        is_bare_letter = len(span) == 1 and NOTCHES[span[0]] in LETTERS
        if is_bare_letter and sum(notch in covering for notch in whole) == 1:
            covering |= dict.fromkeys(whole, index)

    # The one rating below B stands for all of CCC to C, whichever of these it is called. A scale
    # of just A, B and C has no BB, and need not be an agency's.
    lowest = {covering[notch] for notch in _DISTRESSED if notch in covering}
    is_agency_scale = NOTCHES.index("BB") in covering or NOTCHES.index("CCC") in covering
    if len(lowest) != 1 or not is_agency_scale:
        return covering, set()
    stretched = set(_DISTRESSED) - covering.keys()
    return covering | dict.fromkeys(stretched, lowest.pop()), stretched


@dataclass(frozen=True)
class Scale:
    """A rating scale: its non-default ratings, best first, and for a user-defined scale the labels
    that each stands for."""

    ratings: tuple[str, ...]
    groups: Groups | None = None

    @classmethod
    def of_groups(cls, groups: Groups) -> "Scale":
        """The scale of the user's ordered groups {rating: [labels]}. Refuses a label that is in two
        groups."""
        owner: dict[str, str] = {}
        for name, labels in groups.items():
            for label in (name, *labels):
                if owner.setdefault(label, name) != name:
                    raise InvalidInput(
                        f"{label!r} belongs to both {owner[label]!r} and {name!r}. A label may "
                        "be in one group only, and a group may not bear another's label."
                    )
        return cls(tuple(groups), {name: tuple(labels) for name, labels in groups.items()})

    def place(self, labels: Iterable[str]) -> Placement:
        """Find each label's rating on this scale, as `place_on_scale` does."""
        return place_on_scale(labels, self.ratings, self.groups)


SCALES: Mapping[ScaleName, Scale] = {
    ScaleName.INVESTMENT_SPECULATIVE: Scale(("IG", "SG")),
    ScaleName.LETTERS: Scale(LETTERS),
    ScaleName.NOTCHED: Scale(NOTCHES),
}
