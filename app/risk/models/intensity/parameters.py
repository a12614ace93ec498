"""An intensity model's parameters."""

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
    name: str
    transitions: Flags
    coefficients: Floats
    """One for each of the model's terms, per unit of the covariate."""


@dataclass(frozen=True)
class FrailtyRecord:
    """All that a history says about γ: by calendar year, the events seen and those due at γ = 1."""

    first_year: int
    events: tuple[float, ...]
    expected: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class FrailtyGroup:
    name: str
    transitions: Flags
    alpha: float
    record: FrailtyRecord | None = None

    @property
    def innovation(self) -> FrailtyMarginal:
        """The law of a year's multiplier."""
        return _filtered((), (), 1, self.alpha)

    def law_in(self, year: int, *, including_own_year: bool) -> FrailtyMarginal:
        """γ in a calendar year, given the record of earlier years, and its own if `including_own_year`."""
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
    ratings: tuple[str, ...]
    baseline: Floats
    """Shape (M, M + 1), zero on the diagonal: yearly intensities at γ = 1 and the centres."""
    sectors: tuple[str, ...] = ()
    period: float = 1.0
    terms: Terms = field(default_factory=Terms)
    centres: Floats = field(default_factory=lambda: np.zeros(0))
    """What is subtracted from each term."""
    coefficient_groups: tuple[CoefficientGroup, ...] = ()
    frailty_groups: tuple[FrailtyGroup, ...] = ()
    macro: MacroDriver | None = None
    recent_moves: Floats | None = None
    """Shape (M, 2): each rating's usual shares of obligors that are up and down."""
    end_month: int | None = None
    """The first month after the fitted window; None for a model without a calendar."""


@lru_cache(maxsize=256)
def _filtered(
    events: tuple[float, ...], expected: tuple[float, ...], years: int, alpha: float
) -> FrailtyMarginal:
    """Years beyond the record have no events and expect none, which carries γ forward."""
    padded = np.pad(np.array([events, expected], dtype=float), ((0, 0), (0, years - len(events))))
    return FrailtyPosterior(padded[0], padded[1], alpha).marginal(-1)
