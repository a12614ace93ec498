"""An intensity model's fitted values over its own window, given the estimated yearly frailties."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from app.risk.models.intensity.chain import RatingChain
from app.risk.models.intensity.fit.estimates import FrailtyEstimate
from app.risk.models.intensity.fit.likelihood import IntensityLikelihood
from app.risk.models.intensity.fit.problem import IntensityFitProblem
from app.risk.models.intensity.model import IntensityModel
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.months import month_label
from app.risk.scenarios.interface import ScenarioRequest


@dataclass(frozen=True)
class MonthlyDefaults:
    """Observed and fitted numbers of defaults in each month from `first_month`, as in figure 1 of
    Delloye, Fermanian and Sbai."""

    first_month: str
    obligors: Floats
    """The average number of obligors at risk in each month."""
    observed: Ints
    fitted: Floats


class InSampleFit:
    """A fitted intensity model's view of its own window, under the observed macro covariates and
    each year's posterior mean frailty."""

    def __init__(
        self,
        problem: IntensityFitProblem,
        model: IntensityModel,
        frailty: Mapping[str, FrailtyEstimate],
    ) -> None:
        self._model, self._macro = model, problem.macro_values()
        self._months = months = problem.summary.months
        _, self._year_starts, year = np.unique(months // 12, return_index=True, return_inverse=True)
        means = np.reshape([group.mean for group in frailty.values()], (-1, year[-1] + 1))
        self._frailty = means.T[year]

    @property
    def first_months(self) -> Ints:
        """For each calendar year of the fitted window, its first month within that window."""
        return self._months[self._year_starts]

    def macro_effects(self) -> dict[str, Floats]:
        """For each coefficient group, the average factor by which the macro covariates multiplied
        its intensities in each calendar year."""
        model, part, starts = self._model, self._model.terms.macro_part, self._year_starts
        centred, lengths = self._macro - model.centres[part], np.diff([*starts, len(self._months)])
        return {
            group.name: np.add.reduceat(np.exp(centred @ group.coefficients[part]), starts)
            / lengths
            for group in (model.coefficient_groups if model.macro else ())
        }

    def monthly_defaults(
        self, likelihood: IntensityLikelihood, parameters: Floats
    ) -> MonthlyDefaults:
        summary = likelihood.summary
        defaults = summary.event_month[summary.event_destination == len(summary.ratings)]
        return MonthlyDefaults(
            month_label(int(self._months[0])),
            (12 * summary.years_at_risk.sum(axis=0)).round(6),
            np.bincount(defaults, minlength=len(self._months)),
            likelihood.expected_defaults(parameters, self._frailty),
        )

    def default_rates(self, first_months: Ints) -> Floats:
        """The twelve-month PD of each rating from each of `first_months`, shape (starts, ratings),
        for an obligor whose own covariates are at their means."""
        model, ratings = self._model, len(self._model.ratings)
        own_terms = np.zeros((ratings, model.terms.obligor_part.stop))
        recent = np.empty((ratings, 0)) if model.recent_moves is None else model.recent_moves
        chain = RatingChain(
            model, ScenarioRequest(model.every_cell(), (1,)), own_terms, recent, (12,), 1
        )
        # A cohort's start is rounded to a month, and so may lie just outside the window.
        months = first_months[:, None] + np.arange(12) - self._months[0]
        months = months.clip(0, len(self._months) - 1)
        return chain.outcomes(np.log(self._frailty[months]), self._macro[months])[:, 0, :, 0]
