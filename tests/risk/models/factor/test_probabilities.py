"""The factor model's conditional probabilities, against plain products of matrices."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from app.risk.models.factor.model import FactorModel
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import ScenarioRequest

MATRIX = np.array([[0.92, 0.079, 0.001 - 1e-6, 1e-6], [0, 0.9, 0.09, 0.01], [0.02, 0, 0.78, 0.2]])
CORRELATIONS = np.array([[0.3, 0.2, 0.1], [0.05, 0.5, 0.24]])
MODEL = FactorModel(("A", "B", "C"), ("north", "south"), 1, MATRIX, CORRELATIONS, np.eye(2))


def conditional_matrix(correlations, factor):
    or_worse = ndtri(np.minimum(np.cumsum(MATRIX[:, ::-1], axis=1)[:, ::-1], 1))
    or_worse[:, 0], or_worse[1, 1], rho = np.inf, np.inf, correlations[:, None]
    or_worse = ndtr((or_worse + np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    return np.vstack([-np.diff(or_worse, append=0), [0, 0, 0, 1]])


@pytest.mark.parametrize("migration", [False, True])
@pytest.mark.parametrize("dates", [(1,), (2, 3), (1, 30)])
def test_both_precisions_are_within_their_bounds(dates, migration):
    generator = MODEL.scenario_generator(ScenarioRequest(MODEL.every_cell(), dates, migration))
    shocks = 1.5 * np.random.default_rng(0).standard_normal((70, generator.dimension))
    expected = np.empty((len(shocks), len(dates), 2, 3, 4))
    for path, factors in enumerate(generator.factors.values(shocks)):
        for sector in range(2):
            product = np.eye(3, 4)
            for period, factor in enumerate(factors[:, sector], 1):
                product = product @ conditional_matrix(CORRELATIONS[sector], factor)
                if period in dates:
                    expected[path, dates.index(period), sector] = product
    expected = expected.reshape(len(shocks), len(dates), 6, 4)[..., 0 if migration else 3 :]
    for each, relative, absolute in (
        (generator, 1e-9, 1e-11),
        (generator.for_simulation(), 3e-5, 3e-6),
    ):
        found = each.outcomes(shocks)
        assert found == pytest.approx(expected, abs=absolute)
        assert found[..., -1] == pytest.approx(expected[..., -1], rel=relative, abs=1e-18)


def test_a_buckets_bound_is_above_each_own_pd():
    model = FactorModel(("A",), (), 0.5, np.array([[0.9, 0.1]]), None, np.ones((1, 1)), 5.0)
    pds, zeros = np.geomspace(1e-6, 0.5, 60), np.zeros(60, np.int64)
    generator = model.scenario_generator(ScenarioRequest(Cells(zeros - 1, zeros, pds), (1, 4)))
    shocks = 2 * np.random.default_rng(0).standard_normal((50, generator.dimension))
    bucket = np.arange(60) // 6
    bounds, curves = generator.own_pd_outcomes(np.arange(60), pds, bucket)(shocks, 2)
    obligor, scenario = np.divmod(np.arange(60 * 50), 50)
    own = curves(obligor, scenario)
    assert pytest.approx(generator.outcomes(shocks)[scenario, :, obligor, 0], rel=1e-12) == own.T
    assert (own[-1] <= bounds[bucket[obligor], scenario] * (1 + 1e-10)).all()
