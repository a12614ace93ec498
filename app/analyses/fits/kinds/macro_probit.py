"""The request to fit a macro probit, and the formatting of its result."""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from app.analyses.fits.kinds.base import Fit, Fitted
from app.analyses.fits.kinds.cohorts import CohortFitRequest, Cohorts, series_with_band
from app.analyses.fits.schemas import Cycle, CycleSeries
from app.core.progress import Progress
from app.infra.storage.store import Store
from app.resources.macro_series.schemas import CovariateField
from app.resources.models.kinds.macro_driver import MAX_COVARIATES, MacroDriverSchema
from app.resources.models.kinds.macro_probit import MacroProbitSchema
from app.risk.models.macro_probit.fit import (
    MacroProbitFit,
    MacroProbitFitMethod,
    check_strictly_positive,
    fit_macro_probit,
)


class MacroProbitFitRequest(CohortFitRequest):
    """Fit a macro probit to a history's cohort counts: each rating's thresholds and slopes on macro
    covariates, and a common factor for what those do not explain."""

    kind: Literal["macro_probit"]
    method: MacroProbitFitMethod = MacroProbitFitMethod.MAXIMUM_LIKELIHOOD
    """`maximum_likelihood` fits an ordered probit. `least_squares` regresses the probits of the
    observed frequencies, as Shao, Li and Li do, and needs matrices without zeros."""
    macro: str
    """The id of the stored macro series that supplies the covariates."""
    covariates: list[CovariateField] = Field(min_length=1, max_length=MAX_COVARIATES)
    """The explanatory variables, taken from the macro series. Each is a variable's name, or an
    object that can also subtract a second variable, and lag or transform the result.
    """
    residual_factor: bool = True
    """Whether to fit a common factor beside the covariates. Without it, obligors are independent
    under a fixed macro scenario, which understates the loss's tail."""

    def prepare(self, store: Store) -> Fit:
        cohorts = self.cohorts(store)
        if self.method == MacroProbitFitMethod.LEAST_SQUARES:
            check_strictly_positive(cohorts.history)
        return partial(self._fit, cohorts)

    def _fit(self, cohorts: Cohorts, progress: Progress) -> Fitted:
        assert cohorts.macro is not None
        history, covariates, labels = cohorts.history, cohorts.covariates, cohorts.macro.labels
        fit = fit_macro_probit(
            history, covariates, labels, self.method, self.residual_factor, progress
        )
        return Fitted(
            model=MacroProbitSchema(
                kind="macro_probit",
                matrix=fit.matrix.tolist(),
                centre=fit.centre.tolist(),
                slopes=fit.slopes.tolist(),
                residual_sd=fit.residual_sd,
                macro=MacroDriverSchema.of(cohorts.macro),
                **cohorts.scale_and_period,
            ),
            converged=fit.converged,
            log_likelihood=fit.log_likelihood,
            bic=cohorts.bic(fit.log_likelihood, fit.parameter_count),
            cycle=_cycle(cohorts, fit),
            diagnostics=cohorts.sizes(fit.parameter_count) | _estimates(fit, labels),
            warnings=[*cohorts.warnings, *fit.warnings],
            counts=history,
            fitted_default_rates=fit.fitted_matrices(covariates)[..., -1],
        )


def _cycle(cohorts: Cohorts, fit: MacroProbitFit) -> Cycle:
    """The credit cycle's chart: each period's shift of the probit's latent variable by the macro
    covariates, averaged over obligors, and its shift by the residual factor."""
    held = cohorts.history.pooled.sum(axis=1)
    macro = (cohorts.covariates - fit.centre) @ np.average(fit.slopes, axis=0, weights=held)
    series = [CycleSeries(name="Macro shift, mean over obligors", values=macro.tolist())]
    if deviation := fit.residual_sd:
        series.append(
            series_with_band(
                "Residual shift, σZ", deviation * fit.factor, deviation * fit.factor_errors
            )
        )
    return Cycle(periods=list(cohorts.history.labels), series=series)


def _estimates(fit: MacroProbitFit, labels: list[str]) -> dict[str, Any]:
    return {
        "covariates": labels,
        "thresholds": np.where(np.isfinite(fit.thresholds), fit.thresholds, np.nan),
        "slopes": fit.slopes,
        "slope_p_values": 2 * ndtr(-np.abs(fit.slopes / fit.slope_errors)),
        "factor": fit.factor,
        "standard_errors": {
            "thresholds": fit.threshold_errors,
            "slopes": fit.slope_errors,
            "residual_sd": fit.residual_sd_error,
            "factor": fit.factor_errors,
        },
    }
