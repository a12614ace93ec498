"""Doc."""

from dataclasses import dataclass

from app.risk.numerics.arrays import Floats
from app.risk.scenarios.macro_paths import MacroDriver


@dataclass(frozen=True, eq=False)
class MacroProbitParameters:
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
