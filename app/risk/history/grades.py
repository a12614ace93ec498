"""Reading a file's rating labels as grades, and grouping those into the ratings of a chosen scale.

A *grade* is a level that the file distinguishes, such as `BB+`. A *rating* is a level of the scale
on which the history is analysed, such as `BB`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.problems import InvalidInput, listing, within
from app.core.warnings import ResultWarning
from app.risk.history.observations import UNRATED, ScaleChoice
from app.risk.numerics.arrays import Ints
from app.risk.ratings.grade_order import likely_order
from app.risk.ratings.scale import (
    DEFAULT,
    NOTCHES,
    SCALES,
    WITHDRAWN,
    RatingScale,
    Scale,
    ScaleName,
    notches_of,
    parse_rating,
)

# S&P, Moody's and Fitch have no notches in CC and C, but DBRS and many banks do.
_SIGNED_C = re.compile(
    r"(?i)\bcc?[ _]?\(?(?:(\+|h(?:igh)?\b|plus)|([-−–](?![-\w])|l(?:ow)?\b|minus))"
)
_ONE_LETTER = re.compile(r"(?i)[a-z](?![a-z])")
_DOUBLE_MINUS = re.compile(r"(?i)[abc]+--")


class Grouping(NamedTuple):
    """How a history's grades map to the ratings of a chosen scale."""

    scale: Scale
    states: Ints
    """For each grade code, its rating's index on the scale. Default follows the grades, and a last
    entry maps the code UNRATED (-1) to itself."""
    warnings: tuple[ResultWarning, ...]


@dataclass(frozen=True)
class Grades:
    """The non-default grades that a history distinguishes, best first.

    A grade's code is its index in `labels`, and default's code is `len(labels)`.
    """

    labels: tuple[str, ...]
    own: bool = False
    """Whether the grades are a bank's internal ones. Otherwise they are agency ratings, in S&P's
    spelling."""

    @property
    def default(self) -> int:
        """The code of default, which follows those of the grades."""
        return len(self.labels)

    def on(self, choice: ScaleChoice) -> Grouping:
        """Map the grades to the ratings of the chosen scale. Refuses a scale that has no single
        non-default rating for some grade."""
        with within("scale"):
            scale = self._scale(choice)
        places, warnings = scale.place(self.labels)
        default = len(scale.ratings)
        lost = [
            label
            for label, place in zip(self.labels, places, strict=True)
            if place in (None, default)
        ]
        if lost:
            raise InvalidInput(
                f"The scale {listing(scale.ratings)} has no single place for the history's "
                f"{listing(lost)}. Choose a scale, or give groups, that hold every grade.",
                field="scale",
            )
        return Grouping(scale, np.array([*places, default, UNRATED]), tuple(warnings))

    def _scale(self, choice: ScaleChoice) -> Scale:
        if isinstance(choice, str):
            return SCALES[choice]
        if choice is not None:
            return Scale.of_groups(choice)
        if self.own:
            return Scale(self.labels)
        too_coarse = None in SCALES[ScaleName.LETTERS].place(self.labels).indices
        return SCALES[ScaleName.INVESTMENT_SPECULATIVE if too_coarse else ScaleName.LETTERS]


