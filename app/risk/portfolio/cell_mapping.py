"""What placing positions on a model's ratings and sectors takes, assumes and refuses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import auto

import numpy as np
import polars as pl

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Ints
from app.risk.portfolio.positions import Portfolio
from app.risk.ratings.scale import Scale

Pairs = tuple[tuple[str, str], ...]

MAX_FAULTS = 20
MAX_LABELS_ASKED = 100


class PdSource(Choice):
    """Which of the two decides for a position that has both a rating and a PD of its own."""

    RATING = auto()
    POSITION = auto()


class FallbackKind(Choice):
    """What stood in for something that positions do not say. docs/losses.md explains each."""

    LGD = auto()
    UNRATED = auto()
    RATING_MAP = auto()
    RATINGS_MERGED = auto()
    RATINGS_BY_LETTER = auto()
    RATING_OVER_PD = auto()
    RATING_FOR_MISSING_PD = auto()
    OWN_PD = auto()
    SECTOR_MAP = auto()
    LIFETIME = auto()
    LIFETIME_CUT = auto()


@dataclass(frozen=True)
class CellMapping:
    """All that decides a position's cell. It is hashable, so that placed books can be kept."""

    ratings: tuple[str, ...]
    sectors: tuple[str, ...] = ()
    obligor_covariates: tuple[str, ...] = ()
    takes_own_pd: bool = False
    has_default: bool = True
    rating_groups: tuple[tuple[str, tuple[str, ...]], ...] = ()
    rating_map: Pairs = ()
    sector_map: Pairs = ()
    pd_source: PdSource = PdSource.RATING
    unrated: str | None = None
    """A rating for the positions that have none, or `exclude`."""

    @property
    def scale(self) -> Scale:
        return Scale(self.ratings, dict(self.rating_groups) or None)


@dataclass(frozen=True, eq=False)
class Fallback:
    """Something that stood in for what some positions do not say themselves."""

    kind: FallbackKind
    positions: Flags
    """Marks them among all of the portfolio's."""
    value: float | str | Mapping[str, str] | None = None
    """What was assumed: a number, a rating, or what each label was taken for."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """Each position's index among a model's ratings or sectors, and what that rests on."""

    index: Ints
    fallbacks: Sequence[Fallback] = ()
    warnings: Sequence[ResultWarning] = ()


def encode(column: pl.Series) -> tuple[Ints, list[str]]:
    """Each value's index among the distinct labels; a missing one comes after them all."""
    labels = column.drop_nulls().unique(maintain_order=True)
    codes = column.cast(pl.Enum(labels)).to_physical().cast(pl.Int64).fill_null(len(labels))
    return codes.to_numpy(), labels.to_list()


def unused_key_warnings(field: str, unused: Sequence[str]) -> list[ResultWarning]:
    """A misspelt key leaves its positions where they were."""
    detail = f"No position's {field} is spelt {listing(unused)}, as in `{field}_map`."
    return [ResultWarning(WarningCode.MAP_KEY_UNUSED, detail)] if unused else []


def unmapped_labels(
    portfolio: Portfolio,
    field: str,
    codes: Ints,
    questions: Mapping[int, tuple[str, str]],
    choices: Sequence[str],
    detail: str,
) -> InvalidInput:
    """Ask for labels' places in the field's map, each at the label's first position.

    `questions` has each label and its complaint, under the label's number in `codes`.
    """
    faults = [
        replace(
            portfolio.fault(int((codes == code).argmax()), field, complaint),
            option=f"{field}_map",
            choices=tuple(choices),
            value=label,
        )
        for code, (label, complaint) in list(questions.items())[:MAX_LABELS_ASKED]
    ]
    return InvalidInput(detail, faults=faults)


def refuse_positions(portfolio: Portfolio, positions: Ints, field: str, problem: str) -> None:
    if len(positions):
        faults = [portfolio.fault(position, field, problem) for position in positions[:MAX_FAULTS]]
        raise InvalidInput(f"{problem} Positions affected: {len(positions):,}.", faults=faults)


def labels_in_use(codes: Ints, among: Flags) -> list[int]:
    """The codes that the marked positions bear, in order."""
    found: list[int] = np.flatnonzero(np.bincount(codes[among])).tolist()
    return found
