"""What a rating history yields to estimators and fits: counts, spells and series of ratings.

States are numbered from 0, the best of M ratings, to M, default. Times are in months, as in
`numerics.months`. A span (start, end] leaves out what happens on its first day, which settles the
starting rating, and includes what happens on its last.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.numerics.months import last_day, month_label
from app.risk.ratings.scale import Groups, ScaleName

CENSORED = -1
"""In place of a state: the spell ends without a move."""
UNRATED = -1
"""In place of a state: not rated yet, or withdrawn."""
MAX_ENTRIES = 20_000_000

ScaleChoice = ScaleName | Groups | None
"""A scale's name, or ordered groups {rating: [labels]}. None is `letters`, or a bank's grades."""


@dataclass(frozen=True)
class Selection:
    """The part of a history to use, and the scale on which to read it."""

    scale: ScaleChoice = None
    start: date | None = None
    end: date | None = None
    by_sector: bool = False
    """Whether to keep sectors apart. A history without sectors has one unnamed sector anyway."""
    sector: str | None = None
    """One sector to keep alone."""


@dataclass(frozen=True, kw_only=True)
class Observations:
    """What every view of a history knows."""

    ratings: tuple[str, ...]
    """The whole scale, best first, whether or not anybody held each rating."""
    sectors: tuple[str, ...] = ()
    """Empty where sectors are pooled."""
    rating_groups: Groups | None = None
    """The caller's own groups, for a fitted model's `rating_groups`."""
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True, kw_only=True)
class TransitionCounts(Observations):
    """Cohorts: who was where at a period's start, and where at its end."""

    counts: Floats
    """Shape (periods, sectors or 1, M, M + 1). Those withdrawn during a period are left out of it.
    Counts derived from published rates need not be whole."""
    period_months: int = 12
    labels: tuple[str, ...] = ()
    """A name for each period, such as its first day."""
    months: Ints | None = None
    """The month nearest to each period's start, in order but perhaps with gaps. None where the
    periods are only numbered."""
    withdrawn: float = 0.0
    """How many obligor-periods were left out for a withdrawal."""
    defaults_only: bool = False
    """Whether only defaults were counted. The diagonal then holds all who did not default, wherever
    they ended, and the other cells were not observed."""

    @property
    def period(self) -> float:
        """In years."""
        return self.period_months / 12

    @property
    def pooled(self) -> Floats:
        """Shape (M, M + 1): summed over periods and sectors."""
        return self.counts.sum(axis=(0, 1))

    @property
    def observable(self) -> Flags:
        """Shape (M, M + 1): the cells in which a zero means that nobody made the move."""
        size = len(self.ratings)
        origin, end = np.indices((size, size + 1))
        return (end == origin) | (end == size) | (not self.defaults_only)

    def without_empty_periods(self) -> "TransitionCounts":
        kept = np.flatnonzero(self.counts.any(axis=(1, 2, 3)))
        return replace(
            self,
            counts=self.counts[kept],
            labels=tuple(self.labels[period] for period in kept),
            months=None if self.months is None else self.months[kept],
        )

    def first_months(self) -> Ints:
        """`months`, for a caller that cannot do without a calendar."""
        if self.months is None:
            raise InvalidInput(
                "This history's periods are numbered, not dated, so they cannot be matched with "
                "a macro series. Upload it with years or dates as its periods.",
                field="history",
            )
        return self.months


