"""The coupled Markov chain as a model that gives the engines their scenarios."""

from dataclasses import dataclass

from app.risk.models.coupled.parameters import CoupledParameters
from app.risk.models.coupled.scenarios import CoupledScenarios
from app.risk.models.interface import ScenarioModel
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest


@dataclass(frozen=True, eq=False)
class CoupledModel(CoupledParameters, ScenarioModel):
    """A coupled Markov chain: its parameters, and the scenarios that follow from them."""

    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return CoupledScenarios(self, request)
