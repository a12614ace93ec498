"""The macro probit: an ordered probit on macro covariates, with a residual common factor.

An obligor rated i ends a period in grade j or better with probability

    Φ(x_ij − m·β_i − σZ),

where x are thresholds, m holds the period's covariates and β_i the rating's slopes. Default is the
top interval, so a positive slope or Z is adverse. Z is standard normal and drawn anew each period.

The source is Shao, Li and Li (2018), "Estimation and prediction of credit risk based on rating
transition systems", arXiv:1607.00448. Their model has σ = 0, which leaves obligors independent
under a fixed macro scenario, and the loss with almost no tail.
"""

from dataclasses import dataclass

from app.risk.models.interface import ScenarioModel
from app.risk.models.macro_probit.parameters import MacroProbitParameters
from app.risk.models.macro_probit.scenarios import MacroProbitScenarios
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest


@dataclass(frozen=True, eq=False)
class MacroProbitModel(MacroProbitParameters, ScenarioModel):
    """An ordered probit model of migration on macro covariates, able to generate scenarios."""

    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return MacroProbitScenarios(self, request)
