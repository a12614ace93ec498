from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from app.risk.measures.tail_risk import tail_risk
from app.risk.models.multivariate_chain import losses
from app.risk.models.multivariate_chain.fit import fit_chain
from tests.support.chain_examples import SERIES, panel_of, wandering_panel

CHAIN = fit_chain(panel_of(SERIES), "maximum_likelihood").chain
LOSSES = np.array([[0, 1, 5], [-1, 2, 3.5], [0, 0.3, 9]])
STATES = np.array(list(product(range(3), repeat=3)))


def joint_matrix(chain):
    """The 27 × 27 transition matrix, from the definition."""
    matrix, unit = np.ones((27, 27)), np.eye(3)
    for (row, state), j in product(enumerate(STATES), range(3)):
        law = sum(
            (chain.positive[j, k] * unit[y] + chain.negative[j, k] * (1 - unit[y]) / 2)
            @ chain.links[j, k]
            for k, y in enumerate(state)
        )
        matrix[row] *= law[STATES[:, j]]
    return matrix


def joint_law(chain, periods):
    return np.linalg.matrix_power(joint_matrix(chain), periods)[chain.state @ [9, 3, 1]]


@pytest.mark.parametrize("variant", ["parsimonious", "siu", "independent"])
@pytest.mark.parametrize("periods", [1, 2, 5])
def test_exact_losses_and_forecasts_match_the_joint_chain(variant, periods):
    chain = fit_chain(panel_of(SERIES), "maximum_likelihood", variant).chain
    law, totals = joint_law(chain, periods), LOSSES[np.arange(3), STATES].sum(axis=1)
    distribution, step = losses.exact_distribution(chain, periods, LOSSES)
    assert step is None
    for threshold in np.unique(totals) + 1e-9:
        assert distribution.survival(threshold) == pytest.approx(law @ (totals > threshold))
    marginals = np.einsum("n,njg->jg", law, np.eye(3)[STATES])
    assert chain.forecast(periods)[-1] == pytest.approx(marginals)


def test_simulation_matches_the_exact_law():
    exact, _ = losses.exact_distribution(CHAIN, 3, LOSSES)
    paths = losses.simulate(CHAIN, 3, LOSSES, 200_000, np.random.default_rng(0))
    for threshold in exact.losses + 1e-9:
        assert (paths > threshold).mean() == pytest.approx(exact.survival(threshold), abs=0.004)


def test_too_many_distinct_losses_go_on_a_grid_that_keeps_the_figures(monkeypatch):
    rng = np.random.default_rng(1)
    chain = fit_chain(wandering_panel(8, 4, 30, rng), "maximum_likelihood", norm_bound=2).chain
    amounts = rng.normal(3, 4, (8, 4))
    exact, no_step = losses.exact_distribution(chain, 1, amounts)
    monkeypatch.setattr(losses, "MAX_ATOMS", 4096)
    gridded, step = losses.exact_distribution(chain, 1, amounts)
    assert no_step is None
    assert gridded.mean == pytest.approx(exact.mean)
    assert tail_risk(gridded, 0.99).expected_shortfall == pytest.approx(
        tail_risk(exact, 0.99).expected_shortfall, abs=step
    )


def test_a_large_state_space_is_exact_for_one_period_only():
    chain = fit_chain(wandering_panel(12, 4, 30, np.random.default_rng(2)), "linear_program").chain
    assert losses.exact_work(chain, 1) == 0
    assert losses.exact_work(chain, 2) is None


def test_the_stationary_law_is_the_limit_of_the_forecasts():
    assert CHAIN.stationary() == pytest.approx(CHAIN.forecast(300)[-1])


def test_series_that_never_move_have_no_single_stationary_law():
    chain = fit_chain(panel_of({"a": "111", "b": "222"}, 2), "linear_program", "independent").chain
    assert chain.stationary() is None
    swapping = replace(chain, positive=np.eye(2)[::-1])
    assert swapping.stationary() is None
