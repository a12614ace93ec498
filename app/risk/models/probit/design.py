"""Covariates as a fit uses them: standardised, and only those that the periods can tell apart."""

from dataclasses import dataclass

import numpy as np

from app.risk.numerics.arrays import Flags, Floats


@dataclass(frozen=True)
class DesignMatrix:
    centre: Floats
    scale: Floats
    values: Floats
    """Shape (periods, covariates), with mean 0 and deviation 1, or all zero for a constant."""

    @classmethod
    def of(cls, covariates: Floats) -> "DesignMatrix":
        centre, deviation = covariates.mean(axis=0), covariates.std(axis=0)
        varies = deviation > 1e-12 * np.abs(centre)
        scale = np.where(varies, deviation, 1.0)
        return cls(centre, scale, varies * (covariates - centre) / scale)

    def distinguishable(self, periods: Flags | slice, spare: int = 0) -> Flags:
        """The covariates that add something to a constant and to those before them.

        `spare` degrees of freedom are left over for the residual.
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
