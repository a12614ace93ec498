"""The intervals of tranches, on samples of an exponential loss whose figures are known."""

import numpy as np
import pytest

from app.risk.measures.distribution import NormalMixture, Sample
from app.risk.measures.tranches import Tranche, tranche_risk

TOTAL = 20


def drawn(rng, mean, paths=4000):
    """A standard exponential loss, importance-sampled from one with this mean."""
    losses = rng.exponential(mean, paths)
    return Sample.drawn(losses, mean * np.exp(losses / mean - losses))


@pytest.mark.parametrize("mean", [1, 3], ids=["plain", "tilted"])
@pytest.mark.parametrize(("low", "high"), [(1e-4, 0.01), (1, 2), (5, 8), (8, 20), (12, 20)])
def test_intervals_cover_the_true_figures(mean, low, high):
    rng, tranche = np.random.default_rng(1), Tranche(low / TOTAL, high / TOTAL)
    risks = [tranche_risk(drawn(rng, mean), tranche, TOTAL) for _ in range(400)]
    truths = {
        "expected_loss": (np.exp(-low) - np.exp(-high)) / (high - low),
        "hit_probability": np.exp(-low),
    }
    for name, truth in truths.items():
        lows, highs = np.array([getattr(risk, name).interval for risk in risks]).T
        assert lows.min() >= 0
        assert highs.max() <= 1
        # Coverage over 400 samples has a standard error of 1.1 points.
        assert np.mean((lows <= truth) & (truth <= highs)) > 0.92


def test_importance_weights_do_not_blur_a_certain_hit():
    sample = drawn(np.random.default_rng(2), 3)
    assert abs(sample.ratios.mean() - 1) > 1e-3
    assert tranche_risk(sample, Tranche(0, 0.1), TOTAL).hit_probability.value == 1


def test_a_tranche_beyond_all_sampled_scenarios_keeps_an_interval():
    means = np.random.default_rng(3).exponential(size=4096)
    mixture = NormalMixture(
        weights=np.full(4096, 1 / 4096),
        means=means,
        deviations=np.full(4096, 0.01),
        replicate=np.arange(4096) % 16,
        mean=1,
        standard_deviation=1,
    )
    risk = tranche_risk(mixture, Tranche(0.6, 1), TOTAL)
    assert risk.is_undersampled
    assert risk.hit_probability.value == 0
    assert np.exp(-12) < risk.hit_probability.interval[1] < 0.02
