"""A history's transition matrix for a horizon, by the estimator of the caller's choice."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.core.choices import Choice
from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.estimators.aalen_johansen import aalen_johansen_estimate
from app.risk.history.estimators.cohort import cohort_estimate
from app.risk.history.estimators.duration import duration_estimate, exponential_variance
from app.risk.history.estimators.estimate import TransitionEstimate
from app.risk.history.estimators.generators import convert, generator_of, whole_periods
from app.risk.history.events import EventHistory
from app.risk.history.observations import History, Observations, Selection, TransitionCounts
from app.risk.numerics.months import first_day, last_day, months_later, time_of, whole_months


class MatrixEstimator(Choice):
    """How a transition matrix is estimated from a rating history."""

    COHORT = "cohort"
    """From each obligor's rating at the start and at the end of each period."""
    DURATION = "duration"
    """From the moves and the time spent in each rating, taking the rates to be constant."""
    AALEN_JOHANSEN = "aalen_johansen"
    """From the exact dates of the moves, without taking the rates to be constant."""


@dataclass(frozen=True)
class EstimatedMatrix:
    """A transition matrix estimated from a history, with the observations and the window behind
    it."""

    estimate: TransitionEstimate
    observations: Observations
    window: tuple[date, date] | None
    """The first and last date of the history that were used; None where its periods have no
    dates."""
    conversion: tuple[ResultWarning, ...] = ()
    """The warnings from converting a history of counts to a horizon other than its own period."""

    @property
    def warnings(self) -> list[ResultWarning]:
        ratings, estimate = np.array(self.observations.ratings), self.estimate
        held = estimate.at_risk > 0
        findings = {
            WarningCode.RATING_NEVER_HELD: (
                ratings[~held],
                "Nobody was observed in {}. Such a row stays put, which is no estimate.",
            ),
            WarningCode.NO_OBSERVED_DEFAULT: (
                ratings[held & (estimate.counts[:, -1] == 0)],
                "No default was observed from {}, so the default probability is likely to be "
                "understated. See its upper bound.",
            ),
        }
        return [
            *self.observations.warnings,
            *self.conversion,
            *(
                ResultWarning(code, detail.format(listing(found, 25)))
                for code, (found, detail) in findings.items()
                if len(found)
            ),
        ]


def estimate_matrix(
    history: History, selection: Selection, estimator: MatrixEstimator, horizon: float
) -> EstimatedMatrix:
    """Estimate the transition matrix over `horizon` years from the selected part of a history.

    A history of counts takes only the cohort estimator.
    """
    if isinstance(history, EventHistory):
        return _from_events(history, selection, estimator, horizon)
    if estimator != MatrixEstimator.COHORT:
        raise history.lacking("exact dates", "estimator")
    return _from_counts(history.counts(selection), horizon)


def _from_events(
    history: EventHistory, selection: Selection, estimator: MatrixEstimator, horizon: float
) -> EstimatedMatrix:
    window = history.window(selection)
    if estimator == MatrixEstimator.DURATION:
        spells = history.spells(selection)
        return EstimatedMatrix(duration_estimate(spells, horizon), spells, window)
    months = whole_months(horizon, "horizon")
    bounds = history.period_bounds(selection, months)
    if estimator == MatrixEstimator.COHORT:
        counts = history.counts(selection, months)
        return EstimatedMatrix(cohort_estimate(counts.pooled), counts, (bounds[0], bounds[-1]))
    spells = history.spells(selection)
    times = [time_of(months_later(bounds[0], months * n)) for n in range(len(bounds) + 1)]
    return EstimatedMatrix(
        aalen_johansen_estimate(spells, np.array(times), horizon), spells, window
    )


def _from_counts(counts: TransitionCounts, horizon: float) -> EstimatedMatrix:
    """The cohort estimate from counts. They cannot be recounted over another horizon, so their
    matrix is converted to it as that of a time-homogeneous Markov chain."""
    window = None
    if counts.months is not None:
        window = first_day(counts.months[0]), last_day(counts.months[-1] + counts.period_months - 1)
    estimate = replace(cohort_estimate(counts.pooled), defaults_only=counts.defaults_only)
    if whole_periods(horizon, counts.period) == 1:
        return EstimatedMatrix(estimate, counts, window)
    (matrix,), used = convert(estimate.matrix, counts.period, [horizon])
    generator = used or generator_of(estimate.matrix, counts.period)
    years = estimate.at_risk * counts.period
    converted = replace(
        estimate,
        matrix=matrix,
        at_risk=np.minimum(years / horizon, estimate.at_risk),
        variance=exponential_variance(generator.rates, years, horizon),
    )
    conversion = ResultWarning(
        WarningCode.HORIZON_CONVERTED,
        f"The counts are over {counts.period_months} months. Their matrix is converted to "
        f"{horizon:g} years as that of a Markov chain with constant rates.",
    )
    return EstimatedMatrix(
        converted, counts, window, (conversion, *(used.warnings if used else []))
    )
