"""Calibration of the chain to aligned series of grades, and the choice among its variants."""

from dataclasses import dataclass

import numpy as np

from app.core.choices import Choice
from app.core.progress import Progress, unobserved
from app.risk.models.multivariate_chain.chain import MultivariateChain, parsimonious_links
from app.risk.models.multivariate_chain.panel import Panel
from app.risk.models.multivariate_chain.weights import WeightProblem
from app.risk.numerics.arrays import Floats

PAPER_BOUNDS = tuple(step / 10 for step in range(1, 11))


class ChainVariant(Choice):
    """Which parameters a multivariate chain has."""

    PARSIMONIOUS = "parsimonious"
    """A transition matrix for each series, and positive and negative weights between series."""
    SIU = "siu"
    """A matrix for each pair of series, and positive weights only: Siu, Ching, Ng and Fung (2005),
    "On multivariate credibility approach for portfolio credit risk measurement"."""
    INDEPENDENT = "independent"
    """A transition matrix for each series, and no dependence between series."""


class ChainFitMethod(Choice):
    """How the weights between a multivariate chain's series are estimated."""

    MAXIMUM_LIKELIHOOD = "maximum_likelihood"
    LINEAR_PROGRAM = "linear_program"
    """The weights under which one period changes each series' observed grade frequencies least."""


@dataclass(frozen=True)
class ChainFit:
    chain: MultivariateChain
    variant: ChainVariant
    norm_bound: float | None
    converged: bool
    log_likelihood: float
    parameters: int
    bic: float
    distances: Floats
    """For each series, the linear program's objective at these weights."""


def fit_chain(
    panel: Panel,
    method: ChainFitMethod,
    variant: ChainVariant = ChainVariant.PARSIMONIOUS,
    norm_bound: float | None = None,
    progress: Progress = unobserved,
) -> ChainFit:
    """The bound applies to the parsimonious variant alone."""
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
    """Transition frequencies. A grade never left keeps itself, and tells other series nothing."""
    held = panel.held()
    if variant != ChainVariant.SIU:
        counts = np.einsum("tjy,tjg->jyg", held[:-1], held[1:])
        return parsimonious_links(_frequencies(counts, np.eye(len(panel.grades))))
    counts = np.einsum("tky,tjg->jkyg", held[:-1], held[1:], optimize=True)
    is_own = np.eye(len(panel.series), dtype=bool)[..., None, None]
    fill = np.where(is_own, np.eye(len(panel.grades)), held.mean(axis=0)[:, None, None])
    return _frequencies(counts, fill)


def parameter_count(variant: ChainVariant, series: int, grades: int) -> int:
    matrix = grades * (grades - 1)
    per_series = {
        ChainVariant.PARSIMONIOUS: matrix + 2 * series - 1,
        ChainVariant.SIU: series * matrix + series - 1,
        ChainVariant.INDEPENDENT: matrix,
    }
    return series * per_series[variant]


def _frequencies(counts: Floats, fill: Floats) -> Floats:
    totals = counts.sum(axis=-1, keepdims=True)
    return np.where(totals > 0, counts / np.maximum(totals, 1), fill)
