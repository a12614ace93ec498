"""The vectorised draws of rating moves, against the multinomial law and against each other."""

import numpy as np
import pytest
from scipy import stats

from app.risk.engines.simulation.random_numbers import path_keys
from app.risk.engines.simulation.rating_moves import AT_ONCE, RatingMoves

NO_DEFAULTS = np.zeros(0, np.int64)


def arranged(amounts, chances, paths):
    """Members of one cell in the best rating. `chances` are by rating, and then of default."""
    members, ratings = amounts.shape
    padded = np.pad(amounts, ((0, 0), (0, -(ratings - 1) % AT_ONCE)), mode="edge")
    moves = RatingMoves(np.zeros(members, np.int64), np.zeros(members, np.int64), padded)
    cutoffs = moves.cutoffs(np.repeat(np.array(chances)[None, :, None], paths, axis=2))
    return moves, cutoffs, path_keys(np.random.default_rng(1), paths)


def ratings_at_the_horizon(members, chances, paths):
    moves, cutoffs, keys = arranged(np.zeros((members, len(chances) - 1)), chances, paths)
    ratings = np.zeros((paths, members), int)
    for path, member, rating in moves.listed(cutoffs, keys, NO_DEFAULTS):
        ratings[path, member] = rating
    return ratings


def test_survivors_end_in_each_rating_as_often_as_they_should():
    chances = np.array([0.5, 0.2, 0, 1e-5, 0.1, 0.2 - 1e-5])
    seen = np.bincount(ratings_at_the_horizon(500, chances, 20_000).ravel())
    expected = chances[:-1] / chances[:-1].sum() * seen.sum()
    assert seen[2] == 0
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_obligors_and_paths_are_independent():
    moved = ratings_at_the_horizon(1000, [0.7, 0.3, 0], 4000)
    for draws in (moved, moved.T[:, :2000]):
        scores = np.corrcoef(draws.T)[np.triu_indices(draws.shape[1], 1)] * np.sqrt(len(draws))
        assert scores.std() == pytest.approx(1, abs=0.005)
        assert np.abs(scores).max() < 6
    counts = moved.sum(axis=1)
    assert counts.var() == pytest.approx(210, rel=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("ratings", [1, 2, 7, 8, 13, 21])
def test_totals_are_those_of_the_listed_moves_without_the_defaults(ratings):
    rng, paths = np.random.default_rng(2), 100
    amounts = rng.normal(size=(30, ratings)) * (np.arange(ratings) > 0)
    moves, cutoffs, keys = arranged(amounts, rng.dirichlet(np.ones(ratings + 1)), paths)
    defaults = np.sort(rng.choice(30 * paths, 200, replace=False))
    totals, expected = np.zeros((2, paths))
    moves.add(cutoffs, keys, totals)
    moves.take_back(cutoffs, keys, defaults % paths, defaults // paths, totals)
    for path, member, rating in moves.listed(cutoffs, keys, defaults):
        np.add.at(expected, path, amounts[member, rating])
    assert expected.any() == (ratings > 1)
    assert totals == pytest.approx(expected, abs=1e-12)
