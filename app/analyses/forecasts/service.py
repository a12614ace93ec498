"""Forecasts of any model whose obligors are independent given the scenario."""

from typing import Any

import numpy as np

from app.analyses.forecasts.inputs import ForecastInputs
from app.analyses.forecasts.schemas import EventCorrelations, Forecast
from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.forecast.forecaster import Forecaster
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.costs import TooMuchWork

MAX_ENTRIES = 500_000
"""Of an answer's matrices by period."""
MAX_CORRELATED_CELLS = 150

_SMALLER = "Shorten the horizon, or name fewer `sectors`."


def forecast(inputs: ForecastInputs, budget: float) -> Forecast:
    request, model = inputs.request, inputs.built.model
    sectors = _sector_indices(model, request.sectors)
    forecaster = Forecaster(
        model, inputs.periods, inputs.scenario.fixed_scenario, sectors, budget / 3
    )
    try:
        fields = outlook_fields(forecaster, request.horizon)
        correlations, warnings = _event_correlations(forecaster)
    except TooMuchWork:
        raise InvalidInput(f"This forecast is too large. {_SMALLER}", pointer="/horizon") from None
    return Forecast(
        horizon=request.horizon,
        event_correlations=correlations,
        warnings=[*inputs.warnings, *forecaster.warnings, *warnings],
        assumptions=inputs.assumptions,
        **fields,
    )


def outlook_fields(forecaster: Forecaster, horizon: float) -> dict[str, Any]:
    """Those of `Outlook`. Raises TooMuchWork where they are too many, or too slow."""
    model, periods = forecaster.model, forecaster.periods
    ratings = len(model.ratings)
    if periods * len(forecaster.sectors) * ratings * (ratings + 1) > MAX_ENTRIES:
        raise TooMuchWork(float("inf"))
    cumulative = forecaster.matrices(cumulative=True)
    each = forecaster.matrices(cumulative=False) if periods > 1 else cumulative
    fields = _transitions(each.mean(axis=0), cumulative.mean(axis=0))
    if model.sectors:
        fields["by_sector"] = {
            model.sectors[sector]: _transitions(each[place], cumulative[place])
            for place, sector in enumerate(forecaster.sectors)
        }
    years = horizon * np.arange(1, periods + 1) / periods
    return fields | {"ratings": model.ratings, "years": years.tolist()}


def _transitions(each: Floats, cumulative: Floats) -> dict[str, Any]:
    curves = cumulative[:, :, -1].T
    return {
        "matrices": each.tolist(),
        "cumulative_matrices": cumulative.tolist(),
        "pd_curves": {
            "cumulative_pd": curves.tolist(),
            "marginal_pd": np.diff(curves, prepend=0).clip(0).tolist(),
        },
    }


def _event_correlations(
    forecaster: Forecaster,
) -> tuple[EventCorrelations | None, list[ResultWarning]]:
    model = forecaster.model
    cells = list(model.ratings)
    if model.sectors:
        cells = [f"{model.sectors[s]}/{rating}" for s in forecaster.sectors for rating in cells]
    if len(cells) > MAX_CORRELATED_CELLS:
        detail = (
            f"Event correlations are given for up to {MAX_CORRELATED_CELLS} pairs of a rating and"
            f" a sector, and there are {len(cells)}. Name fewer `sectors`."
        )
        return None, [ResultWarning(WarningCode.CORRELATIONS_LEFT_OUT, detail)]
    tables = {
        event: np.where(np.isnan(table), None, table).tolist()  # type: ignore[call-overload]
        for event, table in forecaster.event_correlations().items()
    }
    return EventCorrelations(cells=cells, **tables), []


def _sector_indices(model: ScenarioModel, names: list[str] | None) -> Ints:
    if names is None:
        return np.arange(max(len(model.sectors), 1))
    if unknown := [name for name in names if name not in model.sectors]:
        known = (
            f"Its sectors are {listing(model.sectors, 20)}." if model.sectors else "It has none."
        )
        raise InvalidInput(
            f"The model has no sector {listing(unknown)}. {known}", pointer="/sectors"
        )
    return np.array([model.sectors.index(name) for name in names])
