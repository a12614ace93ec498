"""The rules that give positions a model's ratings and sectors, and what they assume or refuse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import auto

import numpy as np
import polars as pl

from app.core.choices import Choice
from app.core.problems import MAX_FAULTS, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Ints
from app.risk.portfolio.positions import POSITION_KEY, Portfolio
from app.risk.ratings.scale import Scale

Pairs = tuple[tuple[str, str], ...]
"""A mapping as (key, value) pairs, which can be hashed."""

MAX_LABELS_ASKED = 100


class PdSource(Choice):
    """Whether the rating or the position's own PD is used, for a position that has both."""

    RATING = auto()
    POSITION = auto()


class FallbackKind(Choice):
    """The kind of assumption, mapping or choice that was applied to some positions.

    docs/losses.md explains each.
    """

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
    EXCHANGE_RATES = auto()
    CURRENCY = auto()
    CCF = auto()
    REPAYMENT = auto()
    BULLET_WITHOUT_MATURITY = auto()
    PAST_MATURITY = auto()


@dataclass(frozen=True)
class CellMapping:
    """All that decides which of a model's cells each position falls into.

    A cell is a group of obligors that share their probabilities. The first fields describe the
    model, and the last four are the request's options of the same names. It is hashable, so that it
    can be part of a cache key.
    """

    ratings: tuple[str, ...]
    sectors: tuple[str, ...] = ()
    obligor_covariates: tuple[str, ...] = ()
    takes_own_pd: bool = False
    takes_own_correlation: bool = False
    factors: tuple[str, ...] = ()
    factor_tags: tuple[tuple[str, float], ...] = ()
    has_default: bool = True
    rating_groups: tuple[tuple[str, tuple[str, ...]], ...] = ()
    rating_map: Pairs = ()
    sector_map: Pairs = ()
    pd_source: PdSource = PdSource.RATING
    unrated: str | None = None
    """The rating to assume for positions that have none, or `exclude` to leave them out."""

    @property
    def scale(self) -> Scale:
        return Scale(self.ratings, dict(self.rating_groups) or None)


@dataclass(frozen=True, eq=False)
class Fallback:
    """An assumption, mapping or choice that was applied to some of a portfolio's positions."""

    kind: FallbackKind
    positions: Flags
    """For each position of the portfolio, whether the assumption was applied to it."""
    value: float | str | Mapping[str, str] | None = None
    """What was assumed: a number, a name such as a rating, or what each of the user's labels
    became.
    """


@dataclass(frozen=True, eq=False)
class Assignment:
    """Each position's index among a model's ratings or sectors, and what was assumed for it."""

    index: Ints
    fallbacks: Sequence[Fallback] = ()
    warnings: Sequence[ResultWarning] = ()


def encode(column: pl.Series) -> tuple[Ints, list[str]]:
    """Number a text column's distinct labels: each row's number, and the labels in that order.

    A missing value gets the number after the last label's.
    """
    labels = column.drop_nulls().unique(maintain_order=True)
    codes = column.cast(pl.Enum(labels)).to_physical().cast(pl.Int64).fill_null(len(labels))
    return codes.to_numpy(), labels.to_list()


def unused_key_warnings(field: str, unused: Sequence[str]) -> list[ResultWarning]:
    """Warn of keys in `rating_map` or `sector_map` that match no position, as a typo would."""
    detail = f"No position's {field} is spelt {listing(unused)}, as in `{field}_map`."
    return [ResultWarning(WarningCode.MAP_KEY_UNUSED, detail)] if unused else []


def unmapped_labels(
    portfolio: Portfolio,
    field: str,
    codes: Ints,
    complaints: Mapping[int, tuple[str, str]],
    choices: Sequence[str],
    detail: str,
) -> InvalidInput:
    """The error that asks the user to map ratings or sectors that the model does not know.

    `codes` has the number of each position's label. `complaints` maps an unknown label's number to
    the label and a message. Each message points at the first position that has the label.
    """
    faults = [
        replace(
            portfolio.fault(int((codes == code).argmax()), field, complaint),
            option=f"{field}_map",
            choices=tuple(choices),
            value=label,
        )
        for code, (label, complaint) in list(complaints.items())[:MAX_LABELS_ASKED]
    ]
    return InvalidInput(detail, faults=faults)


def refuse_positions(portfolio: Portfolio, positions: Ints, field: str, problem: str) -> None:
    """Raise InvalidInput about one field of the positions with these indices, if there are any."""
    if len(positions):
        faults = [portfolio.fault(position, field, problem) for position in positions[:MAX_FAULTS]]
        raise InvalidInput(f"{problem} Positions affected: {len(positions):,}.", faults=faults)


def refuse_by_name(portfolio: Portfolio, positions: Ints, field: str, problem: str) -> None:
    """As `refuse_positions`, and the message gives the first positions' ids or row numbers."""
    if len(positions):
        faults = [portfolio.fault(position, field, problem) for position in positions[:MAX_FAULTS]]
        names = portfolio.positions[positions[:5]].select(POSITION_KEY).to_series()
        more = f" and {len(positions) - len(names):,} more" * (len(positions) > len(names))
        raise InvalidInput(
            f"{problem} This concerns the position{'s' * (len(names) > 1)} {listing(names)}{more}.",
            faults=faults,
        )


def labels_in_use(codes: Ints, among: Flags) -> list[int]:
    """The distinct label numbers, in increasing order, of the positions that `among` marks."""
    found: list[int] = np.flatnonzero(np.bincount(codes[among])).tolist()
    return found
