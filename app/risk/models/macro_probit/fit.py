"""Fitting the macro probit to cohort counts, by maximum likelihood or by least squares."""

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

WEAK_SLOPE = 0.25
"""A slope gets a warning if its standard error, per standard deviation of its covariate, is above
this."""
RUNAWAY_SLOPE = 20.0
"""A standardised slope with a larger standard error is taken to be diverging to infinity."""


class MacroProbitFitMethod(Choice):
    """How the macro probit's thresholds and slopes are estimated."""

    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    LEAST_SQUARES = "least_squares"


@dataclass(frozen=True)
class MacroProbitFit:
    """A fitted macro probit for M ratings, in the covariates' own units.

    Each `*_error` or `*_errors` field holds standard errors, with NaN for a parameter held fixed.
    """

    centre: Floats
    """The covariates' means."""
    thresholds: Floats
    """Each rating's probit thresholds between grades, with all covariates at zero, shape (M, M).
    They are infinite beyond the grades that the rating was seen to reach."""
    threshold_errors: Floats
    slopes: Floats
    """The shift of each rating's latent variable per unit of each covariate, (M, covariates)."""
    slope_errors: Floats
    residual_sd: float
    """The loading σ of the common factor that the covariates do not explain."""
    residual_sd_error: float
    factor: Floats
    """The residual common factor's posterior mean in each period."""
    factor_errors: Floats
    """The residual common factor's posterior standard deviation in each period."""
    log_likelihood: float
    parameter_count: int
    converged: bool
    warnings: tuple[ResultWarning, ...]

    @property
    def matrix(self) -> Floats:
        """The transition matrix at the covariates' means, averaged over the residual factor."""
        return self.expected_matrices(self.centre)

    def expected_matrices(self, covariates: Floats) -> Floats:
        """The transition matrices given covariates of shape (..., covariates), averaged over the
        residual factor."""
        spread = np.hypot(1, self.residual_sd)
        return shifted_matrices(self.thresholds / spread, covariates @ self.slopes.T / spread)

    def fitted_matrices(self, covariates: Floats) -> Floats:
        """Each fitted period's transition matrix, given its row of `covariates` and its estimated
        residual factor."""
        shifts = covariates @ self.slopes.T + self.residual_sd * self.factor[:, None]
        return shifted_matrices(self.thresholds, shifts)


def check_strictly_positive(history: TransitionCounts) -> None:
    """Raise InvalidInput if any period's transition counts hold a zero.

    Least squares takes the probit of observed frequencies, and any replacement for a zero would
    bias it. Empty rows, and ratings that no obligor ever held or reached, are ignored.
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
    """Fit the macro probit to transition counts, pooling sectors.

    `covariates` has shape (periods, covariates), and `labels` names them in warnings. With
    `residual_factor`, the loading σ of a common factor is estimated too, always by maximum
    likelihood.
    """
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
    """The maximum likelihood fit without a common factor, and which slopes have a finite estimate.

    Where the covariates perfectly separate a rating's few moves from its stays, its slopes diverge.
    They are then held at zero and the fit is repeated.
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
    """The estimates from regressing the probits of observed cumulative frequencies on the
    covariates, and their covariance. This is equation (3.5) of Shao, Li and Li.

    A period's errors are correlated across grades, so the covariance takes each period's residuals
    as one vector. A rating's slope is the mean of the slopes that its grades would have separately.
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
    """The standard errors of the thresholds in the covariates' own units, shape (ratings, ratings).

    Such a threshold is the one at the covariates' means, plus means · slopes.
    """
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
