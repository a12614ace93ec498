"""Model."""

from dataclasses import dataclass

from app.risk.models.interface import ScenarioModel
from app.risk.models.macro_probit.parameters import MacroProbitParameters
from app.risk.models.macro_probit.scenarios import MacroProbitScenarios
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest


@dataclass(frozen=True, eq=False)
class MacroProbitModel(MacroProbitParameters, ScenarioModel):
    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return MacroProbitScenarios(self, request)
