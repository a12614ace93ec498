"""The model of Shao, Li and Li, "Estimation and prediction of credit risk based on rating
transition systems", with a residual factor added.

An obligor rated i ends a period in grade j or better with probability Φ(x_ij − m·β_i − σZ), where m
holds the period's covariates. Default is the top interval, so a positive slope or Z is bad. Z is
standard normal and drawn anew each period. The paper has σ = 0, which leaves obligors independent
under a fixed scenario, and the loss without a tail.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.models.interface import ScenarioModel
from app.risk.models.probit.grades import shifted_matrices, thresholds_of
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import whole_months
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest, chain_matrices
from app.risk.scenarios.macro_paths import MacroDriver
from app.risk.scenarios.macro_paths.paths import NormalPaths


@dataclass(frozen=True, eq=False)
class MacroProbitModel(ScenarioModel):
    ratings: tuple[str, ...]
    period: float
    matrix: Floats
    """With the covariates at `centre`, averaged over the residual factor."""
    centre: Floats
    """Shape (covariates,)."""
    slopes: Floats
    """β, shape (M, covariates)."""
    residual_sd: float
    """σ."""
    macro: MacroDriver
    sectors: tuple[str, ...] = ()

    def scenario_generator(self, request: ScenarioRequest) -> ScenarioGenerator:
        return MacroProbitScenarios(self, request)


class MacroProbitScenarios(ScenarioGenerator):
    def __init__(self, model: MacroProbitModel, request: ScenarioRequest) -> None:
        request.fixed_scenario.accept_only("macro_probit", "macro")
        self.request = request
        covariates = model.macro.paths(
            request.fixed_scenario, request.periods, whole_months(model.period)
        )
        self.shifts = NormalPaths.of_regression(
            covariates, -model.slopes @ model.centre, model.slopes, model.residual_sd
        )
        self.thresholds = thresholds_of(model.matrix) * np.hypot(1, model.residual_sd)
        self.dimension, self.warnings = self.shifts.dimension, self.shifts.warnings
        self.seconds_per_scenario = costs.macro_probit_scenario_seconds(
            self.thresholds.size, self.dimension, len(model.ratings), request.periods
        )

    def outcomes(self, paths: Floats) -> Floats:
        shifts = self.shifts.values(paths)
        return chain_matrices(
            lambda period: shifted_matrices(self.thresholds, shifts[:, period, None]), self.request
        )
