"""The simulation's own random numbers and LGD tables, against SciPy's laws."""

import numpy as np
import pytest
from scipy import special, stats

from app.risk.engines.simulation import jumps
from app.risk.engines.simulation.random_lgds import (
    EXACT,
    MAX_DISTANCE,
    MAX_SHAPE,
    SHAPE_STEP,
    TABLE_BITS,
    LgdDraws,
    standard_values,
)
from app.risk.engines.simulation.random_numbers import path_keys, standard_beta


def keys(paths):
    return path_keys(np.random.default_rng(1), paths)


def hits(groups, chances, seeds):
    """The paths and members of all hits. `chances` has a probability for each group."""
    by_path = np.repeat(np.array(chances, dtype=float)[:, None], len(seeds), axis=1)
    found = jumps.hits(jumps.Segments.of(np.asarray(groups)), by_path, seeds)
    return np.hstack([np.zeros((2, 0), int), *(np.array(each) for each in found)])


def counts(obligors, pd, paths):
    return np.bincount(hits([0] * obligors, [pd], keys(paths))[0], minlength=paths)


@pytest.mark.parametrize(
    ("obligors", "pd"), [(1, 0.3), (50, 0.001), (200, 0.05), (30, 0.97), (9, 0.9995), (9000, 1e-3)]
)
def test_the_number_of_defaults_is_binomial(obligors, pd):
    paths = 400_000
    seen = np.bincount(counts(obligors, pd, paths), minlength=obligors + 1)
    expected = paths * stats.binom.pmf(np.arange(obligors + 1), obligors, pd)
    common = expected > 10
    observed = np.append(seen[common], seen[~common].sum() + 10)
    expected = np.append(expected[common], expected[~common].sum() + 10)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_a_pd_of_one_in_a_million():
    obligors, paths = 20_000, 400_000
    found = int(counts(obligors, 1e-6, paths).sum())
    assert stats.binomtest(found, obligors * paths, 1e-6).pvalue > 1e-3


@pytest.mark.parametrize("mean_defaults", [0.001, 1, 5, 10.5])
def test_the_exponential_is_right_in_its_head_and_its_tail(mean_defaults):
    """One obligor survives when the first draw passes −ln(1 − p)."""
    paths = 3_000_000
    survived = paths - int(counts(1, -np.expm1(-mean_defaults), paths).sum())
    assert stats.binomtest(survived, paths, np.exp(-mean_defaults)).pvalue > 1e-3


@pytest.mark.parametrize(("pd", "defaults"), [(0, 0), (1e-300, 0), (1, 3)])
def test_impossible_and_certain_defaults(pd, defaults):
    assert set(counts(3, pd, 1000)) == {defaults}


def test_obligors_are_independent_within_and_between_cells():
    groups, chances, paths = [0, 0, 0, 1, 2, 2, 2, 2], np.array([0.1, 0.5, 0.3]), 200_000
    seen = np.zeros((paths, len(groups)))
    np.add.at(seen, tuple(hits(groups, chances, keys(paths))), 1)
    means = chances[groups]
    assert seen.mean(axis=0) == pytest.approx(means, abs=4 * 0.5 / np.sqrt(paths))
    assert np.cov(seen.T) == pytest.approx(np.diag(means * (1 - means)), abs=1 / np.sqrt(paths))


def test_a_path_drawn_again_alone_has_the_same_defaults():
    groups, seeds = [0] * 400 + [1] * 90, keys(500)
    path, member = hits(groups, [0.2, 0.05], seeds)
    assert len(path) > 2 * jumps.HITS_AT_ONCE
    for alone in (0, 17, 499):
        assert list(hits(groups, [0.2, 0.05], seeds[[alone]])[1]) == list(member[path == alone])


@pytest.mark.parametrize("shapes", [(2, 5), (0.4, 0.7), (0.2, 3), (300, 200)])
def test_exact_lgds_are_beta(shapes):
    law = stats.beta(*shapes)
    scores = np.array([standard_beta(*map(float, shapes), bits) for bits in keys(100_000)])
    assert stats.kstest(law.mean() + law.std() * scores, law.cdf).pvalue > 1e-3


def test_tabled_lgds_have_their_mean_and_variance_and_are_within_the_stated_distance():
    """The farthest shapes that share a table are at the corners of its square of the grid."""
    levels = (np.arange(4 << TABLE_BITS) + 0.5) / (4 << TABLE_BITS)
    steps, worst = [1, 2, 5, 10, 20, 30, MAX_SHAPE], 0
    for first in steps:
        for second in steps:
            values = standard_values(first, second).astype(float)
            assert (values.mean(), values.var()) == pytest.approx((0, 1), abs=1e-6)
            for shifts in ([-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5], [-0.99, -0.99]):
                shapes = ((np.array([first, second]) + shifts) * SHAPE_STEP) ** -2
                law = stats.beta(*shapes)
                true = (special.betaincinv(*shapes, levels) - law.mean()) / law.std()
                if shifts[0] > -0.9 or first == second == 1:
                    worst = max(worst, np.abs(np.repeat(values, 4) - true).mean())
    assert MAX_DISTANCE / 2 < worst < MAX_DISTANCE


def test_large_positions_and_extreme_shapes_are_drawn_exactly():
    lgd, lgd_sd, size = np.full(5000, 0.4), np.full(5000, 0.2), np.ones(5000)
    size[0], lgd_sd[1], lgd_sd[2] = 20, 0.48, 0
    table = LgdDraws.of(lgd, lgd_sd, size, np.full(5000, 0.02)).table
    assert list(table[:3]) == [EXACT, EXACT, 0]
    assert set(table[3:]) == {2 << TABLE_BITS}
    few = LgdDraws.of(lgd[3:300], lgd_sd[3:300], size[3:300], np.full(297, 0.02))
    assert set(few.table) == {EXACT}
