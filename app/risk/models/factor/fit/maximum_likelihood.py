"""Maximum likelihood for the one-factor model, with the systematic factor Z integrated out.

This is the ordered probit without covariates, whose factor has the loading σ = √(ρ / (1 − ρ)) for
an asset correlation ρ. Unlike Belkin's extraction, it does not mistake the sampling noise of small
cohorts for correlation.
"""

import numpy as np

from app.core.progress import Progress, unobserved
from app.risk.history.observations import TransitionCounts
from app.risk.measures.distribution import normal_density
from app.risk.models.factor.fit.result import FactorFit
from app.risk.models.probit.grades import shifted_matrices
from app.risk.models.probit.likelihood import ProbitLikelihood
from app.risk.models.probit.maximise import ProbitOptimum, maximise, maximise_with_factor
from app.risk.models.probit.warnings import factor_warnings, unseen_move_warnings
from app.risk.numerics.arrays import Floats


def fit_maximum_likelihood(history: TransitionCounts, progress: Progress = unobserved) -> FactorFit:
    """Estimate the transition matrix and one asset correlation from counts, pooling sectors."""
    counts = history.counts.sum(axis=1)
    likelihood = ProbitLikelihood(counts, np.empty((len(counts), 0)))
    free = np.arange(likelihood.size) < likelihood.threshold_count
    independent = maximise(likelihood, likelihood.start(), free, unobserved)
    optimum = maximise_with_factor(likelihood, independent, progress)

    loading = optimum.deviation
    total_variance = 1 + loading**2
    thresholds = likelihood.thresholds(optimum.parameters) / np.sqrt(total_variance)
    loading_error = np.sqrt(optimum.covariance()[-1, -1]) or np.nan
    warnings = unseen_move_warnings(history)
    warnings += factor_warnings(loading, "the asset correlation is zero")
    return FactorFit(
        matrix=shifted_matrices(thresholds, np.zeros(len(thresholds))),
        matrix_errors=_matrix_errors(likelihood, optimum, thresholds),
        asset_correlation=loading**2 / total_variance,
        asset_correlation_error=float(2 * loading / total_variance**2 * loading_error),
        factor=optimum.point.factor_mean,
        factor_errors=np.sqrt(optimum.point.factor_variance),
        shrunk=True,
        log_likelihood=optimum.point.value,
        parameter_count=likelihood.size,
        converged=optimum.converged,
        warnings=tuple(warnings),
    )


def _matrix_errors(
    likelihood: ProbitLikelihood, optimum: ProbitOptimum, thresholds: Floats
) -> Floats:
    """The standard errors of the fitted transition matrix, by the delta method.

    The matrix's cumulative probabilities are Φ(threshold parameter / √(1 + σ²)).
    """
    spread = np.hypot(1, optimum.deviation)
    finite = np.isfinite(thresholds)
    density = normal_density(thresholds[finite])
    cumulative = np.zeros((*thresholds.shape, likelihood.size))
    cumulative[finite, likelihood.top[:, :-1][finite]] = density / spread
    cumulative[finite, -1] = -density * thresholds[finite] * optimum.deviation / spread**2
    jacobian = np.diff(cumulative, axis=1, prepend=0.0, append=0.0)
    return np.sqrt(np.maximum((jacobian @ optimum.covariance() * jacobian).sum(axis=2), 0))
