"""Calibration of the chain to aligned series of grades, and the choice among its variants."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core.progress import Progress, unobserved
from app.risk.models.multivariate_chain.chain import MultivariateChain, parsimonious_links
from app.risk.models.multivariate_chain.panel import Panel
from app.risk.models.multivariate_chain.weights import WeightProblem
from app.risk.numerics.arrays import Floats

Variant = Literal["parsimonious", "siu", "independent"]
Method = Literal["maximum_likelihood", "linear_program"]

PAPER_BOUNDS = tuple(step / 10 for step in range(1, 11))


@dataclass(frozen=True)
class ChainFit:
    chain: MultivariateChain
    variant: Variant
    norm_bound: float | None
    converged: bool
    log_likelihood: float
    parameters: int
    bic: float
    distances: Floats
    """For each series, the linear program's objective at these weights."""


def fit_chain(
    panel: Panel,
    method: Method,
    variant: Variant = "parsimonious",
    norm_bound: float | None = None,
    progress: Progress = unobserved,
) -> ChainFit:
    """The bound applies to the parsimonious variant alone."""
    size = len(panel.series)
    links = counted_links(panel, variant)
    positive, negative, converged = np.eye(size), np.zeros((size, size)), True
    for own in range(size if variant != "independent" else 0):
        progress(own / size)
        problem = WeightProblem(links[own], own, panel.paths, variant != "siu", norm_bound)
        fit = problem.linear_program if method == "linear_program" else problem.maximum_likelihood
        weights = fit()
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


def counted_links(panel: Panel, variant: Variant) -> Floats:
    """Transition frequencies. A grade never left keeps itself, and tells other series nothing."""
    held = panel.held()
    if variant != "siu":
        counts = np.einsum("tjy,tjg->jyg", held[:-1], held[1:])
        return parsimonious_links(_frequencies(counts, np.eye(len(panel.grades))))
    counts = np.einsum("tky,tjg->jkyg", held[:-1], held[1:], optimize=True)
    is_own = np.eye(len(panel.series), dtype=bool)[..., None, None]
    fill = np.where(is_own, np.eye(len(panel.grades)), held.mean(axis=0)[:, None, None])
    return _frequencies(counts, fill)


def parameter_count(variant: Variant, series: int, grades: int) -> int:
    matrix = grades * (grades - 1)
    per_series = {
        "parsimonious": matrix + 2 * series - 1,
        "siu": series * matrix + series - 1,
        "independent": matrix,
    }
    return series * per_series[variant]


def _frequencies(counts: Floats, fill: Floats) -> Floats:
    totals = counts.sum(axis=-1, keepdims=True)
    return np.where(totals > 0, counts / np.maximum(totals, 1), fill)
