"""Future covariate values as functions of independent standard normal shocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.core.problems import InvalidInput
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats

MAX_LOADINGS = 10_000_000
"""The most numbers in the array of each random normal variable's effect on each macro covariate in
each period. It bounds the memory of a long forecast.
"""
NEGLIGIBLE_VARIANCE = 1e-12


@dataclass(frozen=True)
class CovariatePaths:
    """A model's macro covariates over a forecast's periods, as a function of standard normal
    shocks."""

    start_month: int
    dimension: int
    """The number of normal shocks that drive one path; 0 where a scenario fixes the whole path."""
    values: Callable[[Floats], Floats]
    """Maps shocks of shape (paths, dimension) to covariate values of shape (paths, steps,
    covariates)."""
    warnings: tuple[ResultWarning, ...] = ()

    def linearised(self) -> tuple[Floats, Floats]:
        """A linear approximation: the path at zero shocks, of shape (steps, covariates), and each
        shock's effect on it, of shape (dimension, steps, covariates).

        It is exact for levels and differences, and nearly so for growth rates.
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
    """Jointly normal variables over a forecast's steps: `centre` plus `loadings` times standard
    normal shocks. An example is a credit factor that macro covariates partly explain."""

    centre: Floats
    """The variables' means: shape (steps, variables)."""
    loadings: Floats
    """The effect of each independent standard normal shock on each variable at each time step:
    shape (shocks, steps, variables).
    """
    warnings: tuple[ResultWarning, ...] = ()

    @classmethod
    def of_regression(
        cls, covariates: CovariatePaths, intercepts: Floats, slopes: Floats, residual_sd: float
    ) -> "NormalPaths":
        """The paths of intercepts + slopes · covariates + a normal residual per step, which all
        variables share.

        `slopes` has shape (variables, covariates). The shocks are reduced to as few as possible, so
        one variable over one step needs a single shock and can be integrated by quadrature.
        """
        centre, loadings = covariates.linearised()
        residuals = residual_sd * np.eye(len(centre))[:, :, None] * np.ones(len(slopes))
        combined = principal_loadings(np.concatenate([loadings @ slopes.T, residuals]))
        return cls(intercepts + centre @ slopes.T, combined, covariates.warnings)

    @property
    def dimension(self) -> int:
        return len(self.loadings)

    def values(self, shocks: Floats) -> Floats:
        """The variables for shocks of shape (paths, dimension): shape (paths, steps, variables)."""
        return self.centre + np.tensordot(shocks, self.loadings, axes=1)


def principal_loadings(loadings: Floats) -> Floats:
    """Loadings that give the same normal distribution from as few shocks as possible: its principal
    components, the largest first.

    Both arrays have shape (shocks, ...). Signs are chosen so that each shock's loadings have a sum
    of at least zero.
    """
    flat = loadings.reshape(len(loadings), int(np.prod(loadings.shape[1:])))
    _, sizes, directions = np.linalg.svd(flat, full_matrices=False)
    kept = sizes**2 > NEGLIGIBLE_VARIANCE
    signed = np.where(directions.sum(axis=1) < 0, -sizes, sizes)
    principal: Floats = (signed[:, None] * directions)[kept]
    return principal.reshape(len(principal), *loadings.shape[1:])
