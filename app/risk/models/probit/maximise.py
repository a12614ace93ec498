"""Maximum likelihood for the ordered probit, over any subset of its parameters."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from app.core.progress import Progress, unobserved
from app.risk.models.probit.likelihood import ProbitLikelihood, ProbitPoint
from app.risk.numerics import newton
from app.risk.numerics.arrays import Flags, Floats

NEWTON = newton.NewtonSettings(tolerance=1e-9, max_steps=100, noise_tolerance=1e-3)
"""Stopping rules for the probit fits. Quadrature error or rounding can hide a small rise in the
likelihood; `noise_tolerance` then accepts estimates within 3% of a standard error."""
STARTING_DEVIATION = 0.2
SMALLEST_DEVIATION = 1e-3
LARGEST_DEVIATION = 3.0
"""The upper bound on the factor loading σ, which equals an asset correlation of 0.9. Without it, a
tiny sample whose obligors all move together would drive the correlation to 1."""


@dataclass(frozen=True)
class ProbitOptimum:
    """The result of maximising the probit likelihood over the parameters marked in `free`."""

    point: ProbitPoint
    free: Flags
    converged: bool

    @property
    def parameters(self) -> Floats:
        return self.point.parameters

    @property
    def deviation(self) -> float:
        """The common factor's loading σ: the standard deviation of the shift that it causes."""
        return float(self.parameters[-1])

    def covariance(self) -> Floats:
        """The estimates' covariance: the inverse observed information, zero for held parameters."""
        covariance = np.zeros_like(self.point.hessian)
        block = np.ix_(self.free, self.free)
        covariance[block] = _solve(-self.point.hessian[block], np.eye(self.free.sum()))
        return covariance


def maximise(
    likelihood: ProbitLikelihood, start: Floats, free: Flags, progress: Progress
) -> ProbitOptimum:
    """Maximise the likelihood over the `free` parameters, holding the rest as in `start`."""
    result = newton.maximise(
        likelihood.evaluate, start, NEWTON, free=free, solve_step=_newton_step, progress=progress
    )
    return ProbitOptimum(result.point, free, result.converged)


def maximise_without_factor(likelihood: ProbitLikelihood) -> ProbitOptimum:
    """Fit the thresholds alone, with any slopes and the common factor's loading held at zero."""
    free = np.arange(likelihood.size) < likelihood.threshold_count
    return maximise(likelihood, likelihood.start(), free, unobserved)


def maximise_with_factor(
    likelihood: ProbitLikelihood, without: ProbitOptimum, progress: Progress
) -> ProbitOptimum:
    """Refit with the common factor's loading σ free, starting from the optimum `without` a factor.

    That optimum is returned unchanged if the periods differ by no more than sampling noise
    explains.
    """
    free, start = without.free.copy(), without.parameters.copy()
    start[free] *= np.hypot(1, STARTING_DEVIATION)
    free[-1], start[-1] = True, STARTING_DEVIATION
    optimum = maximise(likelihood, start, free, progress)
    if (
        abs(optimum.deviation) < SMALLEST_DEVIATION
        or optimum.point.value < without.point.value + 1e-6
    ):
        return without
    if 0 < optimum.deviation < LARGEST_DEVIATION:
        return optimum
    # The likelihood is even in σ, and a positive Z must mean a bad period.
    deviation = min(abs(optimum.deviation), LARGEST_DEVIATION)
    free[-1] = deviation < LARGEST_DEVIATION
    return maximise(likelihood, np.append(optimum.parameters[:-1], deviation), free, progress)


def _newton_step(point: ProbitPoint, free: Flags) -> Floats:
    step = np.zeros_like(point.parameters)
    step[free] = _solve(-point.hessian[np.ix_(free, free)], point.gradient[free])
    return step


def _solve(information: Floats, right: Floats) -> Floats:
    """information⁻¹ · right. If the information matrix is not positive definite, its eigenvalues
    are replaced by their absolute values, so that a Newton step still leads uphill."""
    with suppress(LinAlgError):
        return cho_solve(cho_factor(information), right)
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-30))
    sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
    axes /= scale[:, None]
    return (axes / np.maximum(np.abs(sizes), 1e-13)) @ (axes.T @ right)
