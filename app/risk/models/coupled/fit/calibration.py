"""Fitting a coupled model to transition counts, by maximum likelihood or by moments."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.choices import Choice
from app.core.progress import Progress, portion, unobserved
from app.risk.history.estimators.cohort import cohort_matrix
from app.risk.history.observations import TransitionCounts
from app.risk.models.coupled.fit.likelihood import CoupledEstimate, CoupledLikelihood
from app.risk.models.coupled.fit.maximum_likelihood import (
    CoupledOptimum,
    climb_from,
    maximise_likelihood,
)
from app.risk.models.coupled.fit.moments import (
    Moments,
    Moves,
    scaled_correlations,
    solve_moments,
    within_range,
)
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import Coupling
from app.risk.models.coupled.tendency import TendencyLaw
from app.risk.numerics.arrays import Floats


class CoupledFitMethod(Choice):
    """How a coupled model's dependence between obligors is estimated from transition counts."""

    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    MOMENTS = "moments"
    """From the observed correlations between two obligors' rating moves."""


@dataclass(frozen=True)
class CoupledFitOptions:
    """What a fit of the coupled chain estimates, and how.

    The method of moments needs the default `coupling`, `synchronous` and `sector_matrices`.
    """

    method: CoupledFitMethod = CoupledFitMethod.MAXIMUM_LIKELIHOOD
    coupling: Coupling = Coupling.OBLIGOR
    synchronous: bool = True
    """Whether a rating has one hidden good/bad state per period for all sectors, instead of one in
    each sector.
    """
    sector_matrices: bool = False
    """Whether each sector has its own transition matrix."""
    fixed_matrices: Floats | None = None
    """Transition matrices to hold fixed, of shape (sectors or 1, ratings, ratings + 1). With None
    they are estimated from the history."""
    moves: Moves = Moves.ALL
    self_pairs: bool = False
    """For the method of moments: whether the correlation between two obligors' moves is averaged
    over pairs that include each obligor with itself.
    """
    starts: int | None = None
    """The number of starting points for maximum likelihood. None chooses it by the model's size."""
    seed: int = 0


@dataclass(frozen=True)
class Calibration:
    """A fitted coupled model, with the data and the intermediate results that its diagnostics
    need."""

    history: TransitionCounts
    options: CoupledFitOptions
    model: CoupledModel
    likelihood: CoupledLikelihood
    estimate: CoupledEstimate
    search: CoupledOptimum | Moments
    """The estimator's own result: the likelihood's optimum, or the moment equations' solution."""

    @property
    def converged(self) -> bool:
        return isinstance(self.search, Moments) or self.search.converged

    @property
    def log_likelihood(self) -> float:
        return self.likelihood.log_likelihood(self.estimate)

    @property
    def periods(self) -> int:
        """The number of periods in which any obligor was observed."""
        return int(self.likelihood.obligors.any(axis=1).sum())

    @property
    def free_tendencies(self) -> int:
        """The number of tendencies (the ratings' hidden good/bad states) that are neither always
        good nor always bad.
        """
        marginals = self.likelihood.marginals
        return int(((marginals > 0) & (marginals < 1)).sum())

    @property
    def law_freedom(self) -> int:
        """The number of free parameters in the joint distribution of the ratings' hidden good/bad
        states. Each state's own probability is not counted, since the transition matrix fixes it.
        """
        size = self.free_tendencies
        if self.options.method == CoupledFitMethod.MOMENTS:
            return size * (size - 1) // 2
        return 2**size - 1 - size

    @property
    def matrix_parameters(self) -> int:
        """The number of free transition probabilities that were estimated; 0 for fixed matrices."""
        if self.options.fixed_matrices is not None:
            return 0
        counts = self.history.counts.sum(axis=0 if self.options.sector_matrices else (0, 1))
        return int(np.maximum(np.count_nonzero(counts, axis=-1) - 1, 0).sum())

    @property
    def parameters(self) -> int:
        """The number of parameters that the BIC counts.

        The distribution of the ratings' hidden good/bad states counts for at most one per period,
        since the likelihood depends on that distribution through one number per period.
        """
        law = min(self.law_freedom, self.periods)
        return self.matrix_parameters + int(self.estimate.identified.sum()) + law

    @property
    def bic(self) -> float:
        return self._bic(self.log_likelihood, self.parameters)

    @property
    def independent_bic(self) -> float:
        """The BIC of independent obligors under the same transition matrices."""
        return self._bic(self.likelihood.independent, self.matrix_parameters)

    def _bic(self, log_likelihood: float, parameters: int) -> float:
        transitions = max(float(self.likelihood.moves.sum()), 1.0)
        return -2 * log_likelihood + parameters * float(np.log(transitions))


