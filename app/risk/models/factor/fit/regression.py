"""The regression of an estimated systematic factor Z on macro covariates.

Belkin's Z is regressed by ordinary least squares. The maximum likelihood fit's Z is a posterior
mean, shrunk towards zero, which would flatten the slopes. So the shrinkage is undone and each
period is weighted by its precision. With large cohorts the two regressions are the same.

The residual's variance is found by restricted maximum likelihood: Patterson and Thompson (1971),
"Recovery of inter-block information when block sizes are unequal".
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.factor.fit.result import FactorFit
from app.risk.models.probit.design import DesignMatrix
from app.risk.numerics.arrays import Floats

LARGEST_RESIDUAL = 5.0


@dataclass(frozen=True)
class FactorRegression:
    """A fitted linear regression of the systematic factor on macro covariates."""

    coefficients: Floats
    """The intercept and then the slopes, in the covariates' own units."""
    errors: Floats
    """The coefficients' standard errors; NaN for a slope that is held at zero."""
    degrees_of_freedom: int
    residual_sd: float
    r_squared: float
    warnings: tuple[ResultWarning, ...]

    def explained(self, covariates: Floats) -> Floats:
        """The factor's fitted value in each period, for covariates of shape (periods,
        covariates)."""
        return self.coefficients[0] + covariates @ self.coefficients[1:]


def regress_factor(fit: FactorFit, covariates: Floats, labels: list[str]) -> FactorRegression:
    """Regress a fit's factor series on `covariates`, of shape (periods, covariates).

    A slope that the data cannot identify is held at zero, and a warning names it by its label.
    """
    design = DesignMatrix.of(covariates)
    kept = design.distinguishable(slice(None), spare=1) & (fit.asset_correlation > 0)
    regressors = np.column_stack([np.ones(len(covariates)), design.values[:, kept]])
    factor, noise = _unshrunk(fit)

    def solve(residual_sd: float) -> tuple[Floats, Floats, Floats]:
        weights = 1 / (residual_sd**2 + noise)
        covariance = np.linalg.inv((regressors.T * weights) @ regressors).astype(float)
        return covariance @ (regressors.T * weights) @ factor, covariance, weights

    def restricted_deviance(residual_sd: float) -> float:
        estimate, covariance, weights = solve(residual_sd)
        squares = weights @ (factor - regressors @ estimate) ** 2
        return float(squares - np.log(weights).sum() - np.linalg.slogdet(covariance)[1])

    residual_sd = 1.0
    if fit.asset_correlation:
        bounds, tolerance = (1e-6, LARGEST_RESIDUAL), {"xatol": 1e-9}
        residual_sd = minimize_scalar(restricted_deviance, bounds=bounds, options=tolerance).x
    estimate, covariance, weights = solve(residual_sd)

    to_raw = np.diag(np.append(1.0, 1 / design.scale))
    to_raw[0, 1:] = -design.centre / design.scale
    to_raw = to_raw[:, np.append(True, kept)]
    variances = np.diag(to_raw @ covariance @ to_raw.T)
    unexplained = weights @ (factor - regressors @ estimate) ** 2
    total = weights @ (factor - np.average(factor, weights=weights)) ** 2
    return FactorRegression(
        coefficients=to_raw @ estimate,
        errors=np.sqrt(np.where(variances > 0, variances, np.nan)),
        degrees_of_freedom=len(factor) - regressors.shape[1],
        residual_sd=float(residual_sd),
        r_squared=float(1 - unexplained / total) if total > 0 else 0.0,
        warnings=_dropped_warnings([labels[column] for column in np.flatnonzero(~kept)]),
    )


def _unshrunk(fit: FactorFit) -> tuple[Floats, Floats]:
    """Each period's estimate of the factor without a prior's shrinkage towards zero, and that
    estimate's sampling variance. A factor that was never shrunk is taken as exact."""
    if not fit.shrunk:
        return fit.factor, np.zeros_like(fit.factor)
    reliability = np.maximum(1 - fit.factor_errors**2, 1e-9)
    return fit.factor / reliability, fit.factor_errors**2 / reliability


def _dropped_warnings(labels: list[str]) -> tuple[ResultWarning, ...]:
    detail = (
        f"The data cannot determine the factor's slope on {listing(labels)}, which is held at 0. "
        "A covariate may be constant or repeat others, or the periods are too few or too alike."
    )
    return (ResultWarning(WarningCode.UNIDENTIFIED_PARAMETERS, detail),) if labels else ()
