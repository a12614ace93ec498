"""Macroeconomic variables on a regular calendar, and the covariates that models make of them.

Months are numbered as in `numerics.months`. Every month takes the value of the observation whose
span holds it, and a model's period aggregates its months. That resamples in both directions.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.problems import InvalidInput, listing
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import month_label

Transform = Literal["level", "difference", "growth"]
Aggregate = Literal["mean", "last"]


@dataclass(frozen=True)
class MacroSeries:
    """Observations at even steps, with NaN where one is missing."""

    first_month: int
    """The month in which the first observation's span starts, as 12 × year + month − 1."""
    months_per_step: int
    """1, 3, 6 or 12."""
    columns: Mapping[str, Floats]
    """Each of shape (steps,), or (paths, steps) where the series is simulated."""

    @property
    def steps(self) -> int:
        return max((values.shape[-1] for values in self.columns.values()), default=0)

    @property
    def end_month(self) -> int:
        """The first month after the last observation's span."""
        return self.first_month + self.steps * self.months_per_step

    def column(self, name: str) -> Floats:
        """A variable by its name, in any case and spacing where that leaves no doubt."""
        if (known := find_name(name, self.columns)) is None:
            raise InvalidInput(
                f"The macro series has no variable {name!r}. It has {listing(self.columns, 20)}."
            )
        return self.columns[known]

    def only(self, names: Iterable[str]) -> "MacroSeries":
        """The named variables alone, under the names as given."""
        columns = {name: self.column(name) for name in names}
        return MacroSeries(self.first_month, self.months_per_step, columns)

    def at(self, name: str, months: Ints) -> Floats:
        """Shape (..., *months.shape): a variable in those months, NaN outside the series."""
        step = (months - self.first_month) // self.months_per_step
        values = self.column(name).take(step, axis=-1, mode="clip")
        values[..., (step < 0) | (step >= self.steps)] = np.nan
        return values

    def observed(self, name: str) -> range:
        """The months from a variable's first observation to its last, gaps included."""
        known = np.flatnonzero(np.isfinite(self.column(name)))
        if not len(known):
            raise InvalidInput(f"The macro variable {name!r} has no values.")
        first, end = self.first_month + self.months_per_step * (known[[0, -1]] + [0, 1])
        return range(first, end)

    def spliced(self, scenario: "MacroSeries") -> "MacroSeries":
        """This history up to the scenario's start, and the scenario from there on.

        The result keeps this series' variables and step, so a covariate keeps its meaning: a
        coarser scenario is repeated and a finer one averaged. Months between the two are a gap.
        """
        step = self.months_per_step
        first = min(self.first_month, scenario.first_month)
        first -= (first - self.first_month) % step
        months = np.arange(first, scenario.end_month, step)[:, None] + np.arange(step)
        ahead = months >= scenario.first_month
        columns = {
            name: _mean(np.where(ahead, scenario.at(name, months), self.at(name, months)))
            for name in self.columns
        }
        return MacroSeries(first, step, columns)


