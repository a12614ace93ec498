"""Fitting the multivariate Markov chain to rating series that share their dates.

The model and its estimation by a linear program are from Ching, Siu, Li, Li and Li (2007), "A
parsimonious multivariate Markov chain model for credit risk".
"""

from dataclasses import dataclass

import numpy as np

from app.core.choices import Choice
from app.core.progress import Progress, unobserved
from app.risk.models.multivariate_chain.chain import MultivariateChain, parsimonious_links
from app.risk.models.multivariate_chain.panel import Panel
from app.risk.models.multivariate_chain.weights import WeightProblem
from app.risk.numerics.arrays import Floats

PAPER_BOUNDS = tuple(step / 10 for step in range(1, 11))
"""The values of `norm_bound`, the cap on how strongly a rating series depends on present grades,
that Ching et al. compare by BIC: 0.1, 0.2, ... 1.
"""


class ChainVariant(Choice):
    """Which parameters a multivariate chain has."""

    PARSIMONIOUS = "parsimonious"
    """A transition matrix for each series, and positive and negative weights between series."""
    SIU = "siu"
    """A matrix for each pair of series, and positive weights only: Siu, Ching, Fung and Ng (2005),
    "On a multivariate Markov chain model for credit risk measurement"."""
    INDEPENDENT = "independent"
    """A transition matrix for each series, and no dependence between series."""


class ChainFitMethod(Choice):
    """How the weights between a multivariate chain's series are estimated."""

    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    LINEAR_PROGRAM = "linear_program"
    """Choose the weights between series so that each series' observed grade frequencies are as near
    as possible to stationary under the chain.
    """


@dataclass(frozen=True)
class ChainFit:
    """A fitted multivariate chain, and how well it fits."""

    chain: MultivariateChain
    variant: ChainVariant
    norm_bound: float | None
    converged: bool
    log_likelihood: float
    parameters: int
    """The number of free parameters that the BIC counts."""
    bic: float
    distances: Floats
    """For each series, the L1 distance between its observed grade frequencies and those that the
    chain predicts from them a period later. The linear program minimises this."""


def fit_chain(
    panel: Panel,
    method: ChainFitMethod,
    variant: ChainVariant = ChainVariant.PARSIMONIOUS,
    norm_bound: float | None = None,
    progress: Progress = unobserved,
) -> ChainFit:
    """Fit a multivariate chain: transition matrices by counting, then by `method` the weights with
    which each rating series depends on the others.

    `norm_bound` caps the size of those weights (see `MultivariateChain.norms`), and is for the
    parsimonious variant alone.
    """
    size = len(panel.series)
    links = counted_links(panel, variant)
    positive, negative, converged = np.eye(size), np.zeros((size, size)), True
    signed = variant != ChainVariant.SIU
    for own in range(size if variant != ChainVariant.INDEPENDENT else 0):
        progress(own / size)
        problem = WeightProblem(links[own], own, panel.paths, signed, norm_bound)
        if method == ChainFitMethod.LINEAR_PROGRAM:
            weights = problem.linear_program()
        else:
            weights = problem.maximum_likelihood()
        positive[own], negative[own] = weights.positive, weights.negative
        converged &= weights.converged
    chain = MultivariateChain(
        panel.series, panel.grades, links, positive, negative, panel.paths[-1], panel.period
    )
    log_likelihood = chain.log_likelihood(panel.paths)
    parameters = parameter_count(variant, size, len(panel.grades))
    bic = -2 * log_likelihood + parameters * float(np.log(len(panel.paths) - 1))
    occupation = panel.held().mean(axis=0)
    distances = np.abs(np.tensordot(occupation, chain.pulls, axes=2) - occupation).sum(axis=1)
    return ChainFit(
        chain, variant, norm_bound, converged, log_likelihood, parameters, bic, distances
    )


def counted_links(panel: Panel, variant: ChainVariant) -> Floats:
    """The transition matrices from series k's grade to series j's next grade, as observed
    frequencies.

    The shape is (series j, series k, grades, grades). For j ≠ k they are the identity, except in
    the `siu` variant. If series k never began a period in some grade, that grade's row is "stay"
    for j = k, and in `siu` it is series j's overall grade frequencies for j ≠ k.
    """
    held = panel.held()
    if variant != ChainVariant.SIU:
        counts = np.einsum("tjy,tjg->jyg", held[:-1], held[1:])
        return parsimonious_links(_frequencies(counts, np.eye(len(panel.grades))))
    counts = np.einsum("tky,tjg->jkyg", held[:-1], held[1:], optimize=True)
    is_own = np.eye(len(panel.series), dtype=bool)[..., None, None]
    fill = np.where(is_own, np.eye(len(panel.grades)), held.mean(axis=0)[:, None, None])
    return _frequencies(counts, fill)


def parameter_count(variant: ChainVariant, series: int, grades: int) -> int:
    """The number of free parameters, in matrices and weights, of a chain of this size."""
    matrix = grades * (grades - 1)
    per_series = {
        ChainVariant.PARSIMONIOUS: matrix + 2 * series - 1,
        ChainVariant.SIU: series * matrix + series - 1,
        ChainVariant.INDEPENDENT: matrix,
    }
    return series * per_series[variant]


def _frequencies(counts: Floats, fill: Floats) -> Floats:
    """Each row of counts divided by its sum, or the row of `fill` where the sum is zero."""
    totals = counts.sum(axis=-1, keepdims=True)
    return np.where(totals > 0, counts / np.maximum(totals, 1), fill)
