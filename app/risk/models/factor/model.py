"""The factor model: a Gaussian or t copula on a rating transition matrix.

In each period an obligor has the latent variable

    X = √ρ Z + √(1 − ρ) ε,

where ρ is its asset correlation, Z the systematic factor and ε its own noise, both standard normal.
Its row of the matrix cuts the range of X into grades, with default on top, so a positive Z is a bad
period. Z is one for all obligors, one per sector, or the obligor's own combination of named
factors. It is drawn anew each period unless it has an autocorrelation. This is the model of Gupton,
Finger and Bhatia (1997), "CreditMetrics: technical document".

Under a t copula with ν degrees of freedom, X is divided by √(χ²/ν), a draw that all obligors share:
Demarta and McNeil (2005), "The t copula and related copulas".
"""

from dataclasses import dataclass
from typing import ClassVar

from app.risk.models.factor.parameters import FactorParameters
from app.risk.models.factor.scenarios import FactorScenarios
from app.risk.models.interface import ScenarioModel
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest


@dataclass(frozen=True, eq=False)
class FactorModel(FactorParameters, ScenarioModel):
    """A Gaussian or t copula model of rating migration and default, able to generate scenarios."""

    takes_own_pd: ClassVar[bool] = True
    takes_own_correlation: ClassVar[bool] = True

    @property
    def factors(self) -> tuple[str, ...]:
        return self.factor_names

    @property
    def factor_tags(self) -> tuple[tuple[str, float], ...]:
        return self.tag_weights

    @property
    def factor_persistence(self) -> float | None:
        return None if self.link else self.persistence

    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return FactorScenarios(self, request)
