"""Future paths of a model's macro covariates: fixed by a scenario, or drawn from a vector
autoregression (VAR)."""

from app.risk.scenarios.macro_paths.driver import MacroDriver, forecast_start
from app.risk.scenarios.macro_paths.paths import CovariatePaths

__all__ = ["CovariatePaths", "MacroDriver", "forecast_start"]
