"""Model."""

from dataclasses import dataclass

from app.risk.models.intensity.obligor_covariates import LAST_MOVE
from app.risk.models.intensity.parameters import IntensityParameters
from app.risk.models.intensity.scenarios import IntensityScenarios
from app.risk.models.interface import ScenarioModel
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest


@dataclass(frozen=True, eq=False, kw_only=True)
class IntensityModel(IntensityParameters, ScenarioModel):
    @property
    def obligor_covariates(self) -> tuple[str, ...]:
        names = tuple(covariate.name for covariate in self.terms.obligor)
        return (*names, LAST_MOVE) if self.terms.momentum else names

    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return IntensityScenarios(self, request)
