"""What either fit of the factor model finds."""

from dataclasses import dataclass

import numpy as np

from app.core.warnings import ResultWarning
from app.risk.models.probit.grades import shifted_matrices, thresholds_of
from app.risk.numerics.arrays import Floats


@dataclass(frozen=True)
class FactorFit:
    matrix: Floats
    """The long-run average, shape (M, M + 1)."""
    matrix_errors: Floats
    asset_correlation: float
    asset_correlation_error: float
    """NaN where the correlation lies on a bound."""
    factor: Floats
    """Z by period."""
    factor_errors: Floats
    shrunk: bool
    """Whether Z is a posterior mean, drawn towards zero by the share `factor_errors`²."""
    log_likelihood: float
    """With Z integrated out, whichever the method."""
    parameter_count: int
    converged: bool
    warnings: tuple[ResultWarning, ...]

    def matrices(self, factor: Floats) -> Floats:
        return conditional_matrices(self.matrix, self.asset_correlation, factor)


def conditional_matrices(matrix: Floats, correlation: float, factor: Floats) -> Floats:
    """Shape (*factor.shape, M, M + 1): the matrix given each value of Z."""
    own = np.sqrt(1 - correlation)
    return shifted_matrices(
        thresholds_of(matrix) / own, np.sqrt(correlation) / own * factor[..., None]
    )
