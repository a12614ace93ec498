"""The views of a rating history that estimators and fits use: counts, spells and rating series.

A *state* is a rating's index, from 0 for the best, with default after the last rating. Times are in
months, as in `numerics.months`. A span (start, end] leaves out the events of its first day, which
set the starting rating, and includes those of its last.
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
"""A spell's destination where it ends without a move to another rating or to default."""
UNRATED = -1
"""The code, in place of a rating's index, of an obligor that is not rated yet or was withdrawn."""
MAX_ENTRIES = 20_000_000
"""The limit on the entries of one array that is built from a history, which bounds its memory."""

ScaleChoice = ScaleName | Groups | None
"""The scale on which to read a history: a built-in one's name, or ordered groups {rating:
[labels]}. None keeps a bank's own grades, and reads agency ratings as `letters` where they are fine
enough."""


@dataclass(frozen=True)
class Selection:
    """The part of a history to use, and the scale on which to read it."""

    scale: ScaleChoice = None
    start: date | None = None
    end: date | None = None
    by_sector: bool = False
    """Whether to keep sectors apart. A history without sectors has one unnamed sector anyway."""
    sector: str | None = None
    """The name of the only sector to use, or None for all."""


@dataclass(frozen=True, kw_only=True)
class Observations:
    """The fields shared by every view of a rating history: its ratings, its sectors, and
    warnings."""

    ratings: tuple[str, ...]
    """The whole scale, best first, whether or not anybody held each rating."""
    sectors: tuple[str, ...] = ()
    """The sectors' names. Empty where the history has none, or they are pooled."""
    rating_groups: Groups | None = None
    """The labels that each rating stands for, if the user defined the scale. A fitted model keeps
    them."""
    warnings: tuple[ResultWarning, ...] = ()


@dataclass(frozen=True, kw_only=True)
class TransitionCounts(Observations):
    """Cohort counts: for each period, the obligors by rating at its start and by state at its
    end."""

    counts: Floats
    """The obligors by period, sector, starting rating and end state, default last: shape (periods,
    sectors or 1, ratings, ratings + 1). Those withdrawn during a period are left out of it. Counts
    derived from published rates need not be whole."""
    period_months: int = 12
    labels: tuple[str, ...] = ()
    """A name for each period, such as its first day."""
    months: Ints | None = None
    """For each period, the number (12 × year + month − 1) of the month that begins nearest to its
    start. They rise, perhaps with gaps. None where the periods have no dates."""
    withdrawn: float = 0.0
    """How many obligor-periods were left out for a withdrawal."""
    defaults_only: bool = False
    """Whether only defaults were counted. The diagonal then holds all who did not default, wherever
    they ended, and moves between ratings were not observed."""

    @property
    def period(self) -> float:
        """The length of one period, in years."""
        return self.period_months / 12

    @property
    def pooled(self) -> Floats:
        """The counts summed over periods and sectors: shape (ratings, ratings + 1)."""
        return self.counts.sum(axis=(0, 1))

    @property
    def observable(self) -> Flags:
        """Which transitions the history could have recorded: shape (ratings, ratings + 1). All,
        unless it counts only defaults."""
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
        """For each period, the number (12 × year + month − 1) of the month that begins nearest to
        its start.

        Raises InvalidInput if the periods have no dates.
        """
        if self.months is None:
            raise InvalidInput(
                "This history's periods are numbered, not dated, so they cannot be matched with "
                "a macro series. Upload it with years or dates as its periods.",
                field="history",
            )
        return self.months


