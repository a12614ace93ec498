"""Forecasting ratings under a model of any kind."""

from app.analyses.forecasts.formatting import (
    correlations_of,
    outlook_fields,
    period_ends,
    series_forecasts,
)
from app.analyses.forecasts.inputs import ForecastInputs
from app.analyses.forecasts.schemas import ChainForecast, Forecast
from app.risk.analytics.forecast.transitions import TransitionForecast, forecast


def forecast_result(inputs: ForecastInputs, seconds: float) -> Forecast | ChainForecast:
    """Compute a forecast of rating transitions, and build its response. `seconds` is the limit on
    the estimated computing time.
    """
    request, model, horizon = inputs.request, inputs.built.model, inputs.request.horizon
    found = forecast(
        model, inputs.periods, inputs.scenario.fixed_scenario, request.sectors, seconds
    )
    if isinstance(found, TransitionForecast):
        return Forecast(
            **outlook_fields(found, model.ratings, horizon),
            horizon=horizon,
            event_correlations=correlations_of(found),
            warnings=[*inputs.warnings, *found.warnings],
            assumptions=inputs.assumptions,
        )
    return ChainForecast(
        horizon=horizon,
        grades=list(found.grades),
        years=period_ends(horizon, inputs.periods),
        by_series=series_forecasts(found),
        warnings=inputs.warnings,
        assumptions=inputs.assumptions,
    )
