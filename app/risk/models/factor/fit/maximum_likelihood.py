"""Maximum likelihood for the one-factor model, with the systematic factor Z integrated out.

This is the ordered probit without covariates, whose factor has the loading σ = √(ρ / (1 − ρ)) for
an asset correlation ρ. Unlike Belkin's extraction, it does not mistake the sampling noise of small
cohorts for correlation.
"""

import numpy as np

from app.core.progress import Progress, unobserved
from app.risk.history.observations import TransitionCounts
from app.risk.measures.distribution import normal_density
from app.risk.models.factor.fit.autocorrelation import maximise_with_autocorrelation
from app.risk.models.factor.fit.result import FactorFit
from app.risk.models.probit.grades import shifted_matrices
from app.risk.models.probit.likelihood import ProbitLikelihood
from app.risk.models.probit.maximise import maximise_with_factor, maximise_without_factor
from app.risk.models.probit.warnings import factor_warnings, unseen_move_warnings
from app.risk.numerics.arrays import Floats


def fit_maximum_likelihood(
    history: TransitionCounts, progress: Progress = unobserved, *, persistent: bool = False
) -> FactorFit:
    """Estimate the transition matrix and one asset correlation from counts, pooling sectors. With
    `persistent`, the factor's autocorrelation is estimated together with them."""
    counts = history.counts.sum(axis=1)
    likelihood = ProbitLikelihood(counts, np.empty((len(counts), 0)))
    without_factor, autocorrelation = maximise_without_factor(likelihood), None
    if persistent:
        joint = maximise_with_autocorrelation(history, without_factor, progress)
        optimum, covariance, autocorrelation = joint.probit, joint.covariance, joint.autocorrelation
    else:
        optimum = maximise_with_factor(likelihood, without_factor, progress)
        covariance = optimum.covariance()

    loading = optimum.deviation
    total_variance = 1 + loading**2
    thresholds = likelihood.thresholds(optimum.parameters) / np.sqrt(total_variance)
    loading_error = np.sqrt(covariance[-1, -1]) or np.nan
    warnings = unseen_move_warnings(history)
    warnings += factor_warnings(loading, "the asset correlation is zero")
    warnings += autocorrelation.warnings() if autocorrelation else []
    return FactorFit(
        matrix=shifted_matrices(thresholds, np.zeros(len(thresholds))),
        matrix_errors=_matrix_errors(likelihood, loading, covariance, thresholds),
        asset_correlation=loading**2 / total_variance,
        asset_correlation_error=float(2 * loading / total_variance**2 * loading_error),
        factor=optimum.point.factor_mean,
        factor_errors=np.sqrt(optimum.point.factor_variance),
        shrunk=True,
        log_likelihood=optimum.point.value,
        parameter_count=likelihood.size + persistent,
        converged=optimum.converged,
        warnings=tuple(warnings),
        autocorrelation=autocorrelation,
    )


def _matrix_errors(
    likelihood: ProbitLikelihood, loading: float, covariance: Floats, thresholds: Floats
) -> Floats:
    """The standard errors of the fitted transition matrix, by the delta method.

    The matrix's cumulative probabilities are Φ(threshold parameter / √(1 + σ²)).
    """
    spread = np.hypot(1, loading)
    finite = np.isfinite(thresholds)
    density = normal_density(thresholds[finite])
    cumulative = np.zeros((*thresholds.shape, likelihood.size))
    cumulative[finite, likelihood.top[:, :-1][finite]] = density / spread
    cumulative[finite, -1] = -density * thresholds[finite] * loading / spread**2
    jacobian = np.diff(cumulative, axis=1, prepend=0.0, append=0.0)
    return np.sqrt(np.maximum((jacobian @ covariance * jacobian).sum(axis=2), 0))
