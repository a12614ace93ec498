"""Running an intensity fit, from the checked problem to the model and its diagnostics."""

import math
from dataclasses import dataclass

import numpy as np

from app.core.progress import Progress, portion, unobserved
from app.core.warnings import ResultWarning
from app.risk.models.intensity.fit import warnings as fit_warnings
from app.risk.models.intensity.fit.estimates import (
    BaselineEstimate,
    FrailtyEstimate,
    GroupEstimate,
    baseline_estimates,
    frailty_estimate,
    group_estimates,
)
from app.risk.models.intensity.fit.estimator import IntensityEstimator, LikelihoodRatioTest
from app.risk.models.intensity.fit.in_sample import InSampleFit, MonthlyDefaults
from app.risk.models.intensity.fit.lags import LagProfile, search_lags
from app.risk.models.intensity.fit.likelihood import IntensityLikelihood
from app.risk.models.intensity.fit.problem import IntensityFitMethod, IntensityFitProblem
from app.risk.models.intensity.fit.sem import SemReport, stochastic_em
from app.risk.models.intensity.model import IntensityModel
from app.risk.models.intensity.parameters import CoefficientGroup, FrailtyGroup, FrailtyRecord
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.macro_paths import MacroDriver


@dataclass(frozen=True, kw_only=True)
class IntensityFit:
    """A fitted intensity model, with its estimates, tests and diagnostics."""

    model: IntensityModel
    converged: bool
    log_likelihood: float
    """The log-likelihood of the transitions at their exact dates, with time in years."""
    parameters: int
    """The number of estimated parameters, counting each searched lag as one."""
    events: int
    """The number of rating transitions observed, defaults included."""
    baselines: list[BaselineEstimate]
    coefficients: dict[str, GroupEstimate]
    frailty: dict[str, FrailtyEstimate]
    frailty_test: LikelihoodRatioTest | None
    """The test against a model with no frailty in any group; None if no frailty was fitted."""
    lag_search: list[LagProfile]
    sem: SemReport | None
    in_sample: InSampleFit
    monthly_defaults: MonthlyDefaults
    warnings: tuple[ResultWarning, ...]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. Its sample size is the number of transitions, since
        with censored durations the information grows with those and not with the obligors."""
        return self.parameters * math.log(self.events) - 2 * self.log_likelihood


def fit_intensity(problem: IntensityFitProblem, progress: Progress = unobserved) -> IntensityFit:
    """Fit an intensity model: search any lags, maximise the likelihood, remove insignificant terms,
    and run stochastic EM if that is the method."""
    options, profiles = problem.options, list[LagProfile]()
    if options.lags:
        first = _estimator(problem, portion(progress, 0, 0.05))
        problem, profiles = search_lags(problem, first, portion(progress, 0.05, 0.5))
    stages = np.linspace(0.5 if options.lags else 0, 1, 4).tolist()
    estimator = _estimator(problem, portion(progress, stages[0], stages[1]))
    if options.significance is not None:
        estimator.remove_insignificant(options.significance)
    estimator.hold_absent_frailty()

    point, sem = estimator.point, None
    if options.method == IntensityFitMethod.SEM and problem.frailty_groups:
        names = list(problem.frailty_groups)
        point, sem = stochastic_em(estimator, names, options.seed, portion(progress, *stages[1:3]))
    estimator.progress = portion(progress, *stages[2:])
    model = _model(problem, estimator.likelihood, point.parameters)
    coefficients = group_estimates(problem, estimator, point.parameters)
    frailty = {
        group.name: frailty_estimate(estimator, index, group)
        for index, group in enumerate(model.frailty_groups)
    }
    in_sample = InSampleFit(problem, model, frailty)
    return IntensityFit(
        model=model,
        converged=point.converged,
        log_likelihood=point.value,
        parameters=int(estimator.free.sum()) + len(profiles),
        events=len(problem.summary.event_month),
        baselines=baseline_estimates(problem, estimator, model),
        coefficients=coefficients,
        frailty=frailty,
        frailty_test=estimator.test_frailty(list(range(len(frailty)))) if frailty else None,
        lag_search=profiles,
        sem=sem,
        in_sample=in_sample,
        monthly_defaults=in_sample.monthly_defaults(estimator.likelihood, point.parameters),
        warnings=(
            *problem.warnings,
            *fit_warnings.about_ratings(problem.summary),
            *fit_warnings.about_dates(problem.summary),
            *fit_warnings.about_coefficients(coefficients),
            *fit_warnings.about_precision(problem, estimator),
            *fit_warnings.about_frailty(frailty),
            *(model.macro.warnings if model.macro else ()),
        ),
    )


def _estimator(problem: IntensityFitProblem, progress: Progress) -> IntensityEstimator:
    estimator = IntensityEstimator(problem.likelihood(), progress)
    if problem.frailty_groups:
        estimator.add_frailty()
    return estimator


def _model(
    problem: IntensityFitProblem, likelihood: IntensityLikelihood, parameters: Floats
) -> IntensityModel:
    summary, series = problem.summary, problem.options.macro
    first_month, months = int(summary.months[0]), len(summary.months)
    baseline = np.zeros(summary.counts.shape)
    baseline[likelihood.origin, likelihood.destination] = np.exp(parameters[likelihood.baselines])
    slopes = parameters[likelihood.slopes] / likelihood.scales
    alphas = np.exp(parameters[likelihood.alphas]).round(8).tolist()
    records = [
        FrailtyRecord(first_month // 12, tuple(events.tolist()), tuple(expected.tolist()))
        for events, expected in zip(likelihood.events, likelihood.expected(parameters), strict=True)
    ]
    return IntensityModel(
        ratings=summary.ratings,
        baseline=baseline,
        period=problem.options.period,
        terms=problem.terms,
        centres=likelihood.centres,
        coefficient_groups=tuple(
            CoefficientGroup(name, mask, slopes[index])
            for index, (name, mask) in enumerate(problem.coefficient_groups.items())
        ),
        frailty_groups=tuple(
            FrailtyGroup(name, mask, alphas[index], records[index])
            for index, (name, mask) in enumerate(problem.frailty_groups.items())
        ),
        macro=MacroDriver.fit(series, problem.terms.macro, first_month, months, 1)
        if series and problem.terms.macro
        else None,
        recent_moves=summary.recent_moves,
        end_month=first_month + months,
    )
