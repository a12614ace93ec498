from functools import partial

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from app.core.progress import unobserved
from app.risk.analytics.forecast.history_comparison import compare
from app.risk.analytics.forecast.static_pools import StaticPools, chained_default_rates
from app.risk.history.estimators.correlations import event_correlations, moves_of
from app.risk.history.observations import Selection
from app.risk.models.factor.model import FactorModel
from tests.support.histories import history_of
from tests.support.probit import THREE_GRADES, cohorts, factor_counts


@pytest.fixture(scope="module")
def history():
    rng = np.random.default_rng(1)
    return cohorts(factor_counts(rng, THREE_GRADES, 0.2, rng.normal(size=3000), 200))


@pytest.fixture(scope="module")
def horizons(history):
    model = FactorModel(history.ratings, (), 1, THREE_GRADES, np.full((1, 3), 0.2), np.ones((1, 1)))
    return compare(model, history, chained_default_rates, None, unobserved).horizons


def test_one_year_correlations_match_the_bivariate_normal_and_the_estimator(history, horizons):
    first, second = THREE_GRADES[1:, -1]
    joint = multivariate_normal(cov=[[1, 0.2], [0.2, 1]]).cdf(norm.ppf([first, second]))
    expected = (joint - first * second) / np.sqrt(first * (1 - first) * second * (1 - second))
    assert horizons[0].model.correlations[1, 2] == pytest.approx(expected, abs=1e-5)
    estimated = event_correlations(history.counts, moves_of("default", 3))[0, :, 0]
    np.testing.assert_allclose(horizons[0].observed.correlations, estimated)


@pytest.mark.parametrize("index", range(3))
def test_the_true_model_agrees_with_a_long_history(horizons, index):
    horizon = horizons[index]
    np.testing.assert_allclose(horizon.observed.rates, horizon.model.rates, rtol=0.06)
    np.testing.assert_allclose(horizon.observed.correlations, horizon.model.correlations, rtol=0.2)
    rates = horizon.model.rates
    implied = np.sqrt(np.diag(horizon.model.correlations) * rates * (1 - rates))
    np.testing.assert_allclose(horizon.model_deviations, implied)


def test_a_static_pool_follows_its_own_obligors():
    events = [(name, "2000-01-01", "BBB") for name in "abcde"] + [
        ("a", "2000-06-01", "D"),
        ("a", "2000-09-01", "BBB"),  # Rated again, but no longer in the first pool.
        ("b", "2000-06-01", "B"),
        ("b", "2001-06-01", "D"),
        ("c", "2001-03-01", "NR"),
        ("f", "2000-06-01", "B"),  # Dilutes the matrix's row B, and never was in the pool.
        ("d", "2002-01-01", "BBB"),
    ]
    history = history_of(events)
    counts, pools = history.counts(Selection()), StaticPools(history.spells(Selection()))
    of_first_cohort = partial(pools.default_rates, counts, 0)
    bbb = counts.ratings.index("BBB")
    np.testing.assert_allclose(of_first_cohort(2)[:, bbb], [1 / 5, 1 - 4 / 5 * 2 / 3])
    np.testing.assert_allclose(chained_default_rates(counts, 0, 2)[:, bbb], [1 / 5, 1 / 5 + 1 / 10])
    np.testing.assert_allclose(
        pools.default_rates(counts, 1, 1), chained_default_rates(counts, 1, 1)
    )
