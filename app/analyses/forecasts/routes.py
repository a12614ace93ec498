"""/v1/forecasts"""

from fastapi import Response

from app.analyses.forecasts import service
from app.analyses.forecasts.chain import ChainForecast, chain_forecast
from app.analyses.forecasts.inputs import ForecastInputs
from app.analyses.forecasts.schemas import Forecast, ForecastRequest
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router
from app.risk.models.multivariate_chain.chain import MultivariateChain

router = resource_router("forecasts")


@router.post("", response_model=Forecast | ChainForecast, summary="Forecast matrices and PD curves")
def compute_forecast(body: ForecastRequest, caller: Caller) -> Response:
    """For each period up to the horizon, given the scenario, with implied event correlations."""
    inputs = ForecastInputs.of(caller.store, caller.settings, body)
    key = ["forecasts", inputs.key]
    if isinstance(inputs.built.model, MultivariateChain):
        return caller.answer(key, lambda: chain_forecast(inputs))
    return caller.answer(key, lambda: service.forecast(inputs, caller.settings.max_inline_seconds))
