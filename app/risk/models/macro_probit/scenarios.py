"""Scenarios of the macro probit: paths of the macro covariates and of the residual factor."""

import numpy as np

from app.risk.models.macro_probit.parameters import MacroProbitParameters
from app.risk.models.probit.grades import shifted_matrices, thresholds_of
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import whole_months
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest, chain_matrices
from app.risk.scenarios.macro_paths.paths import NormalPaths


class MacroProbitScenarios(ScenarioGenerator):
    """The macro probit's scenario generator.

    Standard normal draws give paths of the macro covariates and the residual factor. These shift
    each rating's latent variable in each period, which gives the conditional transition matrices.
    """

    def __init__(self, model: MacroProbitParameters, request: ScenarioRequest) -> None:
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
