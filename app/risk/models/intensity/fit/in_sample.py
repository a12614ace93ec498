"""The fitted window as the model sees it afterwards, knowing each year's posterior mean frailty."""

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
    """The paper's figure 1."""

    first_month: str
    obligors: Floats
    observed: Ints
    fitted: Floats


class InSampleFit:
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
        """Of each calendar year within the window."""
        return self._months[self._year_starts]

    def macro_effects(self) -> dict[str, Floats]:
        """By coefficient group and year, what the macro covariates multiplied intensities by."""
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
        """Shape (cohorts, M): over the twelve months from each, for an obligor at the centres."""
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
