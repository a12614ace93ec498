"""Choosing the lag of each macro covariate of an intensity model by maximum likelihood."""

from dataclasses import dataclass, replace

from app.core.progress import Progress
from app.risk.models.intensity.fit.estimator import IntensityEstimator
from app.risk.models.intensity.fit.problem import IntensityFitProblem

ROUNDS = 4
NO_GAIN = 1e-4


@dataclass(frozen=True)
class LagProfile:
    """The maximised log-likelihood at each lag tried for one macro covariate, all on the same
    window of data. `lag_months` is the lag chosen."""

    covariate: str
    lag_months: int
    lags: list[int]
    log_likelihoods: list[float]


def search_lags(
    problem: IntensityFitProblem, estimator: IntensityEstimator, progress: Progress
) -> tuple[IntensityFitProblem, list[LagProfile]]:
    """The problem with the likeliest lag for each macro covariate, and each covariate's profile.

    Each covariate in turn takes its best lag given the others', until none changes or `ROUNDS`
    rounds have passed.
    """
    covariates, point = list(problem.terms.macro), estimator.point
    profiles: dict[int, LagProfile] = {}
    settled, turns = 0, ROUNDS * len(covariates)
    for turn in range(turns):
        index = turn % len(covariates)
        current, others = covariates[index], covariates[:index] + covariates[index + 1 :]
        tried, start = {}, point.parameters
        for lag in sorted({current.lag_months, *problem.options.lags}):
            progress(turn / turns)
            covariates[index] = replace(current, lag_months=lag)
            if covariates[index] not in others:
                likelihood = problem.with_covariates(covariates).likelihood()
                tried[lag] = likelihood.maximum(start, estimator.free, estimator.terms)
        best = max(tried, key=lambda lag: tried[lag].value)
        if tried[best].value < tried[current.lag_months].value + NO_GAIN:
            best = current.lag_months
        settled = settled + 1 if best == current.lag_months else 1
        covariates[index], point = replace(current, lag_months=best), tried[best]
        heights = [each.value for each in tried.values()]
        profiles[index] = LagProfile(covariates[index].label, best, list(tried), heights)
        if settled == len(covariates):
            break
    return problem.with_covariates(covariates), list(profiles.values())
