import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from app.risk.measures.distribution import Discrete, NormalMixture, Sample
from app.risk.measures.tail_risk import chart_points, tail_risk, thin_tail_warnings

seeded = settings(derandomize=True, deadline=None, max_examples=150)
ATOMS = st.lists(st.tuples(st.integers(-50, 1000), st.integers(1, 100)), min_size=1, max_size=12)
LEVELS = st.integers(1, 999).map(lambda permille: permille / 1000)


def discrete(atoms, scale=1, shift=0):
    losses, weights = np.array(atoms, dtype=float).T
    return Discrete.of(losses * scale + shift, weights / weights.sum())


@seeded
@given(ATOMS, st.integers(1, 999))
def test_measures_are_those_of_the_sorted_outcomes(atoms, permille):
    """A thousand copies of every outcome make each level's tail a whole number of them."""
    losses, weights = np.array(atoms).T
    outcomes = np.sort(np.repeat(losses, 1000 * weights))
    within = permille * weights.sum()
    risk = tail_risk(discrete(atoms), permille / 1000)
    assert risk.var == outcomes[within - 1]
    assert risk.expected_shortfall == pytest.approx(outcomes[within:].mean(), abs=1e-8)
    assert risk.economic_capital == pytest.approx(risk.var - outcomes.mean(), abs=1e-8)


@seeded
@given(ATOMS, LEVELS, LEVELS)
def test_measures_are_ordered(atoms, one, other):
    distribution = discrete(atoms)
    low, high = (tail_risk(distribution, level) for level in sorted((one, other)))
    assert low.var <= high.var <= high.expected_shortfall <= max(atoms)[0] + 1e-8
    assert distribution.mean - 1e-8 <= low.expected_shortfall <= high.expected_shortfall + 1e-8


@seeded
@given(ATOMS, LEVELS, st.floats(1e-3, 1e9), st.integers(-1000, 1000))
def test_measures_follow_a_change_of_unit_and_origin(atoms, level, scale, shift):
    plain = tail_risk(discrete(atoms), level).expected_shortfall
    moved = tail_risk(discrete(atoms, shift=shift).scaled(scale), level).expected_shortfall
    assert moved == pytest.approx((plain + shift) * scale, abs=1e-8 * scale)


@seeded
@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99)), min_size=1, max_size=40), LEVELS)
def test_shortfall_is_subadditive_and_inside_its_interval(pairs, level):
    first, second = np.array(pairs, dtype=float).T
    risks = [
        tail_risk(Sample.drawn(losses, np.ones(len(pairs))), level, 200)
        for losses in (first, second, first + second)
    ]
    shortfalls = [risk.expected_shortfall for risk in risks]
    assert shortfalls[2] <= shortfalls[0] + shortfalls[1] + 1e-8
    for risk in risks:
        assert risk.var_interval[0] <= risk.var <= risk.var_interval[1]
        low, high = risk.expected_shortfall_interval
        assert low <= risk.expected_shortfall <= high


def test_a_tail_of_exactly_one_percent_is_within_the_99_percent_level():
    assert tail_risk(Discrete.of(np.array([0.0, 1.0]), np.array([0.99, 0.01])), 0.99).var == 0


def test_a_normal_mixture_against_integration():
    weights, means, deviations = np.array([[0.9, 0.09, 0.01], [10, 40, 90], [3, 8, 0]])
    mixture = NormalMixture(
        weights=weights, means=means, deviations=deviations, mean=13.5, standard_deviation=12
    )
    risk = tail_risk(mixture, 0.95)
    assert risk.var == pytest.approx(stats.norm.isf(0.04 / 0.09, 40, 8))
    beyond = 0.09 * stats.norm(40, 8).expect(lb=risk.var) + 0.01 * 90
    assert risk.expected_shortfall == pytest.approx(beyond / 0.05)
    assert tail_risk(mixture, 0.995).var == pytest.approx(90)
    losses, cdf = chart_points(mixture)
    assert cdf == pytest.approx([1 - mixture.survival(loss) for loss in losses], abs=1e-6)


def test_an_interval_survives_a_variance_that_nearly_underflows():
    draws = np.random.default_rng(1).exponential(size=2000)
    usual, tiny = (
        tail_risk(Sample.drawn(scale * draws, np.ones(2000)), 0.95) for scale in (1, 1e-130)
    )
    expected = 1e-130 * np.array(usual.expected_shortfall_interval)
    np.testing.assert_allclose(tiny.expected_shortfall_interval, expected)


def test_too_few_paths_give_a_warning_and_an_open_interval():
    sample = Sample.drawn(np.arange(500.0), np.ones(500))
    risks = [tail_risk(sample, level, ceiling=9000) for level in (0.9, 0.999)]
    (warning,) = thin_tail_warnings(sample, risks)
    assert "0.999" in warning.detail
    assert risks[0].var_interval[1] < 470
    assert risks[1].var_interval[1] == risks[1].expected_shortfall_interval[1] == 9000
