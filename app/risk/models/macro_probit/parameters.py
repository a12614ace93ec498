"""The macro probit's parameters: a transition matrix, and how macro covariates shift it."""

from dataclasses import dataclass

from app.risk.numerics.arrays import Floats
from app.risk.scenarios.macro_paths import MacroDriver


@dataclass(frozen=True, eq=False)
class MacroProbitParameters:
    """The checked parameters of a macro probit with M non-default ratings."""

    ratings: tuple[str, ...]
    period: float
    matrix: Floats
    """The transition matrix with the covariates at `centre`, averaged over the residual factor.
    Shape (M, M + 1), default last."""
    centre: Floats
    """The covariates' values at which `matrix` holds, shape (covariates,)."""
    slopes: Floats
    """The shift of each rating's latent variable per unit of each covariate (β), shape (M,
    covariates). Positive is adverse."""
    residual_sd: float
    """The loading σ of the standard normal common factor that the covariates do not explain."""
    macro: MacroDriver
    sectors: tuple[str, ...] = ()
