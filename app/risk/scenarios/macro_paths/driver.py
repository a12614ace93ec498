"""A model's macro covariates, with the data and the autoregression that give their future paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.core.problems import InvalidInput, listing, within
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import month_label, time_of
from app.risk.scenarios.interface import FixedScenario
from app.risk.scenarios.macro_paths.autoregression import (
    Autoregression,
    components_of,
    observed_states,
)
from app.risk.scenarios.macro_paths.drawn import drawn_paths
from app.risk.scenarios.macro_paths.paths import CovariatePaths
from app.risk.scenarios.macro_series import Covariate, MacroSeries, covariate_values, variables_of

FAR_OUTSIDE = 0.25
"""A scenario gets a warning if a covariate leaves its fitted range by more than this fraction of
the range's width. That is about one standard deviation."""


class NeedsScenario(InvalidInput):
    """Raised when a model has no macro history to draw paths from, and was given no full
    scenario."""


def nearest_month(day: date) -> int:
    """The number of the month whose start is nearest: 31 December and 1 January both give
    January."""
    return round(time_of(day))


def forecast_start(fixed_scenario: FixedScenario, window_end: int) -> int:
    """The month in which a forecast starts. It is the request's `as_of` date if given, else the
    macro scenario's first month, else `window_end`: the month after the data that the model was
    fitted to.
    """
    if fixed_scenario.as_of is not None:
        return nearest_month(fixed_scenario.as_of)
    return window_end if fixed_scenario.macro is None else fixed_scenario.macro.first_month


@dataclass(frozen=True)
class MacroDriver:
    """A model's macro covariates, and what it needs to project them: their history, and a vector
    autoregression fitted to it. Without a history it can only follow given scenarios."""

    covariates: tuple[Covariate, ...]
    history: MacroSeries | None = None
    """The macro variables that the covariates use. It covers the whole stored series, and not only
    the fitted window, so that lagged values are available."""
    window_end: int = 0
    """The first month after the fitted window."""
    autoregression: Autoregression | None = None
    ranges: Floats | None = None
    """Each covariate's lowest and highest value in the fitted window: shape (covariates, 2)."""

    @classmethod
    def fit(
        cls,
        series: MacroSeries,
        covariates: Sequence[Covariate],
        first_month: int,
        steps: int,
        months_per_step: int,
    ) -> "MacroDriver":
        """The driver of a model that was fitted on `steps` periods of `months_per_step` months
        each, from `first_month` on."""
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
    def warnings(self) -> tuple[ResultWarning, ...]:
        return self.autoregression.warnings if self.autoregression else ()

    def replay(self) -> MacroSeries | None:
        """The macro history as a scenario over the months that the model was fitted to; None if it
        has none.

        With lagged covariates, those months may run past the history's end. The last observation is
        repeated to fill them, since a scenario must span its horizon. The filler is never read.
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

    def paths(
        self, fixed_scenario: FixedScenario, steps: int, months_per_step: int
    ) -> CovariatePaths:
        """The covariates over a forecast of `steps` periods of `months_per_step` months each.

        They follow the macro scenario if there is one. Without one, or after an open-ended one
        ends, they are drawn from the autoregression.
        """
        start = forecast_start(fixed_scenario, self.window_end)
        months = start + months_per_step * np.arange(steps)
        if fixed_scenario.macro is not None and not fixed_scenario.open_ended:
            with within("scenario"):
                return self._fixed_paths(fixed_scenario.macro, months, months_per_step)
        if self.history is None or self.autoregression is None:
            raise NeedsScenario(
                "This model has no macro history to draw paths from, so it needs a macro scenario.",
                field="scenario",
            )
        if fixed_scenario.macro is None:
            return drawn_paths(
                self.covariates, self.history, self.autoregression, months, months_per_step
            )

        # Cut the scenario at its shortest variable, so that the VAR starts from a complete state.
        scenario = fixed_scenario.macro.only(variables_of(self.covariates))
        end = min(scenario.observed(name).stop for name in scenario.columns)
        length = (end - scenario.first_month) // scenario.months_per_step
        columns = {name: values[:length] for name, values in scenario.columns.items()}
        series = self.history.spliced(replace(scenario, columns=columns))
        drawn = drawn_paths(
            self.covariates, series, self.autoregression, months, months_per_step, all_known=True
        )
        reached = months < end + max(covariate.lag_months for covariate in self.covariates)
        central = drawn.values(np.zeros((1, drawn.dimension)))[0]
        warnings = self._range_warnings(central[reached], months[reached])
        return replace(drawn, warnings=(*drawn.warnings, *warnings))

    def _fixed_paths(self, scenario: MacroSeries, months: Ints, period: int) -> CovariatePaths:
        scenario = scenario.only(variables_of(self.covariates))
        _check_covers(scenario, int(months[0]), int(months[-1]) + period)
        series = scenario if self.history is None else self.history.spliced(scenario)
        fixed = covariate_values(self.covariates, series, months, period)
        warnings = (
            *_resampling_warnings(scenario, series),
            *self._reach_warnings(scenario.first_month, int(months[0]), int(months[-1]) + period),
            *self._range_warnings(fixed, months),
        )
        return CovariatePaths(
            int(months[0]), 0, lambda shocks: np.tile(fixed, (len(shocks), 1, 1)), warnings
        )

    def _reach_warnings(self, scenario_start: int, start: int, end: int) -> list[ResultWarning]:
        """A warning if the model's macro history, and not the scenario, drives part of the
        forecast: because the scenario starts late, or because a lag is longer than the horizon."""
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
        return [ResultWarning(WarningCode.SCENARIO_NOT_REACHED, detail)]

    def _range_warnings(self, fixed: Floats, months: Ints) -> list[ResultWarning]:
        """A warning for each covariate that the scenario takes far outside its fitted range."""
        if self.ranges is None:
            return []
        warnings = []
        for label, values, (low, high) in zip(self.labels, fixed.T, self.ranges, strict=True):
            excess = np.maximum(low - values, values - high)
            worst = excess.argmax()
            if excess[worst] > FAR_OUTSIDE * (high - low):
                detail = (
                    f"The scenario takes {label!r} to {values[worst]:.4g} in the period from "
                    f"{month_label(months[worst])}, far outside the {low:.4g} to {high:.4g} that "
                    "the model was fitted on. The result is an extrapolation; check the units."
                )
                warnings.append(ResultWarning(WarningCode.OUTSIDE_FITTED_RANGE, detail))
        return warnings


def fit_autoregression(
    covariates: Sequence[Covariate], history: MacroSeries, window: range
) -> Autoregression:
    """Fit the vector autoregression of the covariates' variables.

    It uses the months of the model's fitted `window` if they are enough, so that drawn paths vary
    as the covariates did there, and else the whole history.
    """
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


def _resampling_warnings(scenario: MacroSeries, series: MacroSeries) -> list[ResultWarning]:
    given, wanted = scenario.months_per_step, series.months_per_step
    if given == wanted:
        return []
    detail = (
        f"The scenario has a value every {given} month(s) and the model's macro history every "
        f"{wanted}, so its values were {'repeated' if given > wanted else 'averaged'}."
    )
    return [ResultWarning(WarningCode.SCENARIO_RESAMPLED, detail)]
