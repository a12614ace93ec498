"""A forecast request's model and scenario, found and checked against each other."""

from dataclasses import dataclass
from typing import Any

from app.forecasts.schemas import ForecastRequest
from app.losses.inputs import model_notices, whole_periods
from app.losses.names import model_name
from app.losses.results import ModelAssumptions
from app.losses.scenario import ResolvedScenario, resolve_scenario
from app.models.service import BuiltModel, resolve_model
from app.problems import Notice
from app.settings import Settings
from app.storage.store import Store


@dataclass(frozen=True)
class ForecastInputs:
    request: ForecastRequest
    built: BuiltModel
    periods: int
    scenario: ResolvedScenario

    @classmethod
    def of(cls, store: Store, settings: Settings, request: ForecastRequest) -> "ForecastInputs":
        built = resolve_model(store, request.model)
        periods = whole_periods(request.horizon, built.model.period, settings)
        scenario = resolve_scenario(
            store, built, request.scenario, request.as_of, request.variable_map
        )
        return cls(request, built, periods, scenario)

    @property
    def key(self) -> Any:
        """The cache key: all that determines the result."""
        return [self.built.content_hash, self.scenario.key, self.assumptions]

    @property
    def notices(self) -> list[Notice]:
        return [*model_notices(self.built, self.periods > 1), *self.scenario.notices]

    @property
    def assumptions(self) -> ModelAssumptions:
        request = self.request
        named = {"model", "scenario"} if self.scenario.content_hash else {"model"}
        chosen = request.model_dump(mode="json", exclude=named, exclude_defaults=True)
        return ModelAssumptions(
            model=model_name(request.model, self.built),
            scenario=self.scenario.name,
            options={"horizon": float(request.horizon)} | chosen,
        )