@dataclass(frozen=True)
class Notation:
    """The user's options on how to read a file's rating labels, beyond the agencies' usual
    spellings."""

    grades: Sequence[str] = ()
    """A bank's internal grades, best first. A last one called `D` or the like means default."""
    default: Sequence[str] = ()
    """Further labels that mean default."""
    withdrawn: Sequence[str] = ()
    """Further labels that mean a withdrawn rating."""
    rating_scale: RatingScale | None = None
    """Whether the labels are agency ratings or the bank's own grades. With None this is inferred
    from the labels."""

    def own_grades(self) -> list[str]:
        """The option `grades` without the labels that mean default or withdrawal. Refuses a
        repeated grade."""
        exits = {_fold(label) for label in (*self.default, *self.withdrawn)}
        grades = [grade for grade in self.grades if _fold(grade) not in exits]
        if len({_fold(grade) for grade in grades}) < len(grades):
            raise InvalidInput(f"The option `grades` repeats a grade: {listing(grades)}.")
        while grades and parse_rating(grades[-1]) == WITHDRAWN:
            grades.pop()
        ends_in_own_d = self.rating_scale == RatingScale.OWN and _d_follows_c(grades[-4:])
        if grades and not self.default and parse_rating(grades[-1]) == DEFAULT:
            grades = grades if ends_in_own_d and _fold(grades[-1]) == "d" else grades[:-1]
            grades = grades[:-1] if grades and parse_rating(grades[-1]) == WITHDRAWN else grades
        if self.grades and not grades:
            raise InvalidInput("The option `grades` needs a grade other than default.")
        return grades

    def likely_grades(self, labels: Sequence[str]) -> list[str]:
        """A value for the option `grades` that covers all these labels: the grades in the order
        that their names suggest, and then default."""
        labels = list({_fold(label): label for label in reversed(labels)}.values())[::-1]
        defaults = [label for label in labels if self.exit_of(label) == DEFAULT]
        grades = [label for label in labels if not self.exit_of(label)]
        letter = [label for label in defaults if _fold(label) == "d"]
        if letter and self._d_is_a_grade(labels):
            grades += letter
            defaults.remove(letter[0])
        known = {_fold(grade) for grade in self.grades}
        if known.issuperset(map(_fold, grades)):
            return list(self.grades)
        return [*likely_order(grades), *defaults[:1]]

    def settled(self, labels: Sequence[str]) -> "Notation":
        """A copy of these options with `grades` inferred from the labels, if they are a bank's own
        grades and none were given. Otherwise the options are returned unchanged.

        The labels are a bank's own if `rating_scale` says so, or if they only resemble agency
        ratings, as when `C+` occurs beside `C-`.
        """
        if self.grades or self.rating_scale == RatingScale.AGENCY:
            return self
        rated = [label for label in labels if not self.exit_of(label)]
        if self.rating_scale is None:
            if not all(map(_is_agency_grade, rated)) or has_agency_letters(rated):
                return self
            if not _with_signs_kept(rated) and not self._d_is_a_grade(labels):
                return self
        return replace(self, grades=self.likely_grades(labels)) if rated else self

    def read(self, labels: Sequence[str]) -> tuple[Grades, list[int | None]]:
        """The grades that the labels name, and each label's code: a grade's index, default's code,
        UNRATED for a withdrawal, or None for a label that is no rating."""
        if own := self.settled(labels).own_grades():
            grades = Grades(tuple(own), own=True)
            names = {_fold(grade): grade for grade in own}
            spelled = [names.get(_fold(label)) for label in labels]
        else:
            rated = [label for label in labels if not self.exit_of(label)]
            names = {label: _agency_grade(label) for label in rated if _is_agency_grade(label)}
            if self.rating_scale != RatingScale.AGENCY:
                names |= _with_signs_kept(list(names))
            spelled = [names.get(label) for label in labels]
            grades = Grades(tuple(sorted(set(names.values()), key=_agency_order)))
        codes = {grade: code for code, grade in enumerate(grades.labels)}
        exits = {DEFAULT: grades.default, WITHDRAWN: UNRATED, None: None}
        return grades, [
            codes[grade] if grade else exits[self.exit_of(label)]
            for label, grade in zip(labels, spelled, strict=True)
        ]

    def exit_of(self, label: str) -> str | None:
        """DEFAULT or WITHDRAWN if the label means one of them, and otherwise None."""
        for meaning, labels in ((DEFAULT, self.default), (WITHDRAWN, self.withdrawn)):
            if _fold(label) in map(_fold, labels):
                return meaning
        parsed = parse_rating(label)
        return parsed if parsed in (DEFAULT, WITHDRAWN) else None

    def _d_is_a_grade(self, labels: Sequence[str]) -> bool:
        """Whether `D` is an ordinary grade after `C`, and not default.

        It is if the scale is declared the bank's own, if the letters go on (`D-`, `E`), or if
        another label spells out default.
        """
        if "d" in map(_fold, self.default) or not _d_follows_c(labels):
            return False
        return self.rating_scale == RatingScale.OWN or any(
            re.fullmatch(r"(in )?def(ault(s|ed)?)?|d[-+]|e[-+\d]?", _fold(label))
            for label in labels
        )


def has_agency_letters(labels: Sequence[str]) -> bool:
    """Whether any label is surely an agency rating, like `BB` or `Baa1`. Labels such as `A`, `B+`
    and `B2` could be a bank's own grades."""
    return any(notches_of(label) and not _ONE_LETTER.match(label) for label in labels)


def _fold(label: str) -> str:
    """A label in the form for comparison: lower case, single spaces, and no `.0` added by a
    spreadsheet."""
    return " ".join(label.casefold().split()).removesuffix(".0")


def _d_follows_c(labels: Sequence[str]) -> bool:
    letters = {_fold(label)[0] for label in labels if _ONE_LETTER.match(label)}
    return {"c", "d"} <= letters and "d" in map(_fold, labels)


def _is_agency_grade(label: str) -> bool:
    """Whether a label is a non-default agency rating. `A--` is not: it is a bank's step below `A-`,
    and not `A` with an empty outlook."""
    return notches_of(label) is not None and not _DOUBLE_MINUS.fullmatch(label)


def _agency_grade(label: str) -> str:
    """An agency rating in S&P's spelling: one notch, or a range such as `CCC+ to C`."""
    span = notches_of(label)
    assert span is not None
    return NOTCHES[span[0]] if len(span) == 1 else f"{NOTCHES[span[0]]} to {NOTCHES[span[-1]]}"


def _with_signs_kept(labels: Sequence[str]) -> dict[str, str]:
    """Maps labels such as `C+` and `C-` to grades that keep their sign. S&P's scale has no notches
    in CC and C, so it would merge them. Empty unless CC or C occurs with different signs.
    """
    signs: dict[str, dict[str, str]] = {"CC": {}, "C": {}}
    for label in labels:
        if (grade := _agency_grade(label)) in signs:
            signs[grade][label] = _sign_of(label)
    return {
        label: grade + sign
        for grade, found in signs.items()
        if len(set(found.values())) > 1
        for label, sign in found.items()
    }


def _sign_of(label: str) -> str:
    found = _SIGNED_C.search(label)
    return "" if not found else "+" if found[1] else "-"


def _agency_order(grade: str) -> tuple[tuple[int, ...], int]:
    return tuple(notches_of(grade) or ()), ("+", "", "-").index(_sign_of(grade))
