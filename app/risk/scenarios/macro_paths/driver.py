"""What a model keeps of the macro data that it was fitted on, and the paths that follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.core.problems import InvalidInput, Notice, listing, located_at
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import month_label, time_of
from app.risk.scenarios.interface import Conditions
from app.risk.scenarios.macro_paths.autoregression import (
    Autoregression,
    components_of,
    observed_states,
)
from app.risk.scenarios.macro_paths.drawn import drawn_paths
from app.risk.scenarios.macro_paths.paths import CovariatePaths
from app.risk.scenarios.macro_series import Covariate, MacroSeries, covariate_values, variables_of

FAR_OUTSIDE = 0.25
"""Of the fitted range's width, which makes about one standard deviation."""


class NeedsScenario(InvalidInput):
    """The model cannot draw macro paths of its own."""


def nearest_month(day: date) -> int:
    """31 December and 1 January both mean the start of January."""
    return round(time_of(day))


def forecast_start(conditions: Conditions, window_end: int) -> int:
    """The month in which a forecast starts: `as_of`, the scenario's start, or the window's end."""
    if conditions.as_of is not None:
        return nearest_month(conditions.as_of)
    return window_end if conditions.macro is None else conditions.macro.first_month


@dataclass(frozen=True)
class MacroDriver:
    """A model's covariates. Without a history it can only follow scenarios."""

    covariates: tuple[Covariate, ...]
    history: MacroSeries | None = None
    """The covariates' variables over the whole stored series, for lags to reach into."""
    window_end: int = 0
    """The first month after the fitted window."""
    autoregression: Autoregression | None = None
    ranges: Floats | None = None
    """Shape (covariates, 2): the lowest and highest value in the fitted window."""

    @classmethod
    def fit(
        cls,
        series: MacroSeries,
        covariates: Sequence[Covariate],
        first_month: int,
        steps: int,
        months_per_step: int,
    ) -> "MacroDriver":
        """For a model fitted on so many steps from `first_month` on."""
        history = series.only(variables_of(covariates))
        months = first_month + months_per_step * np.arange(steps)
        end = first_month + months_per_step * steps
        seen = [c.over(history, months, months_per_step, strict=False) for c in covariates]
        ranges = np.column_stack([np.nanmin(seen, axis=1), np.nanmax(seen, axis=1)])
        autoregression = fit_autoregression(covariates, history, range(first_month, end))
        return cls(tuple(covariates), history, end, autoregression, ranges)

    @property
    def labels(self) -> list[str]:
        return [covariate.label for covariate in self.covariates]

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.autoregression.notices if self.autoregression else ()

    def replay(self) -> MacroSeries | None:
        """The history as a scenario for the fitted window.

        Lags let the window outlast the history. The months between are never read, but a scenario
        must span its horizon, so they repeat the last observation.
        """
        if self.history is None:
            return None
        history = self.history
        months = np.arange(history.first_month, self.window_end + 12, history.months_per_step)
        columns = {
            name: history.at(name, np.minimum(months, history.observed(name).stop - 1))
            for name in history.columns
        }
        return replace(history, columns=columns)

    def paths(self, conditions: Conditions, steps: int, months_per_step: int) -> CovariatePaths:
        start = forecast_start(conditions, self.window_end)
        months = start + months_per_step * np.arange(steps)
        if conditions.macro is not None and not conditions.open_ended:
            with located_at("/scenario"):
                return self._fixed_paths(conditions.macro, months, months_per_step)
        if self.history is None or self.autoregression is None:
            raise NeedsScenario(
                "This model has no macro history to draw paths from, so it needs a macro scenario.",
                pointer="/scenario",
            )
        if conditions.macro is None:
            return drawn_paths(
                self.covariates, self.history, self.autoregression, months, months_per_step
            )

        # The scenario ends with its shortest variable: the VAR sets out from one whole state.
        scenario = conditions.macro.only(variables_of(self.covariates))
        end = min(scenario.observed(name).stop for name in scenario.columns)
        length = (end - scenario.first_month) // scenario.months_per_step
        columns = {name: values[:length] for name, values in scenario.columns.items()}
        series = self.history.spliced(replace(scenario, columns=columns))
        drawn = drawn_paths(
            self.covariates, series, self.autoregression, months, months_per_step, all_known=True
        )
        reached = months < end + max(covariate.lag_months for covariate in self.covariates)
        central = drawn.values(np.zeros((1, drawn.dimension)))[0]
        notices = self._range_notices(central[reached], months[reached])
        return replace(drawn, notices=(*drawn.notices, *notices))

    def _fixed_paths(self, scenario: MacroSeries, months: Ints, period: int) -> CovariatePaths:
        scenario = scenario.only(variables_of(self.covariates))
        _check_covers(scenario, int(months[0]), int(months[-1]) + period)
        series = scenario if self.history is None else self.history.spliced(scenario)
        fixed = covariate_values(self.covariates, series, months, period)
        notices = (
            *_resampling_notices(scenario, series),
            *self._reach_notices(scenario.first_month, int(months[0]), int(months[-1]) + period),
            *self._range_notices(fixed, months),
        )
        return CovariatePaths(
            int(months[0]), 0, lambda shocks: np.tile(fixed, (len(shocks), 1, 1)), notices
        )

    def _reach_notices(self, scenario_start: int, start: int, end: int) -> list[Notice]:
        """Where the model's history, and not the scenario, settles the answer."""
        begins = f"The scenario starts in {month_label(scenario_start)}"
        unread = [c.label for c in self.covariates if end - c.lag_months <= scenario_start]
        if start < scenario_start:
            detail = (
                f"{begins}, and the forecast in {month_label(start)}. Until the scenario starts, "
                "the forecast follows the model's macro history. Check `as_of`."
            )
        elif unread:
            detail = (
                f"{begins}, and has no effect through {listing(unread)}: with its lag, the whole "
                "horizon is read from the model's macro history. Use a longer horizon."
            )
        else:
            return []
        return [Notice("scenario_not_reached", detail)]

    def _range_notices(self, fixed: Floats, months: Ints) -> list[Notice]:
        if self.ranges is None:
            return []
        notices = []
        for label, values, (low, high) in zip(self.labels, fixed.T, self.ranges, strict=True):
            excess = np.maximum(low - values, values - high)
            worst = excess.argmax()
            if excess[worst] > FAR_OUTSIDE * (high - low):
                detail = (
                    f"The scenario takes {label!r} to {values[worst]:.4g} in the period from "
                    f"{month_label(months[worst])}, far outside the {low:.4g} to {high:.4g} that "
                    "the model was fitted on. The result is an extrapolation; check the units."
                )
                notices.append(Notice("outside_fitted_range", detail))
        return notices


def fit_autoregression(
    covariates: Sequence[Covariate], history: MacroSeries, window: range
) -> Autoregression:
    """On the fitted window where it is long enough, so that paths vary as the covariates did."""
    first, end = (
        max((month - history.first_month) // history.months_per_step, 0)
        for month in (window.start, window.stop)
    )
    states = observed_states(components_of(covariates), history)
    return Autoregression.fit(states, slice(first, end))


def _check_covers(scenario: MacroSeries, start: int, end: int) -> None:
    for name in scenario.columns:
        last = scenario.observed(name).stop
        if last < end:
            raise InvalidInput(
                f"The scenario is shorter than the horizon: {name!r} ends with "
                f"{month_label(last - 1)}, and the forecast runs from {month_label(start)} to "
                f"{month_label(end - 1)}."
            )


def _resampling_notices(scenario: MacroSeries, series: MacroSeries) -> list[Notice]:
    given, wanted = scenario.months_per_step, series.months_per_step
    if given == wanted:
        return []
    detail = (
        f"The scenario has a value every {given} month(s) and the model's macro history every "
        f"{wanted}, so its values were {'repeated' if given > wanted else 'averaged'}."
    )
    return [Notice("scenario_resampled", detail)]
