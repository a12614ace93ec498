"""The factor as a regression on macro covariates, Z = intercept + slopes · m + residual.

The residual stays random under a scenario. Plugging in the fitted Z alone would understate default
probabilities, which are convex in Z, and would leave the loss without a tail.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import whole_months
from app.risk.scenarios.interface import ScenarioRequest
from app.risk.scenarios.macro_paths import MacroDriver
from app.risk.scenarios.macro_paths.paths import NormalPaths


@dataclass(frozen=True, eq=False)
class MacroLink:
    """The regression of a factor model's systematic factor on macro covariates."""

    intercept: float
    slopes: Floats
    """The change in the factor per unit of each covariate, shape (covariates,)."""
    residual_sd: float
    """The standard deviation of the regression's normal residual, drawn anew each period."""
    macro: MacroDriver

    def factor_paths(self, request: ScenarioRequest, period: float) -> NormalPaths | None:
        """The factor's paths under the request's macro scenario, or else under macro paths drawn
        from the model's macro history. None if there is neither. `period` is in years."""
        if request.fixed_scenario.macro is None and self.macro.history is None:
            return None
        covariates = self.macro.paths(request.fixed_scenario, request.periods, whole_months(period))
        return NormalPaths.of_regression(
            covariates, np.array([self.intercept]), self.slopes[None], self.residual_sd
        )
