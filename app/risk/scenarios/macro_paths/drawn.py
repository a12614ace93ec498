"""Random covariate paths: the known macro history, continued by a vector autoregression (VAR)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import month_label
from app.risk.scenarios.macro_paths.autoregression import (
    Autoregression,
    components_of,
    observed_states,
)
from app.risk.scenarios.macro_paths.paths import CovariatePaths
from app.risk.scenarios.macro_series import Covariate, MacroSeries, covariate_values

MAX_YEARS_BRIDGED = 50
"""The limit on the years between the last macro observation and a forecast's start."""
MAX_STATE = 1e100
"""A simulated macro value beyond this size means that the autoregression has exploded."""


def drawn_paths(
    covariates: Sequence[Covariate],
    history: MacroSeries,
    autoregression: Autoregression,
    first_months: Ints,
    period_months: int,
    *,
    all_known: bool = False,
) -> CovariatePaths:
    """Random paths of the covariates over the periods that start in `first_months`.

    The autoregression continues `history` from the last complete observation before the first
    period. With `all_known` later observations are used too, as when `history` ends in a scenario.
    """
    start, step = int(first_months[0]), history.months_per_step
    components = components_of(covariates)
    known = None if all_known else max((start - history.first_month) // step, 0)
    past = observed_states(components, history)[:known]
    origin = _last_complete(past, history, start)
    drawn_from = history.first_month + (origin + 1) * step
    last_needed = int(first_months[-1]) + period_months - min(c.lag_months for c in covariates)
    draws = max(-((drawn_from - last_needed) // step), 0)

    reach = max(covariate.reach(step, period_months) for covariate in covariates)
    kept_from = min(max((start - reach - history.first_month) // step, 0), origin)
    renamed = [replace(c, name=" - ".join(c.variables), minus=None) for c in covariates]

    def values(shocks: Floats) -> Floats:
        shaped = shocks.reshape(len(shocks), draws, len(components))
        with np.errstate(over="ignore", invalid="ignore"):
            states = autoregression.simulate(past[origin], shaped, past[origin + 1 :])
        columns = {}
        for component, future in zip(components, np.moveaxis(states, 2, 0), strict=True):
            if component.differenced:
                future = component.scaled(history)[origin] + future.cumsum(axis=1)
            _refuse_overflow(future, np.log(MAX_STATE) if component.logarithm else MAX_STATE)
            seen = np.tile(component.levels(history)[kept_from : origin + 1], (len(shocks), 1))
            columns[component.name] = np.hstack(
                [seen, np.exp(future) if component.logarithm else future]
            )
        series = MacroSeries(history.first_month + kept_from * step, step, columns)
        return covariate_values(renamed, series, first_months, period_months)

    dimension = draws * len(components)
    try:
        # A trial run refuses a lag that reaches into missing data before any job starts.
        values(np.zeros((1, dimension)))
    except InvalidInput as error:
        raise error.or_about("scenario" if all_known else "as_of") from None
    warnings = (_drawn_warning(start, drawn_from, step), *autoregression.warnings)
    return CovariatePaths(start, dimension, values, warnings)


def _last_complete(past: Floats, history: MacroSeries, start: int) -> int:
    """The index of the last row of `past` with no missing value, where simulated macro paths start.

    Raises InvalidInput if there is none, or it lies over 50 years before the month `start`.
    """
    complete = np.flatnonzero(np.isfinite(past).all(axis=1))
    if not len(complete):
        raise InvalidInput(
            f"The model's macro history has no complete observation before {month_label(start)}, "
            "so a forecast cannot start there.",
            field="as_of",
        )
    month = history.first_month + int(complete[-1]) * history.months_per_step
    if start - month > 12 * MAX_YEARS_BRIDGED:
        raise InvalidInput(
            f"{month_label(start)} is more than {MAX_YEARS_BRIDGED} years after the model's last "
            f"macro observation, {month_label(month)}.",
            field="as_of",
        )
    return int(complete[-1])


def _refuse_overflow(future: Floats, limit: float) -> None:
    if not (np.abs(future) < limit).all():
        raise InvalidInput(
            "The model's macro VAR explodes within this horizon. Shorten it, or give a scenario.",
            field="horizon",
        )


def _drawn_warning(start: int, drawn_from: int, step: int) -> ResultWarning:
    detail = (
        f"No scenario was given, so the forecast starts in {month_label(start)} and macro paths "
        "are drawn from the model's VAR."
    )
    if start - drawn_from >= step:
        detail += f" It also fills in from {month_label(drawn_from)}, where the data run out."
    return ResultWarning(WarningCode.MACRO_PATHS_DRAWN, detail)
