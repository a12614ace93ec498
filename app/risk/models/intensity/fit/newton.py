"""Newton's method for a likelihood with an exact Hessian, some parameters held and some bounded.

SciPy's methods take either the Hessian or bounds, except `trust-constr`, which never lands on one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.risk.numerics.arrays import Flags, Floats

MAX_STEPS = 40
GAIN_TOLERANCE = 1e-7
LONGEST_MOVE = 2.0
"""Parameters are logarithms, or slopes on standardised covariates."""


@dataclass(frozen=True)
class Point:
    """A function's value and derivatives at some parameters."""

    parameters: Floats
    value: float
    gradient: Floats
    hessian: Floats
    converged: bool = False

    def covariance(self, free: Flags) -> Floats:
        """The inverse information of the free parameters, and zero for the rest.

        Curvatures are taken positive, so that a step is uphill where the function is not concave.
        """
        curvatures, axes = np.linalg.eigh(-self.hessian[np.ix_(free, free)])
        covariance = np.zeros_like(self.hessian)
        covariance[np.ix_(free, free)] = axes / np.maximum(np.abs(curvatures), 1e-10) @ axes.T
        return covariance


def maximise(
    function: Callable[[Floats], Point],
    start: Floats,
    free: Flags,
    bounds: tuple[Floats, Floats],
    steps: int = MAX_STEPS,
) -> Point:
    point = function(start)
    for _ in range(steps):
        pressed = np.where(point.gradient < 0, *bounds) == point.parameters
        move = point.covariance(free & ~pressed) @ point.gradient
        is_last = move @ point.gradient < GAIN_TOLERANCE
        move /= max(1.0, np.abs(move).max() / LONGEST_MOVE)
        for halvings in range(25):
            trial = function(np.clip(point.parameters + move / 2**halvings, *bounds))
            if trial.value >= point.value - GAIN_TOLERANCE:
                break
        else:
            return replace(point, converged=bool(is_last))
        point = trial
        if is_last:
            return replace(point, converged=True)
    return point
