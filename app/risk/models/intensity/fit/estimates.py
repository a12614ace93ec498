"""The estimates, standard errors and tests that an intensity fit reports."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from app.core.choices import Choice
from app.risk.models.intensity.fit.estimator import (
    NORMAL_95,
    IntensityEstimator,
    LikelihoodRatioTest,
)
from app.risk.models.intensity.fit.problem import IntensityFitProblem
from app.risk.models.intensity.frailty import FrailtyPosterior
from app.risk.models.intensity.model import IntensityModel
from app.risk.models.intensity.parameters import FrailtyGroup
from app.risk.numerics.arrays import Floats
from app.risk.ratings.scale import DEFAULT


@dataclass(frozen=True)
class BaselineEstimate:
    """One transition's estimated baseline intensity, and the data behind it."""

    origin: str
    destination: str
    events: int
    years_at_risk: float
    intensity: float
    """Transitions per year at risk, with a frailty of 1 and the covariates at their centres."""
    log_standard_error: float
    """The standard error of the logarithm of `intensity`."""


class CoefficientStatus(Choice):
    """Whether a coefficient was estimated, or else why it is held at zero."""

    ESTIMATED = "estimated"
    INSIGNIFICANT = "insignificant"
    UNIDENTIFIED = "unidentified"


@dataclass(frozen=True)
class CoefficientEstimate:
    """One covariate's effect on log intensity, per unit of the covariate, with its Wald test."""

    covariate: str
    status: CoefficientStatus
    estimate: float = 0.0
    standard_error: float | None = None
    z: float | None = None
    p_value: float | None = None


@dataclass(frozen=True)
class WaldTest:
    """A chi-square test of the hypothesis that all of a group's estimated coefficients are zero."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True)
class GroupEstimate:
    """The coefficients of one group of transitions, with its number of observed transitions."""

    events: int
    terms: list[CoefficientEstimate]
    wald_test: WaldTest | None


@dataclass(frozen=True)
class FrailtyEstimate:
    """One frailty group's estimated gamma shape α, and its frailty's posterior by calendar year."""

    events: int
    alpha: float
    alpha_interval: tuple[float | None, float | None]
    """The 95% profile likelihood interval of α; None for an end beyond the bounds of the search."""
    at_bound: bool
    """Whether α lies on one of `ALPHA_BOUNDS`. The upper one means that there is no frailty."""
    test: LikelihoodRatioTest
    """The test against a model in which this group has no frailty."""
    years: list[int]
    mean: list[float]
    """The frailty's posterior mean in each of `years`. `low` and `high` bound its central 95%."""
    low: list[float]
    high: list[float]


def baseline_estimates(
    problem: IntensityFitProblem, estimator: IntensityEstimator, model: IntensityModel
) -> list[BaselineEstimate]:
    """The baseline intensity of each transition that was observed at least once."""
    likelihood, states = estimator.likelihood, (*model.ratings, DEFAULT)
    counts, years = problem.summary.counts, problem.summary.years_at_risk.sum(axis=1)
    errors = estimator.standard_errors()[likelihood.baselines]
    return [
        BaselineEstimate(
            states[origin],
            states[destination],
            int(counts[origin, destination]),
            float(years[origin]),
            float(model.baseline[origin, destination]),
            float(error),
        )
        for origin, destination, error in zip(
            likelihood.origin, likelihood.destination, errors, strict=True
        )
    ]


def group_estimates(
    problem: IntensityFitProblem, estimator: IntensityEstimator, parameters: Floats
) -> dict[str, GroupEstimate]:
    """Each coefficient group's estimates at `parameters`, in the covariates' own units."""
    likelihood, covariance = estimator.likelihood, estimator.covariance()
    groups = {}
    for index, (name, mask) in enumerate(problem.coefficient_groups.items()):
        places, terms = likelihood.slopes[index], []
        for term, label in enumerate(problem.terms.labels):
            place, scale = places[term], likelihood.scales[term]
            if estimator.free[place]:
                error = math.sqrt(covariance[place, place])
                terms.append(_estimated(label, parameters[place] / scale, error / scale))
            elif estimator.unidentified[index, term]:
                terms.append(CoefficientEstimate(label, CoefficientStatus.UNIDENTIFIED))
            else:
                terms.append(CoefficientEstimate(label, CoefficientStatus.INSIGNIFICANT))
        free = places[estimator.free[places]]
        test = _wald_test(parameters[free], covariance[np.ix_(free, free)]) if len(free) else None
        groups[name] = GroupEstimate(int(problem.summary.counts[mask].sum()), terms, test)
    return groups


def frailty_estimate(
    estimator: IntensityEstimator, index: int, group: FrailtyGroup
) -> FrailtyEstimate:
    """The interval, test and yearly posterior of `group`, the fit's frailty group number
    `index`."""
    record = group.record
    assert record is not None
    posterior = FrailtyPosterior(np.array(record.events), np.array(record.expected), group.alpha)
    years = range(len(record.events))
    scores = np.array([-NORMAL_95, NORMAL_95])
    low, high = np.exp([posterior.marginal(year).log_frailty(scores) for year in years]).T
    place = estimator.likelihood.alphas[index]
    return FrailtyEstimate(
        events=round(sum(record.events)),
        alpha=group.alpha,
        alpha_interval=estimator.alpha_interval(index),
        at_bound=not estimator.inside_bounds()[place],
        test=estimator.test_frailty([index]),
        years=[record.first_year + year for year in years],
        mean=posterior.means.tolist(),
        low=low.tolist(),
        high=high.tolist(),
    )


def _estimated(label: str, estimate: float, error: float) -> CoefficientEstimate:
    z = estimate / error
    return CoefficientEstimate(
        label, CoefficientStatus.ESTIMATED, estimate, error, z, float(2 * ndtr(-abs(z)))
    )


def _wald_test(estimates: Floats, covariance: Floats) -> WaldTest:
    statistic = float(estimates @ np.linalg.solve(covariance, estimates))
    return WaldTest(statistic, len(estimates), float(chdtrc(len(estimates), statistic)))
