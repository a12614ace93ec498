import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import expon, norm

from app.risk.measures.distribution import Discrete, NormalMixture, Sample
from app.risk.measures.scenario_mixture import ScenarioMixture
from app.risk.measures.tail_risk import tail_risk


def atoms(losses, probabilities):
    return Discrete.of(np.array(losses, dtype=float), np.array(probabilities))


@pytest.mark.parametrize("level", [0.5, 0.72, 0.9, 0.95, 0.99, 0.999])
def test_a_mixture_of_atoms_is_the_distribution_of_all_the_atoms(level):
    parts = [atoms([0, 1.1, 5], [0.9, 0.09, 0.01]), atoms([1.1, 3.3, 9], [0.5, 0.45, 0.05])]
    mixture = ScenarioMixture.of(parts, np.array([0.8, 0.2]))
    merged = atoms([0, 1.1, 3.3, 5, 9], [0.72, 0.172, 0.09, 0.008, 0.01])
    ours, expected = tail_risk(mixture, level), tail_risk(merged, level)
    assert ours.var == expected.var
    assert ours.expected_shortfall == pytest.approx(expected.expected_shortfall)
    assert ours.var_interval is None
    assert mixture.standard_deviation == pytest.approx(merged.standard_deviation)
    np.testing.assert_allclose(mixture.curve(), merged.curve(), atol=1e-15)


def test_a_normal_part_mixes_with_an_atom():
    one = np.ones(1)
    normal = NormalMixture(
        mean=10, standard_deviation=2, weights=one, means=10 * one, deviations=2 * one
    )
    mixture = ScenarioMixture.of([atoms([0], [1.0]), normal], np.array([0.9, 0.1]))
    assert mixture.quantile(0.99) == pytest.approx(norm.ppf(0.9, 10, 2))
    losses, tail = mixture.curve()
    np.testing.assert_allclose(tail, 0.9 * (losses < 0) + 0.1 * norm.sf(losses, 10, 2), atol=1e-6)


def test_intervals_cover_the_truth_when_the_parts_share_their_draws():
    var = brentq(lambda x: 0.7 * expon.sf(x) + 0.3 * expon.sf(x / 1.2) - 0.05, 0, 50)
    shortfall = var + (0.7 * expon.sf(var) + 0.3 * 1.2 * expon.sf(var / 1.2)) / 0.05
    covered = np.zeros(2)
    for draws in np.random.default_rng(1).exponential(size=(500, 4000)):
        parts = [Sample.drawn(scale * draws, np.ones(4000)) for scale in (1, 1.2)]
        risk = tail_risk(ScenarioMixture.of(parts, np.array([0.7, 0.3])), 0.95)
        low, high = np.transpose([risk.var_interval, risk.expected_shortfall_interval])
        covered += (low <= [var, shortfall]) & ([var, shortfall] <= high)
    np.testing.assert_allclose(covered / 500, 0.95, atol=0.03)  # Three standard errors.
