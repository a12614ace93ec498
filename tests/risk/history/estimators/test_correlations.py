from itertools import product

import numpy as np
import pytest

from app.risk.history.estimators.correlations import event_correlations, moves_of


@pytest.mark.parametrize("self_pairs", [False, True])
@pytest.mark.parametrize("events", [("default",) * 2, ("downgrade", "default"), ("upgrade",) * 2])
def test_correlations_match_a_count_of_every_pair(events, self_pairs):
    counts = np.random.default_rng(1).integers(0, 4, (5, 2, 2, 3))
    first, second = (moves_of(event, 2) for event in events)
    found = event_correlations(counts.astype(float), first, second, self_pairs=self_pairs)
    for one, other in product(np.ndindex(2, 2), repeat=2):
        xs = [np.repeat(first[one[1]], period[one]) for period in counts]
        ys = [np.repeat(second[other[1]], period[other]) for period in counts]
        pairs = [
            a and b
            for x, y in zip(xs, ys, strict=True)
            for (n, a), (m, b) in product(enumerate(x), enumerate(y))
            if self_pairs or one != other or n != m
        ]
        p, q = np.concatenate(xs).mean(), np.concatenate(ys).mean()
        scale = np.sqrt(p * (1 - p) * q * (1 - q))
        expected = (np.mean(pairs) - p * q) / scale if scale else np.nan
        assert found[one + other] == pytest.approx(expected, nan_ok=True)


def test_the_correlation_of_a_beta_mixture_is_recovered():
    rng = np.random.default_rng(2)
    defaults = rng.binomial(50, rng.beta(1, 9, 20_000))
    counts = np.stack([50 - defaults, defaults], axis=-1).reshape(-1, 1, 1, 2).astype(float)
    assert event_correlations(counts, moves_of("default", 1)).item() == pytest.approx(
        1 / 11, abs=0.004
    )
