"""A history of dated rating actions, and its conversion to spells, cohort counts or rating
series."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.grades import Grades, Grouping
from app.risk.history.observations import (
    CENSORED,
    UNRATED,
    History,
    RatingSeries,
    Selection,
    Spells,
    TransitionCounts,
    check_size,
)
from app.risk.numerics.arrays import Flags, Ints
from app.risk.numerics.months import month_of, months_later, time_of, times_of

COVARIATE_PREFIX = "covariate:"
"""Starts the name of each column of events that holds an obligor covariate."""
EXPIRY = "expiry"
"""The name of an optional column of events. It flags the withdrawals that were derived from a
rating's end date in the file, and are dated the day after it."""


@dataclass(frozen=True, eq=False)
class EventHistory(History):
    """A rating history of dated events. Each rating holds from its date until the obligor's next
    event, or else until the end of the window that is analysed."""

    events: pl.DataFrame
    """One row per obligor and day, in that order: `obligor` (a number), `name`, `day`, `grade` (a
    code of `grades`, or UNRATED), `sector` (an index; 0 without sectors), then the covariates."""
    grades: Grades
    sectors: tuple[str, ...] = ()

    @property
    def span(self) -> tuple[date, date]:
        """The dates of the first and the last rating action.

        A rating's stated end date does not count: it may be only planned, so it does not show how
        long anyone was observed.
        """
        days = self.events["day"].to_numpy()[~expiries(self.events)]
        return days.min().item(), days.max().item()

    @property
    def covariates(self) -> list[str]:
        """The names of the history's obligor covariates."""
        names = (name for name in self.events.columns if name.startswith(COVARIATE_PREFIX))
        return [name.removeprefix(COVARIATE_PREFIX) for name in names]

    def window(self, selection: Selection) -> tuple[date, date]:
        """The selection's start and end, by default the history's own. An empty window is
        refused."""
        first, last = self.span
        start, end = selection.start or first, selection.end or last
        if start >= end:
            raise InvalidInput(
                f"The window from {start} to {end} is empty. The history runs from {first} to "
                f"{last}; give `start` and `end`.",
                field="start" if selection.start else "end",
            )
        return start, end

    def period_bounds(self, selection: Selection, months: int) -> list[date]:
        """The dates that cut the window into periods of `months`: its start, and each whole
        period's end.

        A window without a whole period is refused. The last period may lack its last day, so that 1
        January to 31 December is a year.
        """
        start, end = self.window(selection)
        periods = (month_of(end) + 1 - month_of(start)) // months
        bounds = [months_later(start, period * months) for period in range(periods + 1)]
        bounds = [min(bound, end) for bound in bounds if bound - end <= timedelta(days=1)]
        if len(bounds) < 2:
            raise InvalidInput(
                f"The window from {start} to {end} is shorter than one period of {months} months. "
                "Give a later `end`, up to which the last ratings hold, or a shorter period.",
                field="end",
            )
        return bounds

    def spells(self, selection: Selection, covariates: Sequence[str] = ()) -> Spells:
        grouping = self.grades.on(selection.scale)
        first, last = map(time_of, self.window(selection))
        obligor, state, default = self._ints("obligor"), self._states(grouping), _default(grouping)
        time = times_of(self.events["day"].to_numpy())
        sector, sectors = self._sectors(selection)
        columns = {name: self._covariate(name) for name in covariates}

        arrives = changes(obligor)
        enters = arrives | changes(state)
        opens = enters | changes(sector)
        for column in columns.values():
            opens |= column.ne_missing(column.shift()).to_numpy()
        rows = np.flatnonzero(opens)
        following = np.roll(rows, -1)
        end = np.where(arrives[following], np.inf, time[following])
        moves = (end <= last) & enters[following] & (state[following] != UNRATED)

        rated = (state != UNRATED) & (state != default)
        kept = rated[rows] & (sector[rows] >= 0) & (end > first) & (time[rows] < last)
        entry = np.flatnonzero(enters)[np.cumsum(enters) - 1][rows[kept]]
        migrated = ~arrives[entry] & rated[entry - 1]
        rows = rows[kept]
        if not len(rows):
            raise _nobody_rated(selection)
        return Spells(
            **self._observations(selection, grouping, sectors),
            window=(first, last),
            obligor=obligor[rows],
            sector=sector[rows],
            origin=state[rows],
            destination=np.where(moves, state[following], CENSORED)[kept],
            start=np.maximum(time[rows], first),
            end=np.minimum(end[kept], last),
            previous_move=np.where(migrated, np.sign(state[entry] - state[entry - 1]), 0),
            previous_move_time=np.where(migrated, time[entry], -np.inf),
            covariates={name: _values(column.gather(rows)) for name, column in columns.items()},
        )

    def counts(self, selection: Selection, period_months: int | None = None) -> TransitionCounts:
        months = period_months or 12
        grouping = self.grades.on(selection.scale)
        bounds = self.period_bounds(selection, months)
        state, default, periods = self._states(grouping), _default(grouping), len(bounds) - 1
        sector, sectors = self._sectors(selection)
        shape = (periods + 1, max(len(sectors), 1), default, default + 1)
        check_size(shape)

        # An event is the obligor's latest at the bounds from `since` up to, not including, `until`.
        arrives = changes(self._ints("obligor"))
        since = self._next_bound(bounds)
        until = np.where(np.roll(arrives, -1), periods + 1, np.roll(since, -1))
        exits = (state == UNRATED) | (state == default)
        held = np.flatnonzero(~exits & (until > since) & (sector >= 0))
        cell = sector[held] * default + state[held]

        def tally(period: Ints, cells: Ints, destination: Ints) -> Ints:
            index = (period * shape[1] * default + cells) * (default + 1) + destination
            return np.bincount(index, minlength=int(np.prod(shape))).reshape(shape)

        stays = tally(since[held], cell, state[held]) - tally(until[held] - 1, cell, state[held])
        # In its last period, the obligor's outcome is its first exit, or else its last event.
        ends = until[held] <= periods
        settling = np.flatnonzero(exits | np.roll(arrives | changes(since), -1))
        outcome = state[settling[np.searchsorted(settling, held[ends] + 1)]]
        seen = outcome != UNRATED
        moves = tally(until[held[ends]][seen] - 1, cell[ends][seen], outcome[seen])
        counts = (stays.cumsum(axis=0) + moves)[:-1].astype(float)
        if not counts.any():
            raise _nobody_rated(selection)
        return TransitionCounts(
            **self._observations(selection, grouping, sectors, bounds[-1]),
            counts=counts,
            period_months=months,
            labels=tuple(str(bound) for bound in bounds[:-1]),
            months=round(time_of(bounds[0])) + months * np.arange(periods),
            withdrawn=float((~seen).sum()),
        )

    def series(self, selection: Selection, period_months: int | None = None) -> RatingSeries:
        months = period_months or 12
        grouping = self.grades.on(selection.scale)
        bounds = self.period_bounds(selection, months)
        arrives = changes(self._ints("obligor"))
        obligor, state = np.cumsum(arrives) - 1, self._states(grouping)
        check_size((int(arrives.sum()), len(bounds)))

        latest = np.full((obligor[-1] + 1, len(bounds) + 1), -1)
        since, default = self._next_bound(bounds), _default(grouping)
        np.maximum.at(latest, (obligor, since), np.arange(len(state)))
        reported = latest[:, :-1] >= 0
        latest = np.maximum.accumulate(latest, axis=1)[:, :-1]
        known = (latest >= 0) & (self._sectors(selection)[0][latest] >= 0)
        states = np.where(known, state[latest], UNRATED)
        cured = np.zeros(states.shape, bool)
        falls = (state == default) & changes(state) & ~arrives & (since > 0) & (since < len(bounds))
        cured[obligor[falls], since[falls]] = True
        cured &= known & (states != default)
        states[cured] = default
        rated = (states != UNRATED).any(axis=1)
        if not rated.any():
            raise _nobody_rated(selection)
        return RatingSeries(
            **self._observations(selection, grouping, (), bounds[-1]),
            obligors=tuple(self.events["name"].gather(np.flatnonzero(arrives)[rated])),
            dates=tuple(bounds),
            period_months=months,
            states=states[rated],
            reported=reported[rated],
            cured=cured[rated],
        )

    def _ints(self, name: str) -> Ints:
        return self.events[name].to_numpy().astype(np.int64)

    def _states(self, grouping: Grouping) -> Ints:
        """Each event's rating index on the chosen scale, with default after the ratings, or
        UNRATED."""
        return grouping.states[self._ints("grade")]

    def _next_bound(self, bounds: Sequence[date]) -> Ints:
        """For each event, the index of the first period boundary on or after its day.

        A rating whose end date is the eve of a boundary has lasted the whole period, so its expiry
        belongs to the next.
        """
        limits, days = np.array(bounds, "datetime64[D]"), self.events["day"].to_numpy()
        is_late = expiries(self.events) & (days > limits[0])
        return np.searchsorted(limits, days + is_late.astype("timedelta64[D]"))

    def _sectors(self, selection: Selection) -> tuple[Ints, tuple[str, ...]]:
        """Each event's index among the selected sectors, or -1 outside them, and those sectors'
        names."""
        sector = self._ints("sector")
        if selection.sector is not None:
            index = self.sector_index(selection.sector)
            names = (self.sectors[index],) if selection.by_sector else ()
            return np.where(sector == index, 0, -1), names
        return (sector, self.sectors) if selection.by_sector else (np.zeros_like(sector), ())

    def _covariate(self, name: str) -> pl.Series:
        if name.casefold() == "sector" and self.sectors:
            return pl.Series(self.sectors).gather(self.events["sector"])
        for spelling in (str, str.casefold):
            for known in self.covariates:
                if spelling(known) == spelling(name):
                    return self.events[COVARIATE_PREFIX + known]
        others = listing([*self.covariates, *(["sector"] if self.sectors else [])]) or "none"
        raise InvalidInput(f"The history has no column {name!r}. Its covariates are: {others}.")

    def _observations(
        self,
        selection: Selection,
        grouping: Grouping,
        sectors: tuple[str, ...],
        last_bound: date | None = None,
    ) -> dict[str, Any]:
        """The keyword arguments that counts, spells and rating series share: the ratings, sectors
        and warnings. It warns if the analysed window ends over 31 days after the history, or in a
        partial period.
        """
        (_, end), (_, last) = self.window(selection), self.span
        warnings = list(grouping.warnings)
        if (last_bound or end) - last > timedelta(days=31):
            unless = ", unless their spells end sooner" * (EXPIRY in self.events.columns)
            detail = (
                f"The history ends on {last}. Its last ratings are taken to hold until "
                f"{end}{unless}."
            )
            warnings.append(ResultWarning(WarningCode.WINDOW_BEYOND_HISTORY, detail))
        if last_bound is not None and last_bound < end:
            detail = f"The time from {last_bound} to {end} is no whole period, and is left out."
            warnings.append(ResultWarning(WarningCode.PARTIAL_PERIOD_DROPPED, detail))
        return {
            "ratings": grouping.scale.ratings,
            "rating_groups": grouping.scale.groups,
            "sectors": sectors,
            "warnings": tuple(warnings),
        }


def _default(grouping: Grouping) -> int:
    return len(grouping.scale.ratings)


def expiries(events: pl.DataFrame) -> Flags:
    """For each event, whether it is a withdrawal derived from a rating's end date in the file."""
    return events[EXPIRY].to_numpy() if EXPIRY in events.columns else np.zeros(len(events), bool)


def changes(values: NDArray[Any]) -> Flags:
    """For each value, whether it differs from the one before it. True for the first."""
    return np.concatenate([[True], values[1:] != values[:-1]])


def _values(column: pl.Series) -> NDArray[Any]:
    return column.to_numpy().astype(float if column.dtype.is_numeric() else object)


def _nobody_rated(selection: Selection) -> InvalidInput:
    where = "" if selection.sector is None else f" of the sector {selection.sector!r}"
    return InvalidInput(
        f"No obligor{where} is followed through any period of the window. Choose another `start` "
        "or `end`, or a shorter period.",
        field="start",
    )
