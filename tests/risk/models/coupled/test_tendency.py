import numpy as np
import pytest
from scipy.optimize import minimize

from app.risk.models.coupled.tendency import law_from_correlation


def equicorrelated(size, value):
    return np.where(np.eye(size), 1.0, value)


def correlation_of(law):
    deviations = np.sqrt(np.diag(law.covariance))
    return law.covariance / np.outer(deviations, deviations)


@pytest.mark.parametrize(("size", "value"), [(3, 0.3), (7, 0.45), (12, 0.4)])
def test_the_law_has_the_marginals_and_correlations(size, value):
    marginals = np.linspace(0.97, 0.88, size)
    correlation = equicorrelated(size, value)
    law = law_from_correlation(correlation, marginals, "abcdefghijkl")
    assert law.obstacle is None
    assert law.marginals == pytest.approx(marginals, abs=1e-8)
    assert correlation_of(law) == pytest.approx(correlation, abs=1e-6)


def test_the_law_is_the_nearest_to_independence_by_another_solver():
    marginals, correlation = np.array([0.9, 0.8, 0.4, 0.85]), equicorrelated(4, 0.2)
    states = (np.arange(16)[:, None] >> np.arange(4)) & 1
    independent = np.where(states, marginals, 1 - marginals).prod(axis=1)
    deviations = np.sqrt(marginals * (1 - marginals))
    products = correlation * np.outer(deviations, deviations) + np.outer(marginals, marginals)

    def misses(weights):
        return np.append(
            ((states.T * weights) @ states - products)[np.triu_indices(4)], weights.sum() - 1
        )

    nearest = minimize(
        lambda weights: ((weights - independent) ** 2).sum(),
        independent,
        bounds=[(0, 1)] * 16,
        constraints={"type": "eq", "fun": misses},
        tol=1e-14,
    ).x
    law = law_from_correlation(correlation, marginals, "abcd")
    found = np.bincount(law.states @ 2 ** np.arange(4), law.probabilities, 16)
    assert found == pytest.approx(nearest, abs=1e-6)


def test_perfect_correlation_leaves_two_states():
    law = law_from_correlation(np.ones((5, 5)), np.full(5, 0.9), "abcde")
    assert law.distribution() == pytest.approx({"11111": 0.9, "00000": 0.1})


def test_pairs_within_reach_may_be_out_of_reach_together():
    law = law_from_correlation(equicorrelated(3, -0.45), np.full(3, 0.5), "abc")
    assert "No law" in law.obstacle
    assert correlation_of(law) == pytest.approx(equicorrelated(3, -0.45))
