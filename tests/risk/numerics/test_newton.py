import operator
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

from app.risk.numerics.newton import NewtonPoint, NewtonSettings, maximise

SETTINGS = NewtonSettings(tolerance=1e-12, max_steps=100)
CURVATURE = np.array([[4.0, 1, 0.5], [1, 3, -1], [0.5, -1, 2]])
PEAK = np.array([0.5, -0.25, 0.75])


def quadratic(x):
    return NewtonPoint(
        x, -(x - PEAK) @ CURVATURE @ (x - PEAK) / 2, CURVATURE @ (PEAK - x), -CURVATURE
    )


def poisson_regression(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(200, 4))
    counts = rng.poisson(np.exp(design @ rng.normal(0, 0.6, 4)))

    def function(slopes):
        means = np.exp(design @ slopes)
        value = counts @ design @ slopes - means.sum()
        return NewtonPoint(slopes, value, (counts - means) @ design, -(design.T * means) @ design)

    return function


def gamma_log_density(x):
    """2 ln x − 5x, whose mode is 0.4."""
    if x[0] <= 0:
        return None
    return NewtonPoint(x, 2 * np.log(x[0]) - 5 * x[0], 2 / x - 5, np.diag(-2 / x**2))


def recording(function, visited):
    return lambda x: visited.append(x) or function(x)


def test_a_quadratic_takes_one_step():
    visited = []
    result = maximise(recording(quadratic, visited), np.zeros(3), SETTINGS)
    assert result.converged and len(visited) == 2
    assert_allclose(result.point.parameters, PEAK, atol=1e-14)


def test_held_parameters_stay_and_the_rest_reach_their_conditional_maximum():
    free = np.array([True, False, True])
    found = maximise(quadratic, np.ones(3), SETTINGS, free=free).point.parameters
    shift = np.linalg.solve(CURVATURE[free][:, free], CURVATURE[free, 1] * (1 - PEAK[1]))
    assert found[1] == 1
    assert_allclose(found[free], PEAK[free] - shift, atol=1e-14)


def test_with_nothing_free_the_start_is_the_maximum():
    result = maximise(quadratic, np.ones(3), SETTINGS, free=np.zeros(3, dtype=bool))
    assert result.converged and result.point.parameters.tolist() == [1, 1, 1]


@pytest.mark.parametrize("limit", [np.inf, 0.3])
@pytest.mark.parametrize("seed", range(5))
def test_a_poisson_regression_agrees_with_scipy(seed, limit):
    function, bounds = poisson_regression(seed), (np.full(4, -limit), np.full(4, limit))
    settings = replace(SETTINGS, tolerance=1e-10, take_last_step=True)
    result = maximise(function, np.zeros(4), settings, bounds=bounds)
    peer = minimize(
        lambda x: (-function(x).value, -function(x).gradient),
        np.zeros(4),
        jac=True,
        bounds=np.transpose(bounds),
        tol=1e-15,
    )
    assert result.converged
    assert_allclose(result.point.parameters, peer.x, atol=1e-6)
    assert (np.abs(result.point.parameters) == limit).tolist() == (np.abs(peer.x) == limit).tolist()


def test_a_parameter_leaves_a_bound_that_does_not_bind():
    result = maximise(quadratic, -np.ones(3), SETTINGS, bounds=(-np.ones(3), np.ones(3)))
    assert_allclose(result.point.parameters, PEAK, atol=1e-14)


def test_a_callers_step_climbs_a_function_that_is_not_concave():
    def valley(x):
        return NewtonPoint(x, -rosen(x), -rosen_der(x), -rosen_hess(x))

    def uphill(point, free):
        curvatures, axes = np.linalg.eigh(point.hessian)
        return axes / np.abs(curvatures) @ axes.T @ point.gradient

    start = np.array([0.0, 1.0])
    assert np.linalg.eigvalsh(valley(start).hessian)[-1] > 0
    result = maximise(valley, start, SETTINGS, solve_step=uphill)
    assert result.converged
    assert_allclose(result.point.parameters, 1, atol=1e-5)


def test_a_step_out_of_the_domain_is_halved():
    visited = []
    result = maximise(recording(gamma_log_density, visited), np.array([0.9]), SETTINGS)
    assert_allclose(np.ravel(visited[:3]), [0.9, -0.1, 0.4])
    assert result.converged and result.point.parameters == pytest.approx(0.4)
    with pytest.raises(ValueError, match="domain"):
        maximise(gamma_log_density, np.array([-1.0]), SETTINGS)


def test_steps_are_limited_in_length_and_number():
    visited, fractions = [], []
    settings = replace(SETTINGS, longest_step=2, max_steps=3)
    result = maximise(
        recording(quadratic, visited), np.full(3, 50.0), settings, progress=fractions.append
    )
    assert not result.converged
    assert_allclose(np.abs(np.diff(visited, axis=0)).max(axis=1), [2, 2, 2])
    assert_allclose(fractions, [0, 0.2, 0.36])


def test_the_last_step_is_either_taken_or_handed_back():
    loose, start = replace(SETTINGS, tolerance=1e-2), np.array([0.39])
    stopped = maximise(gamma_log_density, start, loose)
    taken = maximise(gamma_log_density, start, replace(loose, take_last_step=True))
    assert stopped.converged and stopped.point.parameters == start
    assert taken.converged and taken.remaining_step == 0
    # Newton's step from x leads to 2x − 2.5x².
    assert start + stopped.remaining_step == taken.point.parameters == pytest.approx(0.39975)


@pytest.mark.parametrize(
    ("changes", "converged", "evaluations"),
    [
        ({}, False, 26),
        ({"max_trials": 4}, False, 5),
        ({"noise_tolerance": 1e-3}, True, 3),
        ({"accepts": operator.ge}, True, 2),
    ],
)
def test_a_rise_that_rounding_hides(changes, converged, evaluations):
    def rounded(x):
        return replace(quadratic(x), value=round(quadratic(x).value, 2))

    visited = []
    result = maximise(recording(rounded, visited), PEAK + 1e-3, replace(SETTINGS, **changes))
    assert (result.converged, len(visited)) == (converged, evaluations)
