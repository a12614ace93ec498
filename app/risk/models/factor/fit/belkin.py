"""Fitting the one-factor model by extracting each period's factor Z from its transition matrix.

The method is that of Belkin, Suchower and Forest (1998), "A one-parameter representation of credit
risk and transition matrices", as restated by Shao, Li and Li (see `macro_probit/model.py`).

Thresholds come from the average of the periods' matrices. Given the asset correlation ρ, each
period's Z minimises Σ n_i (P_ij − P_ij(Z))² / (P_ij(Z) (1 − P_ij(Z))), where n_i obligors started
in rating i and P_ij is the observed frequency. ρ is the value that gives Z a variance of one.

The method has no autocorrelation of its own. Where one is asked for, it is that of maximum
likelihood, which allows for the noise in each period's Z.
"""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from app.core.progress import Progress, portion, unobserved
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.estimators.cohort import cohort_matrix
from app.risk.history.observations import TransitionCounts
from app.risk.models.factor.fit.autocorrelation import (
    maximise_with_autocorrelation,
    period_times,
    variance_inflation,
)
from app.risk.models.factor.fit.result import FactorFit, conditional_matrices
from app.risk.models.probit.grades import thresholds_of
from app.risk.models.probit.likelihood import ProbitLikelihood
from app.risk.models.probit.maximise import maximise_without_factor
from app.risk.models.probit.persistent import PersistentLikelihood
from app.risk.models.probit.warnings import factor_warnings, unseen_move_warnings
from app.risk.numerics.arrays import Floats

FACTOR_BOUND = 8.0
GRID = np.linspace(-FACTOR_BOUND, FACTOR_BOUND, 321)
CORRELATION_BRACKETS = (1e-6, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 0.9)
SMALLEST_VARIANCE = 1e-9


class _Extraction:
    """Finds, for a given asset correlation, the factor Z that best fits each period's matrix."""

    def __init__(self, counts: Floats) -> None:
        self.counts, self.held = counts, counts.sum(axis=2, keepdims=True)
        self.frequencies = counts / np.where(self.held > 0, self.held, 1)
        self.average = cohort_matrix(self.frequencies.sum(axis=0))
        self.weights = self.held * ((self.average > 0) & (self.average < 1))
        # Where everybody ends in the best grade within reach, or the worst, Z has no minimum.
        rank = np.cumsum(self.average > 0, axis=1)
        all_best = ~(counts * (rank > 1)).any(axis=(1, 2))
        all_worst = ~(counts * (rank < rank[:, -1:])).any(axis=(1, 2))
        self.unbounded = all_best | all_worst

    def factor(self, correlation: float) -> Floats:
        """Each period's Z that minimises the weighted distance between observed and fitted matrix.

        The distance may have several minima, so a grid is searched first and then refined by
        parabolas. A period whose distance has no minimum gets Z's posterior mean.
        """
        fitted, precision = self._fitted(correlation, GRID)
        # The square is expanded, which makes every period at every point a matrix product.
        distances = sum(
            np.tensordot(self.weights * observed, precision * modelled, axes=((1, 2), (1, 2)))
            for observed, modelled in (
                (self.frequencies**2, 1),
                (self.frequencies, -2 * fitted),
                (1, fitted**2),
            )
        )
        factor = GRID[np.argmin(distances, axis=1)]
        spacing = GRID[1] - GRID[0]
        for step in (spacing, 1e-3):
            before, here, after = (
                self._distance(correlation, factor + d) for d in (-step, 0, step)
            )
            bend = before - 2 * here + after
            move = step * (before - after) / (2 * np.where(bend > 0, bend, np.inf))
            factor = np.clip(factor + np.clip(move, -spacing, spacing), GRID[0], GRID[-1])
        factor[self.unbounded] = _posterior_means(self.counts[self.unbounded], fitted)
        return factor

    def factor_errors(self, correlation: float, factor: Floats) -> Floats:
        """The standard error of each period's Z, from that period's Fisher information."""
        before, fitted, after = (
            conditional_matrices(self.average, correlation, factor + d) for d in (-1e-4, 0, 1e-4)
        )
        slopes = (after - before) / 2e-4
        information = (self.held * slopes**2 / np.maximum(fitted, 1e-12)).sum(axis=(1, 2))
        return 1 / np.sqrt(np.maximum(information, FACTOR_BOUND**-2))

    def average_errors(self) -> Floats:
        """The standard errors of the average matrix, from its entries' variation over periods."""
        held = self.held > 0
        periods = held.sum(axis=0)
        squares = (held * (self.frequencies - self.average) ** 2).sum(axis=0)
        return np.sqrt(squares / np.where(periods > 1, periods * (periods - 1), np.nan))

    def _distance(self, correlation: float, factor: Floats) -> Floats:
        fitted, precision = self._fitted(correlation, factor)
        return (self.weights * precision * (self.frequencies - fitted) ** 2).sum(axis=(1, 2))

    def _fitted(self, correlation: float, factor: Floats) -> tuple[Floats, Floats]:
        fitted = conditional_matrices(self.average, correlation, factor)
        return fitted, 1 / np.maximum(fitted * (1 - fitted), SMALLEST_VARIANCE)


