"""The data that the factor and macro probit fits share: cohort counts and macro covariates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from app.analyses.fits.kinds.base import (
    FitRequest,
    Period,
    check_periods,
    default_warnings,
    model_scale,
    period_months,
)
from app.analyses.fits.schemas import CycleSeries
from app.core.problems import InvalidInput, located_at
from app.core.warnings import ResultWarning
from app.infra.storage.store import Store
from app.resources.histories.service import load_history
from app.resources.macro_series.schemas import CovariateField, to_covariate
from app.resources.macro_series.service import load_macro_series
from app.resources.models.kinds.macro_driver import MAX_COVARIATES
from app.risk.history.estimators.cohort import never_held_warnings
from app.risk.history.observations import TransitionCounts
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.macro_paths import MacroDriver
from app.risk.scenarios.macro_series import available_months, covariate_values

MAX_PERIODS = 1200
MAX_SCORES = 2_000_000
"""The limit on periods × parameters in a fit. It bounds memory, since the fit keeps the
log-likelihood's gradient for each period.
"""
BAND = float(ndtri(0.975))


@dataclass(frozen=True)
class Cohorts:
    """The checked data of a fit: transition counts by period, and any macro covariates.

    Periods without counts are left out.
    """

    history: TransitionCounts
    covariates: Floats
    """The macro covariates' values in each period, shape (periods, covariates)."""
    macro: MacroDriver | None
    warnings: list[ResultWarning]

    @property
    def scale_and_period(self) -> dict[str, Any]:
        """The fitted model's `ratings`, `rating_groups` and `period`, which come from the
        history."""
        return model_scale(self.history) | {"period": self.history.period}

    def bic(self, log_likelihood: float, parameters: int) -> float:
        """The Bayesian information criterion, with the total of all counts as the sample size."""
        return parameters * math.log(self.history.counts.sum()) - 2 * log_likelihood

    def sizes(self, parameters: int) -> dict[str, Any]:
        """The numbers of periods, transitions and parameters, for a fit's diagnostics."""
        counts = self.history.counts
        return {"periods": len(counts), "transitions": counts.sum(), "parameters": parameters}


class CohortFitRequest(FitRequest):
    """The fields of a fit to cohort counts: how many obligors moved between ratings each period."""

    period: Period | None = None
    """The length of a cohort's period in years, a whole number of months. By default 1, or the
    history's own period if it holds counts."""
    macro: str | None = None
    """The id of the stored macro series that supplies the covariates. Needs `covariates`."""
    covariates: list[CovariateField] = Field(default=[], max_length=MAX_COVARIATES)
    """The explanatory variables, taken from the macro series. Each is a variable's name, or an
    object that can also subtract a second variable, and lag or transform the result.
    """

    def cohorts(self, store: Store) -> Cohorts:
        """Load and check the counts and covariates. Unless the request sets the window, it is cut
        to the periods that the macro series covers."""
        if (self.macro is None) != (not self.covariates):
            pointer = "/macro" if self.macro is None else "/covariates"
            raise InvalidInput("Give `macro` and `covariates` together.", pointer=pointer)
        source, months = load_history(store, self.history), period_months(self.period)
        history = source.counts(self.selection(), months).without_empty_periods()
        if self.macro is None:
            return self._checked(history, np.empty((len(history.counts), 0)), None, [])

        series = load_macro_series(store, self.macro)
        covariates = [to_covariate(covariate) for covariate in self.covariates]
        for index, covariate in enumerate(covariates):
            with located_at(f"/covariates/{index}"):
                covariate.available(series, history.period_months)
        available = available_months(covariates, series, history.period_months)
        selection, warnings = source.overlap(self.selection(), available)
        if warnings:
            history = source.counts(selection, months).without_empty_periods()
        starts, step = history.first_months(), history.period_months
        check_periods(len(starts), 3)
        with located_at("/covariates"):
            values = covariate_values(covariates, series, starts, step)
            steps = int(starts[-1] - starts[0]) // step + 1
            macro = MacroDriver.fit(series, covariates, int(starts[0]), steps, step)
        return self._checked(history, values, macro, warnings)

    def _checked(
        self,
        history: TransitionCounts,
        covariates: Floats,
        macro: MacroDriver | None,
        warnings: list[ResultWarning],
    ) -> Cohorts:
        model_scale(history)
        periods, ratings = len(history.counts), len(history.ratings)
        max_periods = min(MAX_PERIODS, MAX_SCORES // (ratings * (ratings + covariates.shape[1])))
        if periods > max_periods:
            detail = (
                f"On this scale the limit is {max_periods} periods, and the window has {periods}."
            )
            raise InvalidInput(detail, pointer="/start")
        warnings = [
            *never_held_warnings(history.ratings, history.pooled),
            *default_warnings(history.ratings, history.pooled[:, -1], history.defaults_only),
            *check_periods(periods, 2),
            *warnings,
            *history.warnings,
        ]
        return Cohorts(history, covariates, macro, warnings)


def series_with_band(name: str, values: Floats, errors: Floats) -> CycleSeries:
    """A line of the credit cycle's chart, with a 95% normal band from its standard `errors`."""
    low, high = (values + side * BAND * errors for side in (-1, 1))
    return CycleSeries(name=name, values=values.tolist(), low=low.tolist(), high=high.tolist())
