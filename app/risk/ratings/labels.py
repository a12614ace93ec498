"""Matching a portfolio's rating labels to a model's ratings, and recording the basis of each
match."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from app.core.choices import Choice
from app.risk.ratings.local_scales import national_grade
from app.risk.ratings.scale import (
    DEFAULT,
    WITHDRAWN,
    RatingScale,
    Scale,
    fold_label,
    is_agency_scale,
    parse_rating,
)


class Basis(Choice):
    """The grounds on which a portfolio's rating label was matched to a model's rating."""

    MAP = "map"
    """The request's `rating_map` covers the label."""
    NAME = "name"
    """The label is one of the scale's own grades, or a word such as `Defaulted` or `NR`."""
    NOTATION = "notation"
    """The label was read as an agency's global rating."""
    NATIONAL = "national"
    """The label is a national-scale rating, read as the global one with the same letters."""


@dataclass(frozen=True)
class LabelPlace:
    """Where one of a portfolio's rating labels falls on a model's scale, and on what basis."""

    label: str
    taken_as: str
    """The text that was looked up on the scale: the label itself, its value in the `rating_map`, or
    the letters of a national rating."""
    index: int | None
    """The index of the matching rating, with default after the ratings. None if nothing matches."""
    basis: Basis
    """Why the label was read as `taken_as`, which tells how far the match can be trusted."""
    key: str | None = None
    """The key of the request's `rating_map` that matched the label, if any did."""

    @property
    def is_unrated(self) -> bool:
        """Whether the label means "not rated", and the `rating_map` does not give it a rating."""
        is_mapped_on_scale = self.basis == Basis.MAP and self.index is not None
        return not is_mapped_on_scale and parse_rating(self.taken_as) == WITHDRAWN


def place_labels(
    labels: Sequence[str],
    scale: Scale,
    rating_map: Mapping[str, str],
    rating_scale: RatingScale | None,
) -> list[LabelPlace]:
    """Find each of a portfolio's rating labels on a model's scale. An entry of `rating_map` comes
    first.

    `rating_scale` says whether the labels are agency ratings or the bank's own grades, if the user
    declared that. Own grades are never read as agency notation.
    """
    among_national = any(map(national_grade, labels))
    keys = _MapKeys(rating_map)
    own_grades = _own_grades(scale)
    readings: list[tuple[str, Basis, str | None]] = []
    for label in labels:
        letters = national_grade(label, among_national) if among_national else None
        if (key := keys.covering(label, letters)) is not None:
            readings.append((rating_map[key], Basis.MAP, key))
        elif fold_label(label) in own_grades or _is_plain_word(label):
            readings.append((label, Basis.NAME, None))
        elif letters and rating_scale == RatingScale.AGENCY:
            readings.append((letters, Basis.NATIONAL, None))
        else:
            readings.append((label, Basis.NOTATION, None))
    indices = scale.place(taken_as for taken_as, _, _ in readings).indices
    return [
        LabelPlace(
            label,
            taken_as,
            None if basis == Basis.NOTATION and rating_scale == RatingScale.OWN else index,
            basis,
            key,
        )
        for label, (taken_as, basis, key), index in zip(labels, readings, indices, strict=True)
    ]


def default_label(scale: Scale) -> str:
    """The value that means default in a `rating_map`: `D`, or `default` if the scale has a grade
    `D`."""
    return DEFAULT if scale.place([DEFAULT]).indices == [len(scale.ratings)] else "default"


class _MapKeys:
    """Looks up a label among the keys of the user's `rating_map` (portfolio label to model rating),
    ignoring case and spacing if there is no exact match.
    """

    def __init__(self, keys: Collection[str]) -> None:
        self._exact = keys
        self._folded: dict[str, list[str]] = {}
        for key in keys:
            self._folded.setdefault(fold_label(key), []).append(key)

    def covering(self, label: str, national_letters: str | None) -> str | None:
        """The map's key for a label, or None. A national rating such as `CRISIL AA-` falls back on
        the key `AA-`, and then on `AA`."""
        spellings = [label]
        if national_letters:
            spellings += [national_letters, national_letters.rstrip("+-")]
        for spelling in spellings:
            if spelling in self._exact:
                return spelling
            if len(alike := self._folded.get(fold_label(spelling), [])) == 1:
                return alike[0]
        return None


def _own_grades(scale: Scale) -> set[str]:
    """All the labels of a bank's own scale, normalised for comparison (lower case, single spaces):
    its ratings, and the labels grouped under them. Empty for an agency's scale.
    """
    groups = scale.groups or {}
    members = [member for name in scale.ratings for member in groups.get(name, [name])]
    if is_agency_scale([member for member in members if parse_rating(member) != WITHDRAWN]):
        return set()
    return set(map(fold_label, [*scale.ratings, *members]))


def _is_plain_word(label: str) -> bool:
    """Whether a label means default or "not rated" on every scale, as `Defaulted` and `NR` do. `D`
    does not, since it may be a bank's grade."""
    meaning = parse_rating(label)
    return meaning == WITHDRAWN or (meaning == DEFAULT and "def" in label.lower())