@dataclass(frozen=True, kw_only=True)
class Spells(Observations):
    """Spells: the time spans (start, end] in which an obligor's rating, sector and covariates stay
    the same.

    Each array has one entry per spell, ordered by obligor and time. Times are in months, and all
    spells lie within `window`.
    """

    window: tuple[float, float]
    obligor: Ints
    sector: Ints
    origin: Ints
    """The index of the rating held during each spell."""
    destination: Ints
    """The index of the rating, or of default, moved to at `end`. It is CENSORED at a withdrawal, at
    the window's end, and at a change of sector or covariate, after which the next spell goes on in
    the same rating."""
    start: Floats
    end: Floats
    previous_move: Ints
    """The direction of the move into the spell's rating, even if it came before the window: 1 for a
    downgrade and -1 for an upgrade. 0 if the obligor has not moved since it was first rated, or
    rated again after a withdrawal or default."""
    previous_move_time: Floats
    """The time, in months, of the move into the spell's rating. Minus infinity where there was
    none."""
    covariates: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Each obligor covariate's value in each spell: floats with NaN for unknown, or text with
    None."""

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def years(self) -> Floats:
        """Each spell's length, in years."""
        return (self.end - self.start) / 12


@dataclass(frozen=True, kw_only=True)
class RatingSeries(Observations):
    """Each obligor's rating at the start of a window and at the end of every period in it."""

    obligors: tuple[str, ...]
    dates: tuple[date, ...]
    period_months: int
    states: Ints
    """Rating indices, with default after the ratings: shape (obligors, dates). UNRATED where there
    is no rating. An obligor stays in default until it is rated again."""
    reported: Flags
    """Whether the obligor has a rating event since the date before: shape (obligors, dates)."""
    cured: Flags
    """Whether the obligor defaulted in the period up to this date and left default within it: shape
    (obligors, dates). `states` shows default there all the same."""


class History(ABC):
    """A cleaned rating history, of dated events or of counts per period.

    Its errors name the request's field that is at fault, such as `start` or `scale`.
    """

    sectors: tuple[str, ...]

    @property
    @abstractmethod
    def span(self) -> tuple[date, date] | None:
        """The history's first and last date; None where its periods have no dates."""

    @abstractmethod
    def counts(self, selection: Selection, period_months: int | None = None) -> TransitionCounts:
        """The cohort counts of the selected part of the history, in periods of `period_months`.

        By default a period is a year, or for a history of counts the period that it came with.
        """

    def spells(self, selection: Selection, covariates: Sequence[str] = ()) -> Spells:
        """The spells of constant rating in the selected part of the history. Needs dated events.

        `covariates` names the history's columns to carry along, which may include `sector`.
        """
        raise self.lacking("exact dates")

    def series(self, selection: Selection, period_months: int | None = None) -> RatingSeries:
        """Each obligor's rating at every period boundary, by default yearly. Needs dated events."""
        raise self.lacking("each obligor's ratings")

    @property
    def contents(self) -> str:
        """A phrase for what a history of counts holds, used in the error that `lacking` builds."""
        return "counts per period"

    def lacking(self, what: str, field: str = "history") -> InvalidInput:
        """The error for a request that needs `what`, such as exact dates, from a history of
        counts."""
        return InvalidInput(
            f"This needs {what}, and the history holds only {self.contents}. It serves the cohort "
            "estimator and the fits `factor`, `macro_probit` and `coupled`. For the others, upload "
            "a history of events: obligor, date and rating.",
            field=field,
        )

    def overlap(self, selection: Selection, months: range) -> tuple[Selection, list[ResultWarning]]:
        """Cut the selection's dates to `months`, the months in which the macro covariates have
        values. Returns the selection, and a warning if it was cut.

        A start or end that the user chose is kept, and fails later if a covariate has no value
        there.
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
        """The index of the named sector, in any case if no name matches exactly. Refuses an unknown
        one."""
        for spelling in (str, str.casefold):
            names = [spelling(sector) for sector in self.sectors]
            if spelling(name) in names:
                return names.index(spelling(name))
        known = f"Its sectors are {listing(self.sectors, 20)}." if self.sectors else "It has none."
        raise InvalidInput(f"The history has no sector {name!r}. {known}", field="sector")


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse an array of this shape, before it is allocated, if it has over `MAX_ENTRIES`
    entries."""
    if prod(shape) > MAX_ENTRIES:
        raise InvalidInput(
            f"This needs a table of {' × '.join(map(str, shape))} entries, and the limit is "
            f"{MAX_ENTRIES:,}. Use fewer periods, sectors or ratings."
        )