def calibrate(
    history: TransitionCounts, options: CoupledFitOptions, progress: Progress = unobserved
) -> Calibration:
    """Fit a coupled model: first the transition matrices, then the joint distribution of the
    ratings' hidden good/bad states and the probabilities that obligors follow those states.
    """
    matrices = _matrices(history.counts, options)
    counts = _possible_moves(history.counts, matrices)
    likelihood = CoupledLikelihood(counts, matrices, options.coupling, options.synchronous)
    search: CoupledOptimum | Moments
    if options.method == CoupledFitMethod.MOMENTS:
        search = _moments(counts, matrices, options)
        estimate = within_range(search, matrices[0])
    else:
        rng = np.random.default_rng(options.seed)
        search = maximise_likelihood(likelihood, options.starts, rng, progress)
        estimate = search.estimate
    model = _model(history, matrices, likelihood, estimate)
    estimate = replace(estimate, weights=model.common_weight.ravel())
    return Calibration(history, options, model, likelihood, estimate, search)


def bootstrap(fit: Calibration, replicates: int, progress: Progress) -> list[CoupledModel]:
    """The models refitted to `replicates` resamples of the history's periods.

    Whole periods are drawn with replacement, since obligors within a period are dependent. See
    Efron (1979), "Bootstrap methods: another look at the jackknife".
    """
    options, models = fit.options, []
    observed = fit.history.counts[fit.history.counts.any(axis=(1, 2, 3))]
    for index in range(replicates):
        progress(index / replicates)
        drawn = np.random.default_rng([options.seed, index + 1]).choice(observed, len(observed))
        held = drawn.sum(axis=(0, 1, 3))[:, None] > 0
        matrices = np.where(held, _matrices(drawn, options), fit.model.matrices)
        counts = _possible_moves(drawn, matrices)
        likelihood = CoupledLikelihood(counts, matrices, options.coupling, options.synchronous)
        if options.method == CoupledFitMethod.MOMENTS:
            estimate = within_range(_moments(counts, matrices, options), matrices[0])
        else:
            part = portion(progress, index / replicates, (index + 1) / replicates)
            estimate = climb_from(likelihood, fit.estimate, part)
        models.append(_model(fit.history, matrices, likelihood, estimate))
    return models


def _matrices(counts: Floats, options: CoupledFitOptions) -> Floats:
    """The fixed or the estimated transition matrices: shape (sectors, ratings, ratings + 1).

    Where a sector has no observations of a rating, that row is estimated from all sectors together.
    """
    by_sector = counts.sum(axis=0)
    if options.fixed_matrices is not None:
        return np.broadcast_to(options.fixed_matrices, by_sector.shape).copy()
    own = by_sector.any(axis=2, keepdims=True) & options.sector_matrices
    return cohort_matrix(np.where(own, by_sector, by_sector.sum(axis=0)))


def _possible_moves(counts: Floats, matrices: Floats) -> Floats:
    """The counts without the moves that the matrices rule out, which would make the likelihood
    zero."""
    return counts * (matrices > 0)


def _moments(counts: Floats, matrices: Floats, options: CoupledFitOptions) -> Moments:
    return solve_moments(
        scaled_correlations(counts, matrices[0], options.moves, options.self_pairs)
    )


def _model(
    history: TransitionCounts,
    matrices: Floats,
    likelihood: CoupledLikelihood,
    estimate: CoupledEstimate,
) -> CoupledModel:
    """Build the coupled model from the estimates.

    Where the data cannot identify a sector's probability of following a rating's hidden good/bad
    state, it gets the rating's mean over the other sectors, weighted by their obligors.
    """
    shape = matrices.shape[:2]
    weights = estimate.weights.reshape(shape)
    obligors = (likelihood.obligors.sum(axis=0) * estimate.identified).reshape(shape)
    means = (weights * obligors).sum(axis=0) / np.maximum(obligors.sum(axis=0), 1e-300)
    borrows = (likelihood.weight_matters & ~estimate.identified).reshape(shape)
    return CoupledModel(
        ratings=history.ratings,
        sectors=history.sectors,
        period=history.period,
        matrices=matrices,
        common_weight=np.where(borrows, means, weights),
        tendency=TendencyLaw.on(~estimate.law.adverse, estimate.law.probabilities),
        coupling=likelihood.coupling,
    )
