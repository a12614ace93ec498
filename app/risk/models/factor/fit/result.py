"""The result of fitting the one-factor model, by maximum likelihood or by Belkin's method."""

from dataclasses import dataclass

import numpy as np

from app.core.warnings import ResultWarning
from app.risk.models.factor.fit.autocorrelation import Autocorrelation
from app.risk.models.probit.grades import shifted_matrices, thresholds_of
from app.risk.numerics.arrays import Floats


@dataclass(frozen=True)
class FactorFit:
    """A fitted one-factor model, with standard errors and each period's systematic factor Z."""

    matrix: Floats
    """The long-run average transition matrix, shape (M ratings, M + 1) with default last."""
    matrix_errors: Floats
    """The standard error of each entry of `matrix`."""
    asset_correlation: float
    asset_correlation_error: float
    """The asset correlation's standard error; NaN where a bound leaves it undefined."""
    factor: Floats
    """The estimate of the systematic factor Z in each period. Positive is adverse."""
    factor_errors: Floats
    """The standard error of each period's Z, or its posterior standard deviation if `shrunk`."""
    shrunk: bool
    """Whether `factor` holds posterior means, which a standard normal prior has shrunk towards zero
    by the fraction `factor_errors`²."""
    log_likelihood: float
    """The counts' log-likelihood with Z integrated out, so that both methods' fits compare."""
    parameter_count: int
    converged: bool
    warnings: tuple[ResultWarning, ...]
    autocorrelation: Autocorrelation | None = None
    """The factor's autocorrelation, if it was estimated. Otherwise periods are independent."""

    def matrices(self, factor: Floats) -> Floats:
        """The transition matrix conditional on each value of the systematic factor in `factor`."""
        return conditional_matrices(self.matrix, self.asset_correlation, factor)


def conditional_matrices(matrix: Floats, correlation: float, factor: Floats) -> Floats:
    """A transition matrix conditional on each value of the systematic factor, under a Gaussian
    copula with this asset correlation. The result has shape (*factor.shape, *matrix.shape)."""
    own = np.sqrt(1 - correlation)
    return shifted_matrices(
        thresholds_of(matrix) / own, np.sqrt(correlation) / own * factor[..., None]
    )
