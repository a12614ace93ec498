"""The grades that a history distinguishes, and their place on the scale that a caller chooses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.problems import InvalidInput, Notice, listing, located_at
from app.risk.arrays import Ints
from app.risk.history import UNRATED, ScaleChoice
from app.risk.ratings import (
    DEFAULT,
    NOTCHES,
    SCALES,
    WITHDRAWN,
    Scale,
    notches_of,
    parse_rating,
)


class Grouping(NamedTuple):
    scale: Scale
    states: Ints
    """The state of each grade code. Its last entry serves the code UNRATED."""
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class Grades:
    """Grades, best first. A grade's code is its index; default's is their number."""

    labels: tuple[str, ...]
    own: bool = False
    """Whether they are a bank's own, and not agency ratings in S&P's spelling."""

    @property
    def default(self) -> int:
        return len(self.labels)

    def on(self, choice: ScaleChoice) -> Grouping:
        with located_at("/scale"):
            scale = self._scale(choice)
        places, notices = scale.place(self.labels)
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
                pointer="/scale",
            )
        return Grouping(scale, np.array([*places, default, UNRATED]), tuple(notices))

    def _scale(self, choice: ScaleChoice) -> Scale:
        if isinstance(choice, str):
            return SCALES[choice]
        if choice is not None:
            return Scale.of_groups(choice)
        if self.own:
            return Scale(self.labels)
        too_coarse = None in SCALES["letters"].place(self.labels).indices
        return SCALES["investment_speculative" if too_coarse else "letters"]


@dataclass(frozen=True)
class Notation:
    """How a file spells its ratings, beyond what the agencies do."""

    grades: Sequence[str] = ()
    """A bank's own grades, best first. A last one called D or the like is default."""
    default: Sequence[str] = ()
    withdrawn: Sequence[str] = ()

    def own_grades(self) -> list[str]:
        exits = {_fold(label) for label in (*self.default, *self.withdrawn)}
        grades = [grade for grade in self.grades if _fold(grade) not in exits]
        if len({_fold(grade) for grade in grades}) < len(grades):
            raise InvalidInput(f"The option `grades` repeats a grade: {listing(grades)}.")
        while grades and parse_rating(grades[-1]) == WITHDRAWN:
            grades.pop()
        if grades and not self.default and parse_rating(grades[-1]) == DEFAULT:
            grades.pop()
        if self.grades and not grades:
            raise InvalidInput("The option `grades` needs a grade other than default.")
        return grades

    def read(self, labels: Sequence[str]) -> tuple[Grades, list[int | None]]:
        """The grades among some labels, and each label's code: None where it is no rating."""
        own = self.own_grades()
        if own:
            grades = Grades(tuple(own), own=True)
            names = {_fold(grade): grade for grade in own}
            spelled = [names.get(_fold(label)) for label in labels]
        else:
            spelled = [None if self._exit(label) else _agency_grade(label) for label in labels]
            grades = Grades(tuple(sorted(set(filter(None, spelled)), key=_agency_order)))
        codes = {grade: code for code, grade in enumerate(grades.labels)}
        exits = {DEFAULT: grades.default, WITHDRAWN: UNRATED, None: None}
        return grades, [
            codes[grade] if grade else exits[self._exit(label)]
            for label, grade in zip(labels, spelled, strict=True)
        ]

    def _exit(self, label: str) -> str | None:
        for meaning, labels in ((DEFAULT, self.default), (WITHDRAWN, self.withdrawn)):
            if _fold(label) in map(_fold, labels):
                return meaning
        parsed = parse_rating(label)
        return parsed if parsed in (DEFAULT, WITHDRAWN) else None


def _fold(label: str) -> str:
    """Case and spacing do not matter, nor the `.0` that a spreadsheet adds to a grade."""
    return " ".join(label.casefold().split()).removesuffix(".0")


def _agency_grade(label: str) -> str | None:
    span = notches_of(label)
    if span is None:
        return None
    return NOTCHES[span[0]] if len(span) == 1 else f"{NOTCHES[span[0]]} to {NOTCHES[span[-1]]}"


def _agency_order(grade: str) -> tuple[int, ...]:
    return tuple(notches_of(grade) or ())
