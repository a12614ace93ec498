"""Fits of the macro probit, by maximum likelihood or by the paper's least squares."""

from dataclasses import dataclass

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing
from app.core.progress import Progress, portion, unobserved
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.observations import TransitionCounts
from app.risk.models.probit.design import DesignMatrix
from app.risk.models.probit.grades import shifted_matrices, thresholds_of
from app.risk.models.probit.likelihood import ProbitLikelihood
from app.risk.models.probit.maximise import ProbitOptimum, maximise, maximise_with_factor
from app.risk.models.probit.warnings import factor_warnings, unseen_move_warnings
from app.risk.numerics.arrays import Flags, Floats

# Standard errors of a slope, per standard deviation of its covariate.
WEAK_SLOPE = 0.25
RUNAWAY_SLOPE = 20.0


class MacroProbitFitMethod(Choice):
    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    LEAST_SQUARES = "least_squares"


@dataclass(frozen=True)
class MacroProbitFit:
    """In the covariates' own units. What was held fixed has the standard error NaN."""

    centre: Floats
    """The covariates' means."""
    thresholds: Floats
    """x, shape (M, M); infinite beyond the grades that a rating was seen to reach."""
    threshold_errors: Floats
    slopes: Floats
    """β, shape (M, covariates)."""
    slope_errors: Floats
    residual_sd: float
    residual_sd_error: float
    factor: Floats
    """Shape (periods,): the residual factor's posterior mean."""
    factor_errors: Floats
    log_likelihood: float
    parameter_count: int
    converged: bool
    warnings: tuple[ResultWarning, ...]

    @property
    def matrix(self) -> Floats:
        """With the covariates at their means."""
        return self.expected_matrices(self.centre)

    def expected_matrices(self, covariates: Floats) -> Floats:
        """Averaged over the residual factor, for covariates of shape (..., covariates)."""
        spread = np.hypot(1, self.residual_sd)
        return shifted_matrices(self.thresholds / spread, covariates @ self.slopes.T / spread)

    def fitted_matrices(self, covariates: Floats) -> Floats:
        """In the fitted periods, each at its own estimate of the residual factor."""
        shifts = covariates @ self.slopes.T + self.residual_sd * self.factor[:, None]
        return shifted_matrices(self.thresholds, shifts)


def check_strictly_positive(history: TransitionCounts) -> None:
    """Least squares takes the probit of each frequency, and no mending of zeros is harmless.

    A rating of the scale that nobody held or reached is no part of the matrices.
    """
    counts, pooled = history.counts.sum(axis=1), history.pooled
    in_use = history.observable & (pooled.any(axis=0) | np.append(pooled.any(axis=1), True))
    zeros = np.argwhere((counts == 0) & counts.any(axis=2, keepdims=True) & in_use)
    for period, origin, end in zeros:
        when = history.labels[period] if history.labels else period + 1
        raise InvalidInput(
            f"Least squares needs strictly positive matrices, and these have {len(zeros)} zeros, "
            f"the first from {history.ratings[origin]} to {(*history.ratings, 'default')[end]} in "
            f"period {when}. Use maximum_likelihood, or a coarser scale.",
            field="method",
        )


def fit_macro_probit(
    history: TransitionCounts,
    covariates: Floats,
    labels: list[str],
    method: MacroProbitFitMethod = MacroProbitFitMethod.MAXIMUM_LIKELIHOOD,
    residual_factor: bool = True,
    progress: Progress = unobserved,
) -> MacroProbitFit:
    """`covariates` has shape (periods, covariates), and `labels` names them. Sectors are pooled."""
    counts, design = history.counts.sum(axis=1), DesignMatrix.of(covariates)
    likelihood = ProbitLikelihood(counts, design.values)
    estimable = np.array(
        [
            design.distinguishable(row.any(axis=1)) & (np.count_nonzero(row.sum(axis=0)) > 1)
            for row in counts.swapaxes(0, 1)
        ]
    )
    if method == MacroProbitFitMethod.LEAST_SQUARES:
        check_strictly_positive(history)
        optimum, covariance = _least_squares(likelihood, counts, design, estimable)
    else:
        optimum, estimable = _maximum_likelihood(likelihood, estimable, portion(progress, 0, 0.3))
        covariance = np.zeros((likelihood.size, likelihood.size))
    if residual_factor:
        optimum = maximise_with_factor(likelihood, optimum, portion(progress, 0.3, 1))
    covariance += optimum.covariance()

    positions = likelihood.slope_positions
    errors = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan))
    slopes = optimum.parameters[positions] / design.scale
    held = likelihood.pooled.any(axis=1, keepdims=True)
    return MacroProbitFit(
        centre=design.centre,
        thresholds=likelihood.thresholds(optimum.parameters) + (slopes @ design.centre)[:, None],
        threshold_errors=_threshold_errors(likelihood, covariance, design),
        slopes=slopes,
        slope_errors=errors[positions] / design.scale,
        residual_sd=optimum.deviation,
        residual_sd_error=float(errors[-1]),
        factor=optimum.point.factor_mean,
        factor_errors=np.sqrt(optimum.point.factor_variance),
        log_likelihood=optimum.point.value,
        parameter_count=likelihood.threshold_count + int(estimable.sum()) + residual_factor,
        converged=optimum.converged,
        warnings=(
            *unseen_move_warnings(history),
            *_slope_warnings(held & ~estimable, errors[positions], history.ratings, labels),
            *_tail_warnings(residual_factor, optimum.deviation),
        ),
    )


