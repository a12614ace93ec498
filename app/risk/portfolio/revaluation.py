"""What positions lose when their rating changes, for a migration loss.

Each position is marked to market in every rating, as in Gupton, Finger and Bhatia (1997),
"CreditMetrics: technical document".
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.portfolio.cell_mapping import encode, refuse_positions
from app.risk.portfolio.obligors import Obligors
from app.risk.portfolio.positions import Portfolio
from app.risk.ratings.scale import place_on_scale

ByRating = Sequence[float] | Mapping[str, float]
"""A number for each rating: in the order of the model's scale, or under any usual spelling."""


@dataclass(frozen=True)
class RatingPrices:
    """A request's way to value positions in each rating. A position's own values come first."""

    ratings: tuple[str, ...]
    """The model's ratings, best first, without default."""
    values: tuple[float, ...] | None = None
    """The value of a unit of exposure in each rating."""
    spreads: tuple[float, ...] | None = None
    """Each rating's credit spread. A unit of exposure is worth 1 today, and in another rating
    exp(−the duration that is left × the rise in spread).
    """


@dataclass(frozen=True)
class Revaluation:
    """The value of a unit of each position in each rating, in the order of `Obligors.position`."""

    prices: RatingPrices
    rating: Ints
    """The index of each position's rating today."""
    values: Floats
    """The distinct sets of values by rating, of shape (sets, ratings). The last set is the
    request's, and is all ones if the request gives spreads.
    """
    value_set: Ints
    """Each position's row in `values`."""
    duration: Floats
    """Today's spread duration of the positions that are valued by spreads, and 0 for the others."""
    maturity: Floats
    """In years, and infinite where there is none."""

    @classmethod
    def of(cls, portfolio: Portfolio, obligors: Obligors, prices: RatingPrices) -> Self:
        """Raises InvalidInput about the positions that cannot be valued."""
        position, size = obligors.position, len(prices.ratings)

        def refuse(broken: Flags, field: str, problem: str) -> None:
            refuse_positions(portfolio, np.sort(position[broken]), field, problem)

        rating = obligors.cells.rating[obligors.cell[obligors.obligor]]
        refuse(rating < 0, "rating", "A migration loss needs ratings, not PDs.")
        value_set, texts = np.zeros(len(position), np.int64), list[str]()
        if portfolio.has("rating_values"):
            value_set, texts = encode(portfolio.positions["rating_values"].gather(position))
        own = [in_scale_order(json.loads(text), prices.ratings, size) for text in texts]
        values = np.array([*(each or [np.nan] * size for each in own), prices.values or [1] * size])
        refuse(np.isnan(values[value_set, 0]), "rating_values", one_for_each(prices.ratings))

        by_request, duration = value_set == len(own), np.zeros(len(position))
        if prices.spreads:
            duration = np.where(by_request, portfolio.column("duration", position), 0)
            refuse(np.isnan(duration), "duration", "`spreads` needs each position's `duration`.")
        elif not prices.values:
            problem = "A position without `rating_values` needs the request's, or its `spreads`."
            refuse(by_request, "rating_values", problem)
        maturity = portfolio.column("maturity", position, np.inf)
        return cls(prices, rating, values.astype(float), value_set, duration, maturity)

    @property
    def today(self) -> Floats:
        """The value of a unit of each position in its present rating."""
        return self.values[self.value_set, self.rating]

    def falls(self, horizon: float, destination: int) -> Floats:
        """What a unit of each position loses if it has the rating `destination` at the horizon.

        A duration runs off evenly until maturity.
        """
        falls = self.today - self.values[self.value_set, destination]
        if spreads := self.prices.spreads:
            left = self.duration * np.maximum(1 - horizon / self.maturity, 0)
            falls -= np.expm1(left * (np.take(spreads, self.rating) - spreads[destination]))
        return falls

    def warnings(self, horizon: float, in_default: Floats, lasting: Ints) -> list[ResultWarning]:
        """Warn of values that look like wrong units, or that contradict the LGDs.

        `in_default` is what a unit of each position loses in default. `lasting` lists the positions
        that are still there at the horizon.
        """
        warnings = []
        if self.values[np.unique(self.value_set)].max(initial=0) > 2:
            detail = (
                "`rating_values` are per unit of exposure, which in default is worth 1 − LGD."
                " Values above 2 look like prices per 100: divide them by 100."
            )
            warnings.append(ResultWarning(WarningCode.RATING_VALUES_LARGE, detail))
        if max(self.prices.spreads or [0]) > 0.5:
            detail = (
                "`spreads` are fractions, so 150 basis points are 0.015. These pass 50% a year."
            )
            warnings.append(ResultWarning(WarningCode.SPREADS_LARGE, detail))
        has_wrong_units = bool(warnings)
        if gaining := int((in_default < -1e-9).sum()):
            detail = (
                f"{gaining:,} positions gain by defaulting, since 1 − LGD is above the value of"
                " their rating. Check `rating_values` against the LGDs."
            )
            warnings.append(ResultWarning(WarningCode.DEFAULT_IS_GAIN, detail))
        worse = np.zeros(len(in_default), bool)
        for destination in range(len(self.prices.ratings)):
            is_costlier = self.falls(horizon, destination) > in_default + 1e-9
            worse |= is_costlier & (self.rating < destination)
        costlier = int((worse & (in_default >= -1e-9))[lasting].sum())
        if costlier and not has_wrong_units:
            detail = (
                f"{costlier:,} positions lose more by a downgrade than by default. Check their"
                " LGDs against the values, or the spreads and durations."
            )
            warnings.append(ResultWarning(WarningCode.DOWNGRADE_EXCEEDS_DEFAULT, detail))
        return warnings


def in_scale_order(
    given: ByRating,
    ratings: Sequence[str],
    size: int,
    groups: Mapping[str, Sequence[str]] | None = None,
) -> tuple[float, ...] | None:
    """Put numbers given by rating, as a list or by label, into the order of the model's scale.

    The scale is `ratings`, best first, and then default. Returns the numbers for its first `size`
    grades, or None unless each of those has exactly one.
    """
    places: Sequence[int | None] = range(len(given))
    if isinstance(given, Mapping):
        covered = tuple((name, tuple(labels)) for name, labels in (groups or {}).items())
        places, given = _places(tuple(given), tuple(ratings), covered), list(given.values())
    if len(places) != size or set(places) != set(range(size)):
        return None
    return tuple(given[places.index(grade)] for grade in range(size))


def one_for_each(ratings: Sequence[str]) -> str:
    """The complaint about numbers by rating that do not fit the model's scale."""
    return (
        f"Give exactly one for each of the model's ratings, {listing(ratings, 40)}, and"
        " none for default, where a unit is worth 1 − LGD."
    )


@lru_cache(maxsize=32)
def _places(
    labels: tuple[str, ...],
    ratings: tuple[str, ...],
    groups: tuple[tuple[str, tuple[str, ...]], ...],
) -> Sequence[int | None]:
    """Each label's index on the scale. It is cached, as all positions tend to use the same."""
    return place_on_scale(labels, ratings, dict(groups) or None).indices
