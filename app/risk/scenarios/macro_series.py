"""Macroeconomic variables on a regular calendar, and the covariates that models derive from them.

A month is the number 12 × year + month − 1. Every month takes the value of the observation that
covers it, and a model's period aggregates its months. So a series may be finer or coarser than the
model's period.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import month_label


class CovariateTransform(Choice):
    """The form in which a macro variable enters a model."""

    LEVEL = "level"
    DIFFERENCE = "difference"
    """The change since the period before, or since the observation before where the series is
    coarser than the period."""
    GROWTH = "growth"
    """The relative change over a year, as a fraction."""


class Aggregate(Choice):
    """How a macro variable's monthly values become one value for a model's period."""

    MEAN = "mean"
    LAST = "last"
    """The value in the period's last month."""


@dataclass(frozen=True)
class MacroSeries:
    """Named macroeconomic variables, observed at even steps, with NaN where a value is missing."""

    first_month: int
    """The first month that the first observation covers, as 12 × year + month − 1."""
    months_per_step: int
    """The months that each observation covers: 1, 3, 6 or 12."""
    columns: Mapping[str, Floats]
    """Each variable's values: shape (steps,), or (paths, steps) where the series is simulated."""

    @property
    def steps(self) -> int:
        return max((values.shape[-1] for values in self.columns.values()), default=0)

    @property
    def end_month(self) -> int:
        """The first month after those that the last observation covers."""
        return self.first_month + self.steps * self.months_per_step

    def column(self, name: str) -> Floats:
        """A variable's values. Case and spacing of the name are ignored where that is
        unambiguous."""
        if (known := find_name(name, self.columns)) is None:
            raise InvalidInput(
                f"The macro series has no variable {name!r}. It has {listing(self.columns, 20)}."
            )
        return self.columns[known]

    def only(self, names: Iterable[str]) -> "MacroSeries":
        """The series with only the named variables, spelled as in `names`."""
        columns = {name: self.column(name) for name in names}
        return MacroSeries(self.first_month, self.months_per_step, columns)

    def at(self, name: str, months: Ints) -> Floats:
        """A variable's value in each of `months`, NaN outside the series: shape (...,
        *months.shape)."""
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

        The result keeps this series' variables and frequency, so a covariate keeps its meaning: a
        coarser scenario is repeated and a finer one averaged. Any months between the two are NaN.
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
    """A model's regressor: a macro variable or a spread, lagged, aggregated over a period, and then
    transformed."""

    name: str
    minus: str | None = None
    """A second variable to subtract, which makes a spread."""
    transform: CovariateTransform = CovariateTransform.LEVEL
    """Whether the regressor is the variable's level, its change, or its yearly growth rate."""
    lag_months: int = 0
    aggregate: Aggregate = Aggregate.MEAN
    """Whether a period takes the mean of its months' values, or its last month's."""

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,) if self.minus is None else (self.name, self.minus)

    @property
    def label(self) -> str:
        """A name that tells this covariate from any other, such as `BAA - GS10 (lag 3)`."""
        marks = [
            self.transform if self.transform != CovariateTransform.LEVEL else "",
            self.aggregate if self.aggregate != Aggregate.MEAN else "",
            f"lag {self.lag_months}" if self.lag_months else "",
        ]
        notes = ", ".join(filter(None, marks))
        return " - ".join(self.variables) + (f" ({notes})" if notes else "")

    def reach(self, months_per_step: int, period_months: int) -> int:
        """How many months before a period's start the covariate's value may depend on, given the
        series' frequency and the period's length."""
        return self.lag_months + self._compared_with(months_per_step, period_months)

    def available(self, series: MacroSeries, period_months: int) -> range:
        """The months within which a period must lie for the series to give the covariate a value.
        Gaps inside the series are not considered."""
        spans = [series.observed(name) for name in self.variables]
        first = max(span.start for span in spans)
        if self.aggregate == Aggregate.LAST:
            first -= period_months - 1
        end = min(span.stop for span in spans) + self.lag_months
        return range(first + self.reach(series.months_per_step, period_months), end)

    def over(
        self, series: MacroSeries, first_months: Ints, period_months: int, *, strict: bool = True
    ) -> Floats:
        """The covariate's value in each period that starts in one of `first_months`: shape (...,
        periods).

        A value that the series cannot give raises InvalidInput, or is NaN when not `strict`.
        """
        within = np.arange(period_months)[-1 if self.aggregate == Aggregate.LAST else 0 :]
        months = np.asarray(first_months)[:, None] + within - self.lag_months
        now = self._aggregated(series, months, strict)
        if self.transform == CovariateTransform.LEVEL:
            return now
        months = months - self._compared_with(series.months_per_step, period_months)
        before = self._aggregated(series, months, strict)
        if self.transform == CovariateTransform.DIFFERENCE:
            return now - before
        if strict and (before <= 0).any():
            month = months[np.nonzero(before <= 0)[-1].min(), 0]
            raise InvalidInput(
                f"{self.label!r} has no growth rate, since its level is not positive in "
                f"{month_label(month)}. Use the transform 'level' or 'difference'."
            )
        return now / np.where(before > 0, before, np.nan) - 1

    def _compared_with(self, months_per_step: int, period_months: int) -> int:
        """The number of months between the two values that a difference or a growth rate
        compares."""
        spans = {
            CovariateTransform.LEVEL: 0,
            CovariateTransform.DIFFERENCE: max(period_months, months_per_step),
            CovariateTransform.GROWTH: 12,
        }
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
    """The names of the macro variables that the covariates use, each once."""
    return list(dict.fromkeys(name for covariate in covariates for name in covariate.variables))


def covariate_values(
    covariates: Sequence[Covariate], series: MacroSeries, first_months: Ints, period_months: int
) -> Floats:
    """The covariates' values in the periods that start in `first_months`: shape (periods,
    covariates), with a leading axis of paths where the series is simulated."""
    if not covariates:
        return np.empty((len(first_months), 0))
    values = [covariate.over(series, first_months, period_months) for covariate in covariates]
    return np.stack(np.broadcast_arrays(*values), axis=-1)


def available_months(
    covariates: Sequence[Covariate], series: MacroSeries, period_months: int
) -> range:
    """The months within which a period must lie for all the covariates to have a value. There must
    be at least one covariate."""
    spans = [covariate.available(series, period_months) for covariate in covariates]
    return range(max(span.start for span in spans), min(span.stop for span in spans))


def _mean(values: Floats) -> Floats:
    """The mean over the last axis, computed so that a repeated value comes back without
    rounding."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return values[..., 0] + (values - values[..., :1]).mean(axis=-1)


def find_name(name: str, names: Collection[str]) -> str | None:
    """The entry of `names` that equals `name`, or else the only one that differs from it merely in
    case, spacing or underscores. None if there is no such entry."""
    if name in names:
        return name
    alike = [known for known in names if plain_name(known) == plain_name(name)]
    return alike[0] if len(alike) == 1 else None


def plain_name(name: str) -> str:
    """A variable's name in lower case, with single spaces for underscores and white space."""
    return " ".join(name.replace("_", " ").casefold().split())
