"""Which of a model's ratings each of a portfolio's labels stands for, and how sure that is."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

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

Basis = Literal["map", "name", "notation", "national"]


@dataclass(frozen=True)
class LabelPlace:
    label: str
    taken_as: str
    """What was looked up on the scale: the label, its value in the map, or its letters."""
    index: int | None
    """Among the scale's ratings, with default after them. None where it has no place."""
    basis: Basis
    """`map`: the request said so. `name`: the label can mean nothing else. `notation`: it was read
    as an agency's global rating. `national`: it is a national rating, read as a global one."""
    key: str | None = None
    """The key of the map that covers it."""

    @property
    def is_unrated(self) -> bool:
        """Whether it says that there is no rating, and the map does not supply one."""
        is_mapped_on_scale = self.basis == "map" and self.index is not None
        return not is_mapped_on_scale and parse_rating(self.taken_as) == WITHDRAWN


def place_labels(
    labels: Sequence[str],
    scale: Scale,
    rating_map: Mapping[str, str],
    rating_scale: RatingScale | None,
) -> list[LabelPlace]:
    """`rating_scale` is what the portfolio's owner has said about its labels, if anything."""
    among_national = any(map(national_grade, labels))
    keys = _MapKeys(rating_map)
    own_grades = _own_grades(scale)
    readings: list[tuple[str, Basis, str | None]] = []
    for label in labels:
        letters = national_grade(label, among_national) if among_national else None
        if (key := keys.covering(label, letters)) is not None:
            readings.append((rating_map[key], "map", key))
        elif fold_label(label) in own_grades or _is_plain_word(label):
            readings.append((label, "name", None))
        elif letters and rating_scale == "agency":
            readings.append((letters, "national", None))
        else:
            readings.append((label, "notation", None))
    indices = scale.place(taken_as for taken_as, _, _ in readings).indices
    return [
        LabelPlace(
            label,
            taken_as,
            None if basis == "notation" and rating_scale == "own" else index,
            basis,
            key,
        )
        for label, (taken_as, basis, key), index in zip(labels, readings, indices, strict=True)
    ]


def default_label(scale: Scale) -> str:
    """What a map calls default: `D`, unless that is one of the scale's own grades."""
    return DEFAULT if scale.place([DEFAULT]).indices == [len(scale.ratings)] else "default"


class _MapKeys:
    """The keys of a `rating_map`, found also under other spellings."""

    def __init__(self, keys: Collection[str]) -> None:
        self._exact = keys
        self._folded: dict[str, list[str]] = {}
        for key in keys:
            self._folded.setdefault(fold_label(key), []).append(key)

    def covering(self, label: str, national_letters: str | None) -> str | None:
        """The label's own key. For a national rating, else its notch's, or else its class's."""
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
    """The names and group members of a scale that is not an agency's, folded."""
    groups = scale.groups or {}
    members = [member for name in scale.ratings for member in groups.get(name, [name])]
    if is_agency_scale([member for member in members if parse_rating(member) != WITHDRAWN]):
        return set()
    return set(map(fold_label, [*scale.ratings, *members]))


def _is_plain_word(label: str) -> bool:
    """`Defaulted` and `NR` mean the same on every scale, unlike `D`."""
    meaning = parse_rating(label)
    return meaning == WITHDRAWN or (meaning == DEFAULT and "def" in label.lower())
