"""The intensity model's parameters: baseline intensities, coefficients and frailty groups."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from app.core.problems import InvalidInput
from app.risk.models.intensity.frailty import MAX_YEARS, FrailtyMarginal, FrailtyPosterior
from app.risk.models.intensity.terms import Terms
from app.risk.numerics.arrays import Flags, Floats
from app.risk.scenarios.macro_paths import MacroDriver


@dataclass(frozen=True, eq=False)
class CoefficientGroup:
    """A set of rating transitions on whose intensities the covariates act alike."""

    name: str
    transitions: Flags
    """Which transitions are in the group: a mask of shape (ratings, ratings + 1), default last."""
    coefficients: Floats
    """The change in log intensity per unit of each covariate, in the order of `Terms.labels`."""


@dataclass(frozen=True)
class FrailtyRecord:
    """A frailty group's observed and expected transitions in each calendar year from `first_year`.

    These counts are all that a rating history says about the group's unobserved frailty γ.
    """

    first_year: int
    events: tuple[float, ...]
    expected: tuple[float, ...]
    """The number of transitions expected in each year at a frailty of 1."""


@dataclass(frozen=True, eq=False)
class FrailtyGroup:
    """A set of rating transitions whose intensities share one unobserved multiplier, the frailty
    γ."""

    name: str
    transitions: Flags
    """Which transitions are in the group: a mask of shape (ratings, ratings + 1), default last."""
    alpha: float
    """Each year the frailty is multiplied by a gamma variable of mean 1 and variance 1 / alpha."""
    record: FrailtyRecord | None = None

    @property
    def innovation(self) -> FrailtyMarginal:
        """The distribution of the gamma variable by which the frailty is multiplied each year."""
        return _filtered((), (), 1, self.alpha)

    def law_in(self, year: int, *, including_own_year: bool) -> FrailtyMarginal:
        """The frailty's distribution in a calendar year, given the transitions recorded in earlier
        years and, if `including_own_year`, in that year too.

        Without a record, or before it starts, the frailty is taken to have been 1 the year before.
        """
        if self.record is None or year < self.record.first_year:
            return self.innovation
        years = year - self.record.first_year + 1
        if years > 2 * MAX_YEARS:
            raise InvalidInput(
                f"Frailty cannot be carried from {self.record.first_year} as far as {year}.",
                field="as_of",
            )
        seen = slice(years if including_own_year else years - 1)
        return _filtered(self.record.events[seen], self.record.expected[seen], years, self.alpha)


@dataclass(frozen=True, eq=False, kw_only=True)
class IntensityParameters:
    """The checked parameters of an intensity model with M non-default ratings."""

    ratings: tuple[str, ...]
    baseline: Floats
    """Transition intensities per year, with a frailty of 1 and the covariates at `centres`. Shape
    (M, M + 1) with default last, and zero on the diagonal."""
    sectors: tuple[str, ...] = ()
    period: float = 1.0
    terms: Terms = field(default_factory=Terms)
    centres: Floats = field(default_factory=lambda: np.zeros(0))
    """The value subtracted from each covariate in `terms` before its coefficient applies."""
    coefficient_groups: tuple[CoefficientGroup, ...] = ()
    frailty_groups: tuple[FrailtyGroup, ...] = ()
    macro: MacroDriver | None = None
    recent_moves: Floats | None = None
    """For each rating, the usual fractions of obligors that were upgraded and downgraded within the
    last twelve months, shape (M, 2). They stand in for an obligor's unknown last move."""
    end_month: int | None = None
    """The first month after the fitted window, as 12 × year + month − 1; None if undated."""


@lru_cache(maxsize=256)
def _filtered(
    events: tuple[float, ...], expected: tuple[float, ...], years: int, alpha: float
) -> FrailtyMarginal:
    """The frailty's distribution in the last of `years` years, given the yearly counts so far.

    Years beyond the counts get no events and expect none, which carries the frailty forward.
    """
    padded = np.pad(np.array([events, expected], dtype=float), ((0, 0), (0, years - len(events))))
    return FrailtyPosterior(padded[0], padded[1], alpha).marginal(-1)
