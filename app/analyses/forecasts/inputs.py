"""A forecast request's model and scenario, found and checked against each other."""

from dataclasses import dataclass
from typing import Any

from app.analyses.calculation.inputs import model_warnings, whole_periods
from app.analyses.calculation.names import model_name
from app.analyses.calculation.result import ModelAssumptions
from app.analyses.calculation.scenario import ResolvedScenario, resolve_scenario
from app.analyses.forecasts.schemas import ForecastRequest
from app.core.warnings import ResultWarning
from app.infra.settings import Settings
from app.infra.storage.store import Store
from app.resources.models.service import BuiltModel, resolve_model


@dataclass(frozen=True)
class ForecastInputs:
    """What a forecast needs: its request, and the model and scenario that it names."""

    request: ForecastRequest
    built: BuiltModel
    periods: int
    """The horizon as a number of the model's periods."""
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
    def warnings(self) -> list[ResultWarning]:
        return [*model_warnings(self.built, self.periods > 1), *self.scenario.warnings]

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
