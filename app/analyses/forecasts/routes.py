"""/v1/forecasts"""

from fastapi import Response

from app.analyses.forecasts.inputs import ForecastInputs
from app.analyses.forecasts.schemas import ChainForecast, Forecast, ForecastRequest
from app.analyses.forecasts.service import forecast_result
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

router = resource_router("forecasts")


@router.post("", response_model=Forecast | ChainForecast, summary="Forecast matrices and PD curves")
def compute_forecast(body: ForecastRequest, caller: Caller) -> Response:
    """Gives a model's expected transition matrices and PDs for each period up to the horizon.

    It needs no portfolio. The answer also has the correlations of defaults and of rating changes
    that the model implies.
    """
    inputs = ForecastInputs.of(caller.store, caller.settings, body)
    seconds = caller.settings.max_inline_seconds
    return caller.answer(["forecasts", inputs.key], lambda: forecast_result(inputs, seconds))
