"""Covariate values as a function of standard normal shocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.core.problems import InvalidInput
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats

MAX_LOADINGS = 10_000_000
NEGLIGIBLE_VARIANCE = 1e-12


@dataclass(frozen=True)
class CovariatePaths:
    """The covariates over a forecast's steps."""

    start_month: int
    dimension: int
    """The number of shocks behind one path; 0 under a scenario."""
    values: Callable[[Floats], Floats]
    """From shocks of shape (paths, dimension) to shape (paths, steps, covariates)."""
    warnings: tuple[ResultWarning, ...] = ()

    def linearised(self) -> tuple[Floats, Floats]:
        """The central path (steps, covariates), and loadings (dimension, steps, covariates).

        Levels and differences are linear in the shocks, and growth rates nearly so.
        """
        centre = self.values(np.zeros((1, self.dimension)))[0]
        if self.dimension * max(self.dimension, centre.size) > MAX_LOADINGS:
            raise InvalidInput(
                f"This forecast takes {self.dimension:,} macro shocks, which is too many. "
                "Shorten the horizon, move `as_of` nearer to the data, or give a scenario.",
                field="horizon",
            )
        if not self.dimension:
            return centre, np.empty((0, *centre.shape))
        unit = np.eye(self.dimension)
        return centre, (self.values(unit) - self.values(-unit)) / 2


@dataclass(frozen=True)
class NormalPaths:
    """Jointly normal variables by step, such as a factor that covariates partly explain."""

    centre: Floats
    """Shape (steps, variables)."""
    loadings: Floats
    """Shape (shocks, steps, variables)."""
    warnings: tuple[ResultWarning, ...] = ()

    @classmethod
    def of_regression(
        cls, covariates: CovariatePaths, intercepts: Floats, slopes: Floats, residual_sd: float
    ) -> "NormalPaths":
        """intercepts + slopes · covariates + one residual per step, common to all variables.

        `slopes` has shape (variables, covariates). However many shocks drive the covariates, one
        variable over one step needs a single shock, and so can be integrated by quadrature.
        """
        centre, loadings = covariates.linearised()
        residuals = residual_sd * np.eye(len(centre))[:, :, None] * np.ones(len(slopes))
        combined = principal_loadings(np.concatenate([loadings @ slopes.T, residuals]))
        return cls(intercepts + centre @ slopes.T, combined, covariates.warnings)

    @property
    def dimension(self) -> int:
        return len(self.loadings)

    def values(self, shocks: Floats) -> Floats:
        """Shape (paths, steps, variables)."""
        return self.centre + np.tensordot(shocks, self.loadings, axes=1)


def principal_loadings(loadings: Floats) -> Floats:
    """The same normal law from as few shocks as possible, the weightiest first.

    Both arrays have shape (shocks, ...). Each new shock raises the sum of what it loads on.
    """
    flat = loadings.reshape(len(loadings), int(np.prod(loadings.shape[1:])))
    _, sizes, directions = np.linalg.svd(flat, full_matrices=False)
    kept = sizes**2 > NEGLIGIBLE_VARIANCE
    signed = np.where(directions.sum(axis=1) < 0, -sizes, sizes)
    principal: Floats = (signed[:, None] * directions)[kept]
    return principal.reshape(len(principal), *loadings.shape[1:])
