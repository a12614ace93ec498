"""/v1/forecasts"""

from fastapi import Response

from app.forecasts import service
from app.forecasts.chain import ChainForecast, chain_forecast
from app.forecasts.schemas import Forecast, ForecastRequest
from app.losses.inputs import resolve_scenario, whole_periods
from app.models.service import resolve_model
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.web.caller import Caller
from app.web.routing import resource_router

router = resource_router("forecasts")


@router.post("", response_model=Forecast | ChainForecast, summary="Forecast matrices and PD curves")
def compute_forecast(body: ForecastRequest, caller: Caller) -> Response:
    """For each period up to the horizon, given the scenario, with implied event correlations."""
    built = resolve_model(caller.store, body.model)
    periods = whole_periods(body.horizon, built.model.period, caller.settings)
    conditions, scenario_hash = resolve_scenario(caller.store, body.scenario, body.as_of)
    key = ["forecasts", built.content_hash, scenario_hash, body.model_dump(exclude={"model"})]
    if isinstance(built.model, MultivariateChain):
        return caller.answer(key, lambda: chain_forecast(body, built, periods))
    budget = caller.settings.max_inline_seconds
    return caller.answer(key, lambda: service.forecast(body, built, periods, conditions, budget))