@dataclass(frozen=True, kw_only=True)
class Spells(Observations):
    """Spans (start, end] in which an obligor's rating, sector and covariates stay the same.

    Each array has one entry per spell, ordered by obligor and time. All lie within `window`.
    """

    window: tuple[float, float]
    obligor: Ints
    sector: Ints
    origin: Ints
    """The state held."""
    destination: Ints
    """The state moved to at `end`, or CENSORED: a withdrawal, the window's end, or a change of
    sector or covariate, after which the next spell goes on in the same state."""
    start: Floats
    end: Floats
    previous_move: Ints
    """The move that led to `origin`, even before the window: 1 down, -1 up, 0 none since the
    obligor was first rated, or rated again after a withdrawal or default."""
    previous_move_time: Floats
    """Minus infinity where there was none."""
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Floats with NaN for unknown, or an object array of text with None."""

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def years(self) -> Floats:
        return (self.end - self.start) / 12


@dataclass(frozen=True, kw_only=True)
class RatingSeries(Observations):
    """Each obligor's state at the start of the window and at the end of every period."""

    obligors: tuple[str, ...]
    dates: tuple[date, ...]
    period_months: int
    states: Ints
    """Shape (obligors, dates): UNRATED where there is no rating. Default lasts until a new one."""
    reported: Flags
    """The same shape: whether the obligor has an event since the date before."""
    cured: Flags
    """The same shape: the states that show a default which had already ended by their date."""


class History(ABC):
    """A cleaned history of events or of counts. Faults point at a request's fields."""

    sectors: tuple[str, ...]

    @property
    @abstractmethod
    def span(self) -> tuple[date, date] | None:
        """The first and last date; None where periods are only numbered."""

    @abstractmethod
    def counts(self, selection: Selection, period_months: int | None = None) -> TransitionCounts:
        """By default a period is a year, or what a history of counts came with."""

    def spells(self, selection: Selection, covariates: Sequence[str] = ()) -> Spells:
        """`covariates` names columns of the history, or `sector`."""
        raise self.lacking("exact dates")

    def series(self, selection: Selection, period_months: int | None = None) -> RatingSeries:
        raise self.lacking("each obligor's ratings")

    @property
    def contents(self) -> str:
        """What a history without events holds, for the messages that say what it lacks."""
        return "counts per period"

    def lacking(self, what: str, field: str = "history") -> InvalidInput:
        return InvalidInput(
            f"This needs {what}, and the history holds only {self.contents}. It serves the cohort "
            "estimator and the fits `factor`, `macro_probit` and `coupled`. For the others, upload "
            "a history of events: obligor, date and rating.",
            field=field,
        )

    def overlap(self, selection: Selection, months: range) -> tuple[Selection, list[ResultWarning]]:
        """Default the window to the months in which covariates are available.

        A start or end that the caller chose stays, and fails later if a covariate lacks it.
        """
        if self.span is None:
            return selection, []
        first, last = self.span
        earliest, latest = last_day(months.start - 1), last_day(months.stop - 1)
        start = selection.start or max(first, earliest)
        end = selection.end or min(last, latest)
        covered = f"{month_label(months.start)} to {month_label(months.stop - 1)}"
        if max(start, earliest) >= min(end, latest):
            raise InvalidInput(
                f"The history ({selection.start or first} to {selection.end or last}) and its "
                f"lagged covariates ({covered}) do not overlap.",
                field="macro",
            )
        if (start, end) == (selection.start or first, selection.end or last):
            return selection, []
        cut = ResultWarning(
            WarningCode.WINDOW_CUT,
            f"The lagged covariates cover {covered}, so the history ({first} to {last}) is used "
            f"from {start} to {end}.",
        )
        return replace(selection, start=start, end=end), [cut]

    def sector_index(self, name: str) -> int:
        for spelling in (str, str.casefold):
            names = [spelling(sector) for sector in self.sectors]
            if spelling(name) in names:
                return names.index(spelling(name))
        known = f"Its sectors are {listing(self.sectors, 20)}." if self.sectors else "It has none."
        raise InvalidInput(f"The history has no sector {name!r}. {known}", field="sector")


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse a table of counts or states before it is allocated."""
    if prod(shape) > MAX_ENTRIES:
        raise InvalidInput(
            f"This needs a table of {' × '.join(map(str, shape))} entries, and the limit is "
            f"{MAX_ENTRIES:,}. Use fewer periods, sectors or ratings."
        )