def _posterior_means(counts: Floats, fitted: Floats) -> Floats:
    """Each period's posterior mean of a standard normal factor Z, given its counts. `fitted` holds
    the conditional transition matrix at each point of `GRID`."""
    logs = np.tensordot(counts, np.log(np.maximum(fitted, 1e-300)), axes=((1, 2), (1, 2)))
    return softmax(logs - GRID**2 / 2, axis=1) @ GRID


def fit_belkin(
    history: TransitionCounts, progress: Progress = unobserved, *, persistent: bool = False
) -> FactorFit:
    """Fit the one-factor model by Belkin's extraction of each period's factor, pooling sectors.

    The history must have two or more periods, each with some counts. With `persistent`, the
    factor's autocorrelation is estimated too. That widens the standard errors, and changes no other
    estimate.
    """
    counts = history.counts.sum(axis=1)
    extraction = _Extraction(counts)
    correlation, converged = _unit_variance_correlation(extraction, progress)
    factor = extraction.factor(correlation) if correlation else np.zeros(len(counts))

    likelihood = ProbitLikelihood(counts, np.empty((len(counts), 0)))
    autocorrelation, mean_inflation, square_inflation = None, 1.0, 1.0
    if persistent:
        without_factor, rest = maximise_without_factor(likelihood), portion(progress, 0.5, 1)
        joint = maximise_with_autocorrelation(history, without_factor, rest)
        autocorrelation, converged = joint.autocorrelation, converged and joint.probit.converged
        times, persistence = period_times(history), autocorrelation.per_period
        likelihood = PersistentLikelihood(counts, times, persistence)
        # The matrix is a mean over the periods, and ρ rests on a mean of squares.
        mean_inflation = variance_inflation(times, persistence)
        square_inflation = variance_inflation(times, persistence**2)
    own = np.sqrt(1 - correlation)
    thresholds, no_slopes = thresholds_of(extraction.average) / own, np.empty((counts.shape[1], 0))
    at = likelihood.evaluate(likelihood.pack(thresholds, no_slopes, np.sqrt(correlation) / own))
    assert at is not None
    # ρ / (1 − ρ) is in effect a sample variance, whose relative error is √(2 / (T − 1)).
    error = correlation * (1 - correlation) * np.sqrt(2 * square_inflation / (len(counts) - 1))
    factor_errors = extraction.factor_errors(correlation, factor)
    return FactorFit(
        matrix=extraction.average,
        matrix_errors=extraction.average_errors() * np.sqrt(mean_inflation),
        asset_correlation=correlation,
        asset_correlation_error=float(error or np.nan),
        factor=factor,
        factor_errors=factor_errors,
        shrunk=False,
        log_likelihood=at.value,
        parameter_count=likelihood.size + persistent,
        converged=converged,
        warnings=(
            *unseen_move_warnings(history),
            *_noise_warnings(correlation, factor_errors),
            *_unbounded_warnings(int(extraction.unbounded.sum())),
            *(autocorrelation.warnings() if autocorrelation else ()),
        ),
        autocorrelation=autocorrelation,
    )


def _unit_variance_correlation(extraction: _Extraction, progress: Progress) -> tuple[float, bool]:
    """The smallest asset correlation at which the extracted factor has a variance of one, and
    whether the search found one. It is zero if the variance is below one even at a tiny
    correlation."""

    def excess_variance(correlation: float) -> float:
        progress(0.5)
        return float(extraction.factor(correlation).var(ddof=1)) - 1

    if excess_variance(CORRELATION_BRACKETS[0]) <= 0:
        return 0.0, True
    for low, high in pairwise(CORRELATION_BRACKETS):
        if excess_variance(high) <= 0:
            root = brentq(excess_variance, low, high, xtol=1e-9)
            return root, abs(excess_variance(root)) < 1e-3
    return CORRELATION_BRACKETS[-1], False


def _noise_warnings(correlation: float, factor_errors: Floats) -> list[ResultWarning]:
    if not correlation:
        return factor_warnings(0.0, "the asset correlation is zero")
    noise = min(float(np.mean(factor_errors**2)), 1.0)
    detail = (
        f"About {noise:.0%} of the extracted factor's variance is sampling noise, which this "
        "method counts as correlation. maximum_likelihood does not."
    )
    return [ResultWarning(WarningCode.NOISY_FACTOR, detail)] if noise > 0.2 else []


def _unbounded_warnings(periods: int) -> list[ResultWarning]:
    detail = (
        f"In {periods} period(s) every obligor ended in the best grade within reach, or the worst, "
        "so no Z fits best. They were given the mean of a standard normal Z, given their counts."
    )
    return [ResultWarning(WarningCode.FACTOR_UNBOUNDED, detail)] if periods else []
