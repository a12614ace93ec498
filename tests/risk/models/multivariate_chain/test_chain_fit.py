from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from app.risk.measures.tail_risk import tail_risk
from app.risk.models.multivariate_chain.chain import MultivariateChain, parsimonious_links
from app.risk.models.multivariate_chain.fit import counted_links, fit_chain, parameter_count
from app.risk.models.multivariate_chain.losses import exact_distribution
from app.risk.models.multivariate_chain.panel import Panel
from app.risk.models.multivariate_chain.weights import WeightProblem
from tests.support.chain_examples import (
    PRINTED_NEGATIVE,
    PRINTED_POSITIVE,
    SERIES,
    TWO_ASSETS,
    panel_of,
    wandering_panel,
)

PANEL = panel_of(SERIES)


def one_step_figures(chain):
    """The mean, 95% VaR and 95% shortfall from (2, 2, 2), with losses 0, 1 and 5 by grade."""
    start = replace(chain, state=np.ones(3, dtype=int))
    distribution, _ = exact_distribution(start, 1, np.tile([0.0, 1.0, 5.0], (3, 1)))
    risk = tail_risk(distribution, 0.95)
    return distribution.mean, risk.var, risk.expected_shortfall


def test_counted_matrices_are_the_papers():
    links = counted_links(PANEL, "parsimonious")
    printed = [[0, 0.375, 0.1667], [0.6, 0.375, 0.5], [0.4, 0.25, 0.3333]]
    assert pytest.approx(np.array(printed), abs=1e-4) == links[0, 0].T
    assert links[1, 1, 1] == pytest.approx([0.4167, 0.5, 0.0833], abs=1e-4)
    assert links[2, 2, 2] == pytest.approx([0.375, 0.25, 0.375])


def test_the_printed_weights():
    fitted = fit_chain(PANEL, "linear_program", "independent").chain
    chain = replace(fitted, positive=PRINTED_POSITIVE, negative=PRINTED_NEGATIVE)
    assert chain.log_likelihood(PANEL.paths) == pytest.approx(-55.0216, abs=1e-3)
    penalty = parameter_count("parsimonious", 3, 3) * np.log(19)
    assert penalty - 2 * chain.log_likelihood(PANEL.paths) == pytest.approx(207.210, abs=1e-3)
    assert one_step_figures(chain) == pytest.approx((4.9400, 11, 11.8549), abs=1e-3)
    assert chain.norms()[1:] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("bound", "optima"),
    [
        (0.1, [0.040331, 0.124479, 0.026296]),
        (0.5, [0, 0.100576, 0.014163]),
        (1, [0, 0.075470, 0.011082]),
    ],
)
def test_the_linear_programs_optima(bound, optima):
    fit = fit_chain(PANEL, "linear_program", norm_bound=bound)
    assert fit.distances == pytest.approx(optima, abs=1e-6)
    assert (fit.chain.norms() < bound + 1e-6).all()


@pytest.mark.parametrize(
    ("method", "bound", "expected"),
    [
        ("linear_program", 1, (-53.4746, 204.116, 5.1204, 11, 12.0866)),
        ("maximum_likelihood", 1, (-49.4099, 195.986, 5.6390, 11, 12.9734)),
        ("maximum_likelihood", None, (-48.0968, 193.360, 5.3429, 11, 12.4628)),
    ],
)
def test_reference_fits(method, bound, expected):
    fit = fit_chain(PANEL, method, norm_bound=bound)
    assert fit.converged
    figures = (fit.log_likelihood, fit.bic, *one_step_figures(fit.chain))
    assert figures == pytest.approx(expected, abs=1e-3)


def test_independent_chains():
    fit = fit_chain(PANEL, "maximum_likelihood", "independent")
    assert (fit.log_likelihood, fit.parameters, fit.bic) == pytest.approx(
        (-51.2929, 18, 155.586), abs=1e-3
    )


@pytest.mark.parametrize("bound", [0.1, 0.5, 1.0])
def test_table_4_3_with_unseen_grades_filled_with_zeros(bound):
    panel = panel_of(TWO_ASSETS, grades=8)
    links = counted_links(panel, "parsimonious")[0]
    links[0, [0, 1, 2, 5, 6, 7]] = 0
    weights = WeightProblem(links, 0, panel.paths, True, bound).linear_program()
    printed = {
        0.1: (0.1333, 0.0111, 0.8556),
        0.5: (0.1667, 0.0556, 0.7778),
        1: (0.2083, 0.1111, 0.6806),
    }
    assert [*weights.positive, *weights.negative] == pytest.approx([*printed[bound], 0], abs=1e-4)


