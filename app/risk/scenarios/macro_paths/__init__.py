"""The future of a model's macro covariates: held fixed by a scenario, or drawn from a VAR."""

from app.risk.scenarios.macro_paths.driver import MacroDriver, forecast_start
from app.risk.scenarios.macro_paths.paths import CovariatePaths

__all__ = ["CovariatePaths", "MacroDriver", "forecast_start"]
