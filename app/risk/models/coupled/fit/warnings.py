"""The warnings of a coupled fit: what the history does not identify, and what was repaired."""

from collections.abc import Iterator

import numpy as np

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.history.estimators.cohort import never_held_warnings
from app.risk.models.coupled.fit.calibration import Calibration
from app.risk.models.coupled.fit.diagnostics import tendency_correlation
from app.risk.models.coupled.fit.moments import Moments
from app.risk.numerics.arrays import Flags

HIGH_WEIGHT = 0.99
"""A fit warns if the probability that an obligor follows its rating's hidden good/bad state is
above this, and so practically at its bound of 1.
"""
FEW_ADVERSE_PERIODS = 5
"""A fit warns of a rating whose hidden good/bad state is expected to be bad in fewer periods of the
history than this, since the rating's estimated dependence rests on those periods.
"""
MISMATCH_RATIO = 2.0
"""A fit with a fixed transition matrix warns if a rating's observed and predicted downgrades differ
by more than this factor, and also by more than three Poisson standard deviations.
"""


def fit_warnings(fit: Calibration) -> list[ResultWarning]:
    """Every warning about a fitted coupled model: sparse data, an unproven optimum, a transition
    matrix that does not suit the history, and estimates that had to be repaired."""
    warnings = [*_about_cells(fit), *_about_search(fit)]
    counted = fit.options.fixed_matrices is None
    warnings += _about_counted_matrices(fit) if counted else _about_fixed_matrices(fit)
    if isinstance(fit.search, Moments):
        warnings += _about_moments(fit, fit.search)
    return warnings


def _cell_warning(
    fit: Calibration, cells: Flags, code: WarningCode, detail: str
) -> Iterator[ResultWarning]:
    """A warning if any cell (a rating in a sector) is flagged, with their names for the {} in
    `detail`."""
    places = [f" in {sector}" for sector in fit.model.sectors] or [""]
    names = np.array([rating + place for place in places for rating in fit.model.ratings])
    if cells.any():
        yield ResultWarning(code, detail.format(listing(names[cells], 30)))


def _about_cells(fit: Calibration) -> Iterator[ResultWarning]:
    likelihood, estimate = fit.likelihood, fit.estimate
    held, downgraded = likelihood.obligors.sum(axis=0) > 0, likelihood.downgrades.sum(axis=0) > 0
    counted_by_sector = fit.options.sector_matrices and fit.options.fixed_matrices is None
    row = " Their rows of the matrix are those of all sectors together." * counted_by_sector
    yield from _cell_warning(
        fit,
        ~held,
        WarningCode.EMPTY_CELLS,
        "Nobody was observed in {}, so their common weights are not identified. Each is its"
        " rating's mean weight in the other sectors, or 0." + row,
    )
    yield from _cell_warning(
        fit,
        held & ~downgraded,
        WarningCode.NO_DOWNGRADES,
        "No downgrade was observed from {}, so the history cannot show how their downgrades"
        " cluster: their common weights are not identified, or barely.",
    )
    yield from _cell_warning(
        fit,
        downgraded & ~estimate.identified,
        WarningCode.WEIGHTS_NOT_IDENTIFIED,
        "The moves that this method uses say nothing of the common weights of {}. Each is its"
        " rating's mean weight in the other sectors, or 0.",
    )
    yield from _cell_warning(
        fit,
        estimate.weights > HIGH_WEIGHT,
        WarningCode.WEIGHTS_AT_BOUND,
        "The common weights of {} are at or near 1, so in an adverse period nearly all their"
        " obligors are downgraded. This is usual where there are few downgrades, and overstates"
        " the tail. Fewer ratings or `pool_sectors` give each weight more data.",
    )


