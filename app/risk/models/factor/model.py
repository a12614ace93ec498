"""Model."""

from dataclasses import dataclass
from typing import ClassVar

from app.risk.models.factor.parameters import FactorParameters
from app.risk.models.factor.scenarios import FactorScenarios
from app.risk.models.interface import ScenarioModel
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest


@dataclass(frozen=True, eq=False)
class FactorModel(FactorParameters, ScenarioModel):
    takes_own_pd: ClassVar[bool] = True

    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return FactorScenarios(self, request)
