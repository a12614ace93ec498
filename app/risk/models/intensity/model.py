"""The intensity model: competing risks with covariates and dynamic gamma frailty.

An obligor moves from rating h to j with the yearly intensity

    baseline[h, j] × exp(β · z) × γ,

where z holds macro covariates, the obligor's own, and whether it moved up or down within the last
twelve months (rating momentum). The frailty γ is an unobserved multiplier, common to all obligors,
that changes every year. Groups of transitions share the coefficients β, and other groups share a γ.

The source is Delloye, Fermanian and Sbai (2006), "Dynamic frailties and credit portfolio
modelling".
"""

from dataclasses import dataclass

from app.risk.models.intensity.obligor_covariates import LAST_MOVE
from app.risk.models.intensity.parameters import IntensityParameters
from app.risk.models.intensity.scenarios import IntensityScenarios
from app.risk.models.interface import ScenarioModel
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest


@dataclass(frozen=True, eq=False, kw_only=True)
class IntensityModel(IntensityParameters, ScenarioModel):
    """A continuous-time model of rating transitions with frailty, able to generate scenarios."""

    @property
    def obligor_covariates(self) -> tuple[str, ...]:
        names = tuple(covariate.name for covariate in self.terms.obligor)
        return (*names, LAST_MOVE) if self.terms.momentum else names

    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return IntensityScenarios(self, request)