def _about_search(fit: Calibration) -> Iterator[ResultWarning]:
    if not isinstance(fit.search, Moments) and fit.converged and not fit.search.law_proven:
        yield ResultWarning(
            WarningCode.TENDENCY_LAW_NOT_PROVEN,
            "The search found no better tendency law, but could not rule out every one of the"
            f" 2^{fit.free_tendencies} states.",
        )
    if not fit.model.synchronous and fit.law_freedom > fit.periods:
        yield ResultWarning(
            WarningCode.TENDENCY_LAW_OVERFITS,
            f"{fit.periods} periods cannot identify the joint law of {fit.free_tendencies}"
            " tendencies. The fitted law repeats the observed periods' patterns, noise included,"
            " which tends to raise small weights. Compare with a synchronous fit.",
        )
    expected = fit.periods * fit.likelihood.downgrade_probability.reshape(
        -1, len(fit.model.ratings)
    )
    scarce = ((expected > 0) & (expected < FEW_ADVERSE_PERIODS)).any(axis=0)
    if scarce.any():
        yield ResultWarning(
            WarningCode.FEW_ADVERSE_PERIODS,
            f"In {fit.periods} periods the model expects fewer than {FEW_ADVERSE_PERIODS} adverse"
            f" ones for {listing(np.array(fit.model.ratings)[scarce], 30)}, and their weights rest"
            " on those. A history that missed them understates the weights and the tail, and"
            " bootstrap intervals are too narrow to show it.",
        )
    if fit.bic > fit.independent_bic:
        yield ResultWarning(
            WarningCode.DEPENDENCE_NOT_SIGNIFICANT,
            f"Independent obligors have the lower BIC ({fit.independent_bic:.1f} against"
            f" {fit.bic:.1f}): the history gives little evidence for the fitted dependence.",
        )


def _about_counted_matrices(fit: Calibration) -> Iterator[ResultWarning]:
    pooled = fit.history.pooled
    yield from never_held_warnings(fit.model.ratings, pooled)
    yield from _cell_warning(
        fit,
        ((fit.model.matrices[..., -1] == 0) & (pooled[:, -1] > 0)).ravel(),
        WarningCode.NO_OBSERVED_DEFAULT_IN_SECTOR,
        "No default was observed from {}, though other sectors had some from these ratings."
        " Their sector matrices rule it out, which understates their losses.",
    )


def _about_fixed_matrices(fit: Calibration) -> Iterator[ResultWarning]:
    likelihood, ratings = fit.likelihood, fit.model.ratings
    dropped = (fit.history.counts * (fit.model.matrices == 0)).sum(axis=(0, 1))
    if dropped.any():
        states = (*ratings, "default")
        moves = [
            f"{ratings[i]} to {states[j]}: {dropped[i, j]:.4g}" for i, j in np.argwhere(dropped)
        ]
        yield ResultWarning(
            WarningCode.IMPOSSIBLE_MOVES_DROPPED,
            f"The supplied matrix gives no chance to some observed moves, which are left out of"
            f" the fit: {listing(moves)}.",
        )
    observed, expected = (
        cells.sum(axis=0).reshape(-1, len(ratings)).sum(axis=0)
        for cells in (likelihood.downgrades, likelihood.obligors * likelihood.downgrade_probability)
    )
    low, high = np.minimum(observed, expected), np.maximum(observed, expected)
    apart = (high > MISMATCH_RATIO * low) & (high - low > 3 * np.sqrt(high))
    if apart.any():
        rows = [
            f"{ratings[i]}: {observed[i]:.0f} against {expected[i]:.0f}"
            for i in np.flatnonzero(apart)
        ]
        yield ResultWarning(
            WarningCode.MATRIX_FAR_FROM_HISTORY,
            f"The history's downgrades are far from what the supplied matrix expects"
            f" ({listing(rows)}). The fit reads that gap as dependence, so these ratings' common"
            " weights, and the tail with them, may be much too large.",
        )


def _about_moments(fit: Calibration, moments: Moments) -> Iterator[ResultWarning]:
    weights, ratings = moments.weights.ravel(), fit.model.ratings
    independent = np.tile(np.isnan(np.diag(moments.correlation)), len(moments.weights))
    yield from _cell_warning(
        fit,
        (weights < 0) | (weights > 1) | (independent & ~np.isnan(weights)),
        WarningCode.WEIGHTS_OUT_OF_RANGE,
        "The event correlations of {} imply no weight from 0 to 1. The nearest is used.",
    )
    attained = tendency_correlation(fit.model)
    moved = [
        f"{ratings[i]} and {ratings[j]}: {moments.correlation[i, j]:.3f} to {attained[i, j]:.3f}"
        for i, j in np.argwhere(np.triu(np.abs(attained - moments.correlation) > 1e-4, 1))
    ]
    if moved:
        yield ResultWarning(
            WarningCode.CORRELATIONS_OUT_OF_RANGE,
            "No law of the tendencies has the estimated correlations. They were moved to the"
            f" nearest that one has: {listing(moved)}.",
        )