@pytest.mark.parametrize("bound", [0.3, 1.0, 2.5])
def test_the_program_with_every_sign_spelt_out_has_the_same_optimum(bound):
    series, grades = 4, 4
    panel = wandering_panel(series, grades, 25, np.random.default_rng(0))
    fit = fit_chain(panel, "linear_program", norm_bound=bound)
    laws = panel.held().mean(axis=0)
    signs = np.array(list(product([-1, 1], repeat=series)))
    norms = np.vstack([signs * (1 + (grades - 1) * unit) for unit in np.eye(series)])
    norms = np.hstack([norms, -norms / (grades - 1), np.zeros((len(norms), grades))])
    for own, links in enumerate(fit.chain.links):
        images = np.array(
            [x @ links[k] for side in (laws, (1 - laws) / (grades - 1)) for k, x in enumerate(side)]
        ).T
        is_weight = np.arange(2 * series + grades) < 2 * series
        optimum = linprog(
            ~is_weight,
            np.vstack([np.block([[images, -np.eye(grades)], [-images, -np.eye(grades)]]), norms]),
            np.concatenate([laws[own], -laws[own], np.full(len(norms), bound)]),
            [is_weight],
            [1],
        )
        assert fit.distances[own] == pytest.approx(optimum.fun, abs=1e-6)


def simulated_paths(chain, dates, rng):
    paths = [chain.state]
    for draws in rng.random((dates - 1, len(chain.series), 1)):
        paths.append((draws > chain.next_laws(paths[-1][None])[0].cumsum(axis=1)).sum(axis=1))
    return np.array(paths)


def follower_chain():
    """The second series follows the first, and the third shuns it."""
    own = np.tile(0.7 * np.eye(3) + 0.1, (3, 1, 1))
    positive = np.array([[1, 0, 0], [0.6, 0.4, 0], [0, 0, 0.5]])
    negative = np.array([[0, 0, 0], [0, 0, 0], [0.5, 0, 0]])
    names = ("a", "b", "c")
    return MultivariateChain(
        names, names, parsimonious_links(own), positive, negative, np.zeros(3, dtype=int)
    )


def test_maximum_likelihood_recovers_known_weights():
    truth = follower_chain()
    paths = simulated_paths(truth, 8000, np.random.default_rng(1))
    for own in range(3):
        weights = WeightProblem(truth.links[own], own, paths, True, None).maximum_likelihood()
        net = weights.positive - weights.negative / 2
        assert net == pytest.approx(truth.positive[own] - truth.negative[own] / 2, abs=0.04)


def test_bic_finds_dependence_where_there_is_some():
    truth = follower_chain()
    dependent = Panel(
        truth.series, truth.grades, simulated_paths(truth, 1500, np.random.default_rng(2))
    )
    unrelated = wandering_panel(3, 3, 1500, np.random.default_rng(3))
    for panel, winner in ((dependent, "parsimonious"), (unrelated, "independent")):
        variants = ("parsimonious", "siu", "independent")
        fits = [fit_chain(panel, "maximum_likelihood", variant) for variant in variants]
        assert min(fits, key=lambda fit: fit.bic).variant == winner


def test_the_earlier_model_learns_a_cross_matrix():
    leader = np.random.default_rng(4).integers(3, size=200)
    paths = np.column_stack([leader, (np.roll(leader, 1) + 1) % 3])
    chain = fit_chain(Panel(("a", "b"), ("1", "2", "3"), paths), "maximum_likelihood", "siu").chain
    assert chain.positive[1] == pytest.approx([1, 0], abs=1e-6)
    assert chain.links[1, 0] == pytest.approx(np.roll(np.eye(3), 1, axis=1))
    assert not chain.negative.any()


@pytest.mark.parametrize("method", ["linear_program", "maximum_likelihood"])
@pytest.mark.parametrize("variant", ["parsimonious", "siu"])
@pytest.mark.parametrize(
    "series", [{"a": "1121"}, {"a": "111", "b": "222"}, {"a": "112", "b": "112"}]
)
def test_degenerate_series_still_give_a_chain(method, variant, series):
    fit = fit_chain(panel_of(series, grades=2), method, variant)
    assert fit.converged
    assert np.isfinite(fit.bic)
    assert fit.chain.forecast(3).sum(axis=2) == pytest.approx(1)
