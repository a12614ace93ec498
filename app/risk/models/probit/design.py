"""Standardising a regression's covariates, and finding those that are not collinear."""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats


@dataclass(frozen=True)
class DesignMatrix:
    """Covariates standardised as (value − centre) / scale, one row per period."""

    centre: Floats
    """Each covariate's mean over the periods."""
    scale: Floats
    """Each covariate's standard deviation, or 1 for a constant."""
    values: Floats
    """The standardised covariates, shape (periods, covariates). A constant's column is zero."""

    @classmethod
    def of(cls, covariates: Floats) -> "DesignMatrix":
        """Standardise raw covariates of shape (periods, covariates)."""
        centre, deviation = covariates.mean(axis=0), covariates.std(axis=0)
        varies = deviation > 1e-12 * np.abs(centre)
        scale = np.where(varies, deviation, 1.0)
        return cls(centre, scale, varies * (covariates - centre) / scale)

    def distinguishable(self, periods: Flags | slice, spare: int = 0) -> Flags:
        """Which covariates are linearly independent of a constant and of the covariates before
        them, over the selected `periods`.

        No more are kept than leave `spare` degrees of freedom for the residual.
        """
        values = self.values[periods]
        kept = np.zeros(values.shape[1], dtype=bool)
        for column in range(len(kept)):
            if kept.sum() + 1 + spare >= len(values):
                break
            kept[column] = True
            chosen = values[:, kept] - values[:, kept].mean(axis=0)
            kept[column] = np.linalg.matrix_rank(chosen, tol=1e-6) == kept.sum()
        return kept
