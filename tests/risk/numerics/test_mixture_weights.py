import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from app.risk.numerics.mixture_weights import likeliest_mixture


def test_disjoint_components_get_their_frequencies():
    counts = np.array([1.0, 3.0, 6.0])
    mixture = likeliest_mixture(np.eye(3), np.ones((1, 3)), np.ones(1), counts)
    assert mixture.converged
    assert mixture.weights == pytest.approx([0.1, 0.3, 0.6], abs=1e-9)
    assert mixture.constraint_prices == pytest.approx([10.0])


@pytest.mark.parametrize("seed", range(3))
def test_matches_a_general_solver_and_no_component_is_underpriced(seed):
    rng = np.random.default_rng(seed)
    likelihoods, costs = rng.random((8, 20)) ** 4, rng.random(20)
    rows = np.vstack([np.ones(20), rng.random((3, 20))])
    start = rng.dirichlet(np.ones(20))

    def loss(shares):
        return costs @ shares - np.log(likelihoods @ shares).sum()

    other = minimize(
        loss,
        start,
        method="SLSQP",
        bounds=[(1e-12, 1)] * 20,
        constraints=LinearConstraint(rows, rows @ start, rows @ start),
        tol=1e-12,
    )
    mixture = likeliest_mixture(likelihoods, rows, rows @ start, costs=costs)
    assert loss(mixture.weights) == pytest.approx(other.fun, abs=1e-7)
    gains = mixture.observation_prices @ likelihoods - mixture.constraint_prices @ rows - costs
    assert gains.max() < 1e-7


def test_constraints_that_cannot_be_met_do_not_converge():
    rows = np.array([[1.0, 1.0], [1.0, 0.0]])
    assert not likeliest_mixture(np.eye(2), rows, np.array([1.0, 2.0])).converged