@dataclass(frozen=True)
class Covariate:
    """One regressor: a variable or a spread, lagged, aggregated over a period, then transformed."""

    name: str
    minus: str | None = None
    """A second variable to subtract, which makes a spread."""
    transform: Transform = "level"
    """`difference` is the change since the period before (or the observation before, where the
    series is coarser than the period). `growth` is the change over a year, as a fraction."""
    lag_months: int = 0
    aggregate: Aggregate = "mean"

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,) if self.minus is None else (self.name, self.minus)

    @property
    def label(self) -> str:
        """A name that tells this covariate from any other, such as `BAA - GS10 (lag 3)`."""
        marks = [
            self.transform if self.transform != "level" else "",
            self.aggregate if self.aggregate != "mean" else "",
            f"lag {self.lag_months}" if self.lag_months else "",
        ]
        notes = ", ".join(filter(None, marks))
        return " - ".join(self.variables) + (f" ({notes})" if notes else "")

    def reach(self, months_per_step: int, period_months: int) -> int:
        """How many months before a period's start its value may depend on."""
        return self.lag_months + self._compared_with(months_per_step, period_months)

    def available(self, series: MacroSeries, period_months: int) -> range:
        """The months within which a period must lie to have a value, unless it meets a gap."""
        spans = [series.observed(name) for name in self.variables]
        first = max(span.start for span in spans)
        if self.aggregate == "last":
            first -= period_months - 1
        end = min(span.stop for span in spans) + self.lag_months
        return range(first + self.reach(series.months_per_step, period_months), end)

    def over(
        self, series: MacroSeries, first_months: Ints, period_months: int, *, strict: bool = True
    ) -> Floats:
        """Shape (..., periods): the value in each period that starts in one of `first_months`.

        A value that cannot be had is an InvalidInput that names it, or NaN when not `strict`.
        """
        within = np.arange(period_months)[-1 if self.aggregate == "last" else 0 :]
        months = np.asarray(first_months)[:, None] + within - self.lag_months
        now = self._aggregated(series, months, strict)
        if self.transform == "level":
            return now
        months = months - self._compared_with(series.months_per_step, period_months)
        before = self._aggregated(series, months, strict)
        if self.transform == "difference":
            return now - before
        if strict and (before <= 0).any():
            month = months[np.nonzero(before <= 0)[-1].min(), 0]
            raise InvalidInput(
                f"{self.label!r} has no growth rate, since its level is not positive in "
                f"{month_label(month)}. Use the transform 'level' or 'difference'."
            )
        return now / np.where(before > 0, before, np.nan) - 1

    def _compared_with(self, months_per_step: int, period_months: int) -> int:
        spans = {"level": 0, "difference": max(period_months, months_per_step), "growth": 12}
        return spans[self.transform]

    def _aggregated(self, series: MacroSeries, months: Ints, strict: bool) -> Floats:
        means = []
        for name in self.variables:
            values = series.at(name, months)
            if strict and np.isnan(values).any():
                missing = np.isnan(values).reshape(-1, *months.shape).any(axis=0)
                raise InvalidInput(
                    f"The macro variable {name!r} has no value for "
                    f"{month_label(months[missing].min())}, which the covariate "
                    f"{self.label!r} needs."
                )
            means.append(_mean(values))
        return means[0] if self.minus is None else means[0] - means[1]


def variables_of(covariates: Iterable[Covariate]) -> list[str]:
    """The variables behind some covariates, each once."""
    return list(dict.fromkeys(name for covariate in covariates for name in covariate.variables))


def covariate_values(
    covariates: Sequence[Covariate], series: MacroSeries, first_months: Ints, period_months: int
) -> Floats:
    """Shape (..., periods, covariates), with a leading axis where the series has one of paths."""
    if not covariates:
        return np.empty((len(first_months), 0))
    values = [covariate.over(series, first_months, period_months) for covariate in covariates]
    return np.stack(np.broadcast_arrays(*values), axis=-1)


def available_months(
    covariates: Sequence[Covariate], series: MacroSeries, period_months: int
) -> range:
    """The months within which a period must lie for one or more covariates all to have a value."""
    spans = [covariate.available(series, period_months) for covariate in covariates]
    return range(max(span.start for span in spans), min(span.stop for span in spans))


def _mean(values: Floats) -> Floats:
    """Over the last axis, such that a value repeated through its months comes back exactly."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return values[..., 0] + (values - values[..., :1]).mean(axis=-1)


def find_name(name: str, names: Collection[str]) -> str | None:
    """The one of `names` that is this name, in any case and spacing where that leaves no doubt."""
    if name in names:
        return name
    alike = [known for known in names if plain_name(known) == plain_name(name)]
    return alike[0] if len(alike) == 1 else None


def plain_name(name: str) -> str:
    return " ".join(name.replace("_", " ").casefold().split())