def _maximum_likelihood(
    likelihood: ProbitLikelihood, estimable: Flags, progress: Progress
) -> tuple[ProbitOptimum, Flags]:
    """The optimum at σ = 0, and the slopes that have one.

    Where covariates separate a rating's few moves from its stays, its slopes run off to infinity.
    """
    while True:
        free = np.arange(likelihood.size) < likelihood.threshold_count
        free[likelihood.slope_positions] = estimable
        optimum = maximise(likelihood, likelihood.start(), free, progress)
        variances = np.diag(optimum.covariance())[likelihood.slope_positions]
        runaway = (variances > RUNAWAY_SLOPE**2).any(axis=1, keepdims=True)
        if not runaway.any():
            return optimum, estimable
        estimable = estimable & ~runaway


def _least_squares(
    likelihood: ProbitLikelihood, counts: Floats, design: DesignMatrix, estimable: Flags
) -> tuple[ProbitOptimum, Floats]:
    """The paper's (3.5), and its covariance.

    A period's errors are correlated across grades, so the covariance takes each period's residuals
    as one vector. With the same covariates for every grade, β is the mean of their own slopes.
    """
    parameters = np.zeros(likelihood.size)
    covariance = np.zeros((likelihood.size, likelihood.size))
    for rating in np.flatnonzero(likelihood.pooled.any(axis=1)):
        held, reached = counts[:, rating].any(axis=1), likelihood.pooled[rating] > 0
        rows = counts[held, rating][:, reached]
        probits = thresholds_of(rows / rows.sum(axis=1, keepdims=True))
        grades, regressors = probits.shape[1], design.values[held][:, estimable[rating]]
        stacked = np.hstack(
            [np.tile(np.eye(grades), (len(rows), 1)), -np.repeat(regressors, grades, axis=0)]
        )
        solver = np.linalg.inv(stacked.T @ stacked) @ stacked.T
        estimate = solver @ probits.ravel()
        residuals = probits - (stacked @ estimate).reshape(probits.shape)
        spare = len(rows) - regressors.shape[1] - 1
        between_grades = residuals.T @ residuals / spare if spare else np.zeros((grades, grades))
        blocks = solver.reshape(len(solver), *probits.shape)
        tops = likelihood.top[rating, reached][:-1]
        places = np.append(tops, likelihood.slope_positions[rating, estimable[rating]])
        parameters[places] = estimate
        covariance[np.ix_(places, places)] = (blocks @ between_grades).reshape(
            solver.shape
        ) @ solver.T
    nothing_free = np.zeros(likelihood.size, dtype=bool)
    return maximise(likelihood, parameters, nothing_free, unobserved), covariance


def _threshold_errors(
    likelihood: ProbitLikelihood, covariance: Floats, design: DesignMatrix
) -> Floats:
    """Of x = the threshold at the covariates' means + means · β."""
    errors = np.full((likelihood.ratings, likelihood.ratings), np.nan)
    weights = np.append(1.0, design.centre / design.scale)
    for rating, grade in np.argwhere(likelihood.top[:, :-1] >= 0):
        places = np.append(likelihood.top[rating, grade], likelihood.slope_positions[rating])
        variance = weights @ covariance[np.ix_(places, places)] @ weights
        errors[rating, grade] = np.sqrt(variance) if variance > 0 else np.nan
    return errors


def _slope_warnings(
    fixed: Flags, errors: Floats, ratings: tuple[str, ...], labels: list[str]
) -> list[ResultWarning]:
    cases = (
        (
            WarningCode.UNIDENTIFIED_PARAMETERS,
            fixed,
            "The data cannot determine these slopes, so they are held at zero",
            "A covariate may be constant or repeat others, or the rating has too few moves.",
        ),
        (
            WarningCode.IMPRECISE_SLOPES,
            errors > WEAK_SLOPE,
            "These slopes are too imprecise to stress a portfolio with",
            "Use fewer covariates, a coarser scale or a longer history.",
        ),
    )
    warnings = []
    for code, which, finding, advice in cases:
        names = [f"{ratings[rating]} on {labels[column]}" for rating, column in np.argwhere(which)]
        if names:
            warnings.append(ResultWarning(code, f"{finding}: {listing(names)}. {advice}"))
    return warnings


def _tail_warnings(residual_factor: bool, deviation: float) -> list[ResultWarning]:
    independent = "obligors are independent under a fixed scenario"
    if not residual_factor:
        detail = f"Without a residual factor {independent}, which understates the loss's tail."
        return [ResultWarning(WarningCode.NO_RESIDUAL_FACTOR, detail)]
    return factor_warnings(deviation, f"the residual factor is zero and {independent}")
