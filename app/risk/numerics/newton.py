"""Newton's method for maximising a function whose gradient and Hessian are known.

Each step is capped in length, and then halved until the function's value is acceptable: the
line-search Newton method of Nocedal and Wright (2006), "Numerical Optimization". Parameters may be
held fixed or bounded. SciPy's methods take either a Hessian or bounds, except `trust-constr`,
which never lands exactly on a bound.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from app.core.progress import Progress, unobserved
from app.risk.numerics.arrays import Flags, Floats


@dataclass(frozen=True)
class NewtonPoint:
    """A function's value, gradient and Hessian at one vector of parameters."""

    parameters: Floats
    value: float
    gradient: Floats
    hessian: Floats


Point = TypeVar("Point", bound=NewtonPoint)


@dataclass(frozen=True, kw_only=True)
class NewtonSettings:
    """When Newton's method stops, and which steps it accepts.

    The tolerances apply to the squared Newton decrement, step · gradient, which is twice the rise
    in value that a full step predicts.
    """

    tolerance: float
    """The search has converged once the squared Newton decrement is below this."""
    max_steps: int
    longest_step: float = 1.0
    """The largest change of any one parameter in one step. A longer step is scaled down."""
    max_trials: int = 25
    """How many lengths of a step are tried, each half the one before, until the search gives up."""
    accepts: Callable[[float, float], bool] = operator.gt
    """Whether to move, given the trial's value and the current one. By default it must rise."""
    noise_tolerance: float = 0.0
    """For a function with numerical error: while the squared Newton decrement is below this, only
    two lengths of a step are tried, and if both are rejected the search counts as converged."""
    take_last_step: bool = False
    """Whether the step that meets `tolerance` is still taken, which costs one more evaluation."""


@dataclass(frozen=True)
class NewtonResult(Generic[Point]):
    """The point at which Newton's method stopped, and whether it had converged there."""

    point: Point
    converged: bool
    remaining_step: Floats | float = 0.0
    """The step that met the tolerance, if it was not taken; otherwise zero. Adding it to the
    point's parameters refines them without another evaluation."""


def concave_step(point: NewtonPoint, free: Flags) -> Floats:
    """Newton's step in the `free` parameters, zero in the rest, for a strictly concave function."""
    step = np.zeros_like(point.gradient)
    step[free] = np.linalg.solve(-point.hessian[free][:, free], point.gradient[free])
    return step


def maximise(
    function: Callable[[Floats], Point | None],
    start: Floats,
    settings: NewtonSettings,
    *,
    free: Flags | None = None,
    bounds: tuple[Floats, Floats] | None = None,
    solve_step: Callable[[Point, Flags], Floats] = concave_step,
    progress: Progress = unobserved,
) -> NewtonResult[Point]:
    """Climb from `start` to a local maximum of `function`, which gives None outside its domain.

    Only the `free` parameters move (by default all), within `bounds`, their lowest and highest
    values. A function that is not concave everywhere needs a `solve_step` that still leads uphill.
    """
    point = function(start)
    if point is None:
        raise ValueError("Newton's method must start inside the function's domain")
    free = np.ones(len(start), dtype=bool) if free is None else free
    for steps_taken in range(settings.max_steps):
        progress(1 - 0.8**steps_taken)
        step = solve_step(point, free if bounds is None else free & ~_blocked(point, bounds))
        decrement = float(step @ point.gradient)
        solved, in_noise = decrement < settings.tolerance, decrement < settings.noise_tolerance
        if solved and not settings.take_last_step:
            return NewtonResult(point, True, step)
        step = step / max(1.0, np.abs(step).max() / settings.longest_step)
        for halvings in range(2 if in_noise else settings.max_trials):
            moved = point.parameters + step * 0.5**halvings
            trial = function(moved if bounds is None else np.clip(moved, *bounds))
            if trial is not None and settings.accepts(trial.value, point.value):
                break
        else:
            return NewtonResult(point, solved or in_noise)
        point = trial
        if solved:
            return NewtonResult(point, True)
    return NewtonResult(point, False)


def _blocked(point: NewtonPoint, bounds: tuple[Floats, Floats]) -> Flags:
    """Which parameters lie on a bound that the gradient pushes them against."""
    return np.where(point.gradient < 0, *bounds) == point.parameters
