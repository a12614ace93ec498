"""Screening obligors against a cheap bound, and the random numbers that it uses."""

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from app.risk.engines.simulation.random_numbers import path_keys
from app.risk.engines.simulation.screening import Screening, pd_bound
from app.risk.models.factor.model import FactorModel
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import FixedScenario, ScenarioRequest


@numba.njit
def bounds(scores):
    return np.array([pd_bound(score) for score in scores]) / 2.0**31


def defaults(pds, paths, dates=(1,)):
    """The paths, obligors and dates of the defaults of independent obligors with these PDs."""
    model = FactorModel((), (), 1, np.zeros((0, 1)), np.zeros((1, 1)), np.ones((1, 1)))
    zeros, fixed = np.zeros(len(pds), np.int64), FixedScenario(np.ones(dates[-1]))
    generator = model.scenario_generator(
        ScenarioRequest(Cells(zeros - 1, zeros, pds), dates, False, fixed)
    )
    screening = Screening(0, generator.for_simulation().probit_scores(np.arange(len(pds)), pds))
    keys = path_keys(np.random.default_rng(0), paths)
    found = screening.events(np.zeros((paths, 0)), keys, slice(0, len(dates)), False)
    return np.hstack([each[:3] for each in found])


def test_the_bound_is_never_below_the_pd_and_seldom_far_above():
    scores = np.append(np.linspace(-12, 12, 500_001), [-np.inf, np.inf]).astype(np.float32)
    found, pds = bounds(scores), ndtr(scores.astype(float))
    assert (found >= pds).all()
    usual = (pds > 1e-4) & (pds < 0.5)
    assert (found[usual] / pds[usual]).max() < 1.3


@pytest.mark.parametrize("pd", [1e-5, 0.003, 0.6])
def test_defaults_are_independent_across_obligors_and_across_paths(pd):
    size, paths = (70_000, 4096) if pd < 1e-4 else (3000, 2000)
    path, obligor, _ = defaults(np.full(size, pd), paths)
    assert len(path) == pytest.approx(size * paths * pd, abs=4 * np.sqrt(size * paths * pd))
    for index, groups, trials in ((path, paths, size), (obligor, size, paths)):
        counts, variance = np.bincount(index, minlength=groups), trials * pd * (1 - pd)
        error = np.sqrt((2 + 1 / variance) / groups)
        assert counts.var() / variance == pytest.approx(1, abs=4 * error)


def test_each_obligor_defaults_at_its_own_pd_by_each_date():
    pds, dates = np.array([0, 0.001, 0.02, 0.3, 0.9, 1]), (1, 3, 4)
    _, obligor, date = defaults(pds, 200_000, dates)
    counts = np.bincount(obligor * 3 + date, minlength=18).reshape(6, 3).cumsum(axis=1)
    low, high = stats.binom.interval(1 - 1e-5, 200_000, 1 - (1 - pds[:, None]) ** np.array(dates))
    assert ((low <= counts) & (counts <= high)).all()
