from itertools import product

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from app.risk.models.coupled.fit.likelihood import CoupledLikelihood
from app.risk.models.coupled.fit.pricing import Prices
from app.risk.models.coupled.fit.tendency_law import completed, every_state
from tests.support.coupled_histories import TWO_RATINGS, Truth, banded_matrix

MATRICES = np.array([TWO_RATINGS, [[0.7, 0.3, 0.0], [0.2, 0.5, 0.3]]])


def papers_likelihood(counts, truth, coupling):
    """L₁ and L₂ as section 4 prints them, with its q = 1 − common weight."""
    total = 0.0
    for period in counts:
        value = 0.0
        for state, probability in zip(truth.law.adverse, truth.law.probabilities, strict=True):
            for sector, rating in product(range(2), repeat=2):
                row, moves = truth.matrices[sector, rating], period[sector, rating]
                q = 1 - truth.weights[sector, rating]
                common = row * ((np.arange(3) > rating) == state[2 * sector + rating])
                common /= common.sum()
                if coupling == "obligor":
                    probability *= np.prod((q * row + (1 - q) * common) ** moves)
                else:
                    probability *= common @ np.prod((q * row + (1 - q) * np.eye(3)) ** moves, 1)
            value += probability
        total += np.log(value)
    return total


@pytest.mark.parametrize("coupling", ["obligor", "cell"])
def test_equals_the_papers_formula(coupling):
    rng = np.random.default_rng(1)
    truth = Truth.drawn(MATRICES, False, rng)
    counts = truth.history(5, 15, coupling, rng)[0].counts
    value = CoupledLikelihood(counts, MATRICES, coupling, False).log_likelihood(truth.estimate)
    assert value == pytest.approx(papers_likelihood(counts, truth, coupling), rel=1e-12)


@pytest.mark.parametrize("coupling", ["obligor", "cell"])
@pytest.mark.parametrize("synchronous", [True, False])
def test_gradient_matches_finite_differences(coupling, synchronous):
    rng = np.random.default_rng(2)
    truth = Truth.drawn(np.array([banded_matrix(3)] * 2), synchronous, rng)
    counts = truth.history(12, 40, coupling, rng)[0].counts
    likelihood = CoupledLikelihood(counts, truth.matrices, coupling, synchronous)
    weights = rng.uniform(0.05, 0.6, 6)
    numerical = approx_fprime(weights, lambda at: likelihood.value_and_gradient(at, truth.law)[0])
    gradient = likelihood.value_and_gradient(weights, truth.law)[1]
    assert gradient == pytest.approx(numerical, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("coupling", ["obligor", "cell"])
def test_millions_of_obligors_do_not_overflow(coupling):
    rng = np.random.default_rng(3)
    truth = Truth.drawn(MATRICES, False, rng)
    counts = truth.history(10, 5_000_000, coupling, rng)[0].counts
    likelihood = CoupledLikelihood(counts, MATRICES, coupling, False)
    assert likelihood.independent < likelihood.log_likelihood(truth.estimate) < 0


@pytest.mark.parametrize("seed", range(10))
def test_branch_and_bound_finds_the_best_of_all_states(seed):
    rng = np.random.default_rng(seed)
    evidence = rng.normal(0, 10 ** rng.uniform(-1, 1), (6, 11))
    prices = Prices(-np.maximum(evidence, 0).sum(axis=1), evidence, rng.normal(0, 0.1, 11), 0.0)
    best = prices.gains(every_state(11)).max()
    found, finished = prices.exhaust(-10.0, 10_000)
    assert finished
    assert prices.gains(found).max() == pytest.approx(best, abs=1e-12)
    found, finished = prices.exhaust(best + 1e-9, 10_000)
    assert finished
    assert len(found) == 0
    assert not prices.exhaust(-10.0, 5)[1]


def test_completing_a_law_meets_the_new_marginals_and_keeps_the_old_law():
    law = Truth.drawn(MATRICES, False, np.random.default_rng(4)).law
    known = np.array([True, False, True, True, False, False, True])
    marginals = np.array([0.15, 0.0, 0.2, 0.3, 0.37, 1.0, 0.3])
    whole = completed(law, known, marginals)
    assert whole.probabilities @ whole.adverse == pytest.approx(marginals, abs=1e-12)
    old = whole.adverse[:, known]
    assert (old.T * whole.probabilities) @ old == pytest.approx(
        (law.adverse.T * law.probabilities) @ law.adverse
    )
