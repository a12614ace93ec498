"""The simulation kernel's own random numbers, against SciPy's laws."""

import numpy as np
import pytest
from scipy import stats

from app.risk.engines.simulation.jumps import Segments, add_losses, path_keys

NONE = np.zeros(0)


def draw(amounts, chances, paths, beta=None, by_entry=False):
    """Each path's loss on one segment, or each entry's. `amounts` is by (obligor, event)."""
    amounts = np.asarray(amounts, dtype=float)
    obligors, events = amounts.shape
    random = [np.full(amounts.size, float(each)) for each in (1, *beta)] if beta else [NONE] * 3
    segments = Segments(
        np.array([obligors]),
        np.array([0, events]),
        np.arange(events),
        np.array([0]),
        amounts.ravel(),
        *random,
    )
    probabilities = np.repeat(np.array(chances, dtype=float)[:, None], paths, axis=1)
    slot = np.arange(amounts.size * by_entry)
    losses, seen = np.zeros(paths), np.zeros((paths, len(slot)))
    add_losses(
        segments, probabilities, path_keys(np.random.default_rng(1), paths), losses, slot, seen
    )
    return seen if by_entry else losses


@pytest.mark.parametrize(
    ("obligors", "pd"), [(1, 0.3), (50, 0.001), (200, 0.05), (30, 0.97), (9, 0.9995)]
)
def test_the_number_of_defaults_is_binomial(obligors, pd):
    paths = 400_000
    counts = np.bincount(
        draw(np.ones((obligors, 1)), [pd], paths).astype(int), minlength=obligors + 1
    )
    expected = paths * stats.binom.pmf(np.arange(obligors + 1), obligors, pd)
    common = expected > 10
    observed = np.append(counts[common], counts[~common].sum() + 10)
    assert (
        stats.chisquare(observed, np.append(expected[common], expected[~common].sum() + 10)).pvalue
        > 1e-3
    )


@pytest.mark.parametrize("mean_defaults", [0.001, 1, 5, 10.5])
def test_the_exponential_is_right_in_its_head_and_its_tail(mean_defaults):
    """One obligor survives when the first draw passes −ln(1 − p)."""
    paths = 3_000_000
    survived = paths - int(draw([[1]], [-np.expm1(-mean_defaults)], paths).sum())
    assert stats.binomtest(survived, paths, np.exp(-mean_defaults)).pvalue > 1e-3


@pytest.mark.parametrize(("pd", "loss"), [(0, 0), (1e-300, 0), (1, 6)])
def test_impossible_and_certain_defaults(pd, loss):
    assert set(draw([[1], [2], [3]], [pd], 1000)) == {loss}


def test_obligors_are_independent_and_events_exclusive():
    chances, paths = [0.1, 0.25, 0.05], 200_000
    seen = draw(np.ones((5, 3)), chances, paths, by_entry=True)
    means = np.tile(chances, 5)
    own = np.kron(np.eye(5), np.ones((3, 3)))
    expected = np.diag(means) - own * np.outer(means, means)
    assert seen.mean(axis=0) == pytest.approx(means, abs=4 * np.sqrt(0.19 / paths))
    assert np.cov(seen.T) == pytest.approx(expected, abs=4 * 0.22 / np.sqrt(paths))


def test_a_replay_sees_the_same_defaults():
    amounts = np.arange(1, 41)[:, None]
    assert (draw(amounts, [0.2], 500, by_entry=True).sum(axis=1) == draw(amounts, [0.2], 500)).all()


@pytest.mark.parametrize("shapes", [(2, 5), (0.4, 0.7), (0.2, 3), (300, 200)])
def test_lgds_are_beta(shapes):
    assert stats.kstest(draw([[0]], [1], 100_000, shapes), stats.beta(*shapes).cdf).pvalue > 1e-3
