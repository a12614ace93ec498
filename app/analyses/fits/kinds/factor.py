"""The request to fit a one-factor model, and the formatting of its result."""

from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.special import stdtr

from app.analyses.fits.kinds.base import Fit, Fitted, check_periods
from app.analyses.fits.kinds.cohorts import CohortFitRequest, Cohorts, series_with_band
from app.analyses.fits.schemas import Cycle, CycleSeries
from app.core.choices import Choice
from app.core.problems import InvalidInput
from app.core.progress import Progress
from app.infra.storage.store import Store
from app.resources.models.kinds.factor import FactorSchema
from app.resources.models.kinds.factor_regression import FactorRegressionSchema
from app.resources.models.kinds.macro_driver import MacroDriverSchema
from app.risk.models.factor.fit.autocorrelation import Autocorrelation
from app.risk.models.factor.fit.belkin import fit_belkin
from app.risk.models.factor.fit.maximum_likelihood import fit_maximum_likelihood
from app.risk.models.factor.fit.regression import FactorRegression, regress_factor

MIN_PERIODS_FOR_AUTOCORRELATION = 5


class FactorFitMethod(Choice):
    """How the one-factor model is estimated: by maximum likelihood, or by Belkin's extraction."""

    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    BELKIN = "belkin"


_METHODS = {
    FactorFitMethod.MAXIMUM_LIKELIHOOD: fit_maximum_likelihood,
    FactorFitMethod.BELKIN: fit_belkin,
}


class FactorFitRequest(CohortFitRequest):
    """Fit a one-factor model to a history's cohort counts: a transition matrix, one asset
    correlation and each period's systematic factor. With `macro`, the factor is also regressed on
    the covariates."""

    kind: Literal["factor"]
    method: FactorFitMethod = FactorFitMethod.MAXIMUM_LIKELIHOOD
    """`maximum_likelihood` integrates the factor out. `belkin` extracts each period's factor from
    its matrix, and overstates the correlation where cohorts are small."""
    autocorrelation: bool = False
    """Also estimate the factor's correlation over one year, so that good and bad periods last. It
    cannot be combined with `macro`, whose covariates then carry the cycle."""

    def prepare(self, store: Store) -> Fit:
        if self.autocorrelation and (self.macro is not None or self.covariates):
            detail = (
                "Give either `autocorrelation` or `macro`. With a regression on macro variables,"
                " their own persistence carries the cycle from one period to the next."
            )
            raise InvalidInput(detail, pointer="/autocorrelation")
        cohorts = self.cohorts(store)
        if self.autocorrelation:
            check_periods(len(cohorts.history.counts), MIN_PERIODS_FOR_AUTOCORRELATION)
        return partial(self._fit, cohorts)

    def _fit(self, cohorts: Cohorts, progress: Progress) -> Fitted:
        fit = _METHODS[self.method](cohorts.history, progress, persistent=self.autocorrelation)
        series, warnings = (
            [series_with_band("Z", fit.factor, fit.factor_errors)],
            list(fit.warnings),
        )
        dynamics: dict[str, Any] = {}
        diagnostics = cohorts.sizes(fit.parameter_count) | {
            "factor": fit.factor,
            "standard_errors": {
                "asset_correlation": fit.asset_correlation_error,
                "matrix": np.where(cohorts.history.observable, fit.matrix_errors, np.nan),
                "factor": fit.factor_errors,
            },
        }
        if fit.autocorrelation:
            dynamics["autocorrelation"] = fit.autocorrelation.estimate
            diagnostics["standard_errors"]["autocorrelation"] = fit.autocorrelation.error
            diagnostics["autocorrelation"] = _autocorrelation_table(fit.autocorrelation)
        if cohorts.macro:
            regression = regress_factor(fit, cohorts.covariates, cohorts.macro.labels)
            explained = regression.explained(cohorts.covariates).tolist()
            series.append(CycleSeries(name="Z explained by the covariates", values=explained))
            warnings += regression.warnings
            diagnostics["regression"] = _regression_table(regression, cohorts.macro.labels)
            dynamics["macro"] = MacroDriverSchema.of(cohorts.macro)
            dynamics["regression"] = FactorRegressionSchema(
                intercept=regression.coefficients[0],
                slopes=regression.coefficients[1:].tolist(),
                residual_sd=regression.residual_sd,
            )
        return Fitted(
            model=FactorSchema(
                kind="factor",
                matrix=fit.matrix.tolist(),
                asset_correlation=fit.asset_correlation,
                **cohorts.scale_and_period,
                **dynamics,
            ),
            converged=fit.converged,
            log_likelihood=fit.log_likelihood,
            bic=cohorts.bic(fit.log_likelihood, fit.parameter_count),
            cycle=Cycle(periods=list(cohorts.history.labels), series=series),
            diagnostics=diagnostics,
            warnings=[*cohorts.warnings, *warnings],
            counts=cohorts.history,
            fitted_default_rates=fit.matrices(fit.factor)[..., -1],
        )


def _autocorrelation_table(found: Autocorrelation) -> dict[str, Any]:
    names = ("estimate", "per_period", "interval", "likelihood_ratio", "p_value", "bias")
    return {name: getattr(found, name) for name in names}


def _regression_table(regression: FactorRegression, labels: list[str]) -> dict[str, Any]:
    ratios = np.abs(regression.coefficients / regression.errors)
    return {
        "terms": ["intercept", *labels],
        "coefficients": regression.coefficients,
        "standard_errors": regression.errors,
        "p_values": 2 * stdtr(regression.degrees_of_freedom, -ratios),
        "residual_sd": regression.residual_sd,
        "r_squared": regression.r_squared,
    }
