"""Forecasts of a multivariate chain, whose series have laws rather than transition matrices."""

from pydantic import Field

from app.analyses.calculation.result import ModelAssumptions
from app.analyses.forecasts.inputs import ForecastInputs
from app.analyses.forecasts.service import MAX_ENTRIES
from app.core.problems import InvalidInput
from app.infra.web.schema import Answer, Warnings
from app.risk.models.multivariate_chain.chain import MultivariateChain


class SeriesForecast(Answer):
    """One series. Every law runs over the forecast's `grades`."""

    start: str
    """Its grade in the model's `state`."""
    distributions: list[list[float]]
    """Its law at each of `years`."""
    default_probability: list[float] | None
    """That it is in default at each of `years`. Null if the chain has no default grade."""
    stationary: list[float] | None
    """Its long-run law. Null where the chain's depends on the start."""


class ChainForecast(Answer):
    """The forecast of a `multivariate_chain`."""

    horizon: float
    grades: list[str]
    """Best first, with `D` last if the chain has a default grade."""
    years: list[float]
    by_series: dict[str, SeriesForecast]
    warnings: Warnings = Field(default_factory=list)
    assumptions: ModelAssumptions


def chain_forecast(inputs: ForecastInputs) -> ChainForecast:
    request, periods = inputs.request, inputs.periods
    chain: MultivariateChain = inputs.built.model
    for field in ("scenario", "as_of", "sectors"):
        if getattr(request, field) is not None:
            detail = f"A multivariate chain starts from its `state`, and takes no `{field}`."
            raise InvalidInput(detail, pointer=f"/{field}")
    if periods * len(chain.series) * len(chain.grades) > MAX_ENTRIES:
        raise InvalidInput("This forecast is too large. Shorten the horizon.", pointer="/horizon")
    laws, stationary = chain.forecast(periods), chain.stationary()
    return ChainForecast(
        horizon=request.horizon,
        grades=list(chain.grades),
        years=[request.horizon * (period + 1) / periods for period in range(periods)],
        by_series={
            name: SeriesForecast(
                start=chain.grades[chain.state[j]],
                distributions=laws[:, j].tolist(),
                default_probability=laws[:, j, -1].tolist() if chain.has_default else None,
                stationary=None if stationary is None else stationary[j].tolist(),
            )
            for j, name in enumerate(chain.series)
        },
        warnings=inputs.warnings,
        assumptions=inputs.assumptions,
    )
