"""Running tiny calculations at start-up, so that no request waits for numba's compiler."""

import numpy as np
import polars as pl

from app.risk.analytics.discounted_exposure import discounted_exposures
from app.risk.engines import choice
from app.risk.engines.engine_input import EngineInput
from app.risk.measures.estimate import Method
from app.risk.models.coupled.fit.pricing import Prices
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import Coupling, steady_probability
from app.risk.models.coupled.tendency import law_from_correlation
from app.risk.models.factor.model import FactorModel
from app.risk.models.intensity.model import IntensityModel
from app.risk.models.intensity.parameters import FrailtyGroup
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.models.multivariate_chain.losses import simulate
from app.risk.portfolio.cell_mapping import CellMapping
from app.risk.portfolio.exposure import exposures_of
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.obligors import place_obligors
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.valuation import LossRule, build_loss_table
from app.risk.scenarios.interface import ScenarioRequest


def warm_up() -> None:
    """Compile the numba kernels, or load them from the disk cache, by calling each once."""
    _warm_engines()
    _warm_chains()
    _warm_intensities()
    _warm_credit_loss()


def _warm_engines() -> None:
    ratings, matrices = ("A", "B"), np.array([[[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]])
    law = law_from_correlation(np.eye(2), steady_probability(matrices)[0], ratings)
    model = CoupledModel(ratings, (), 1, matrices, np.full((1, 2), 0.2), law, Coupling.CELL)
    portfolio = Portfolio.of(pl.DataFrame({"rating": ["A", "B", "B"], "exposure": [3.0, 2.0, 1.0]}))
    obligors = place_obligors(portfolio, CellMapping(ratings), np.ones(3))
    loss_table = build_loss_table(portfolio, obligors, LossRule(), 0)
    request = ScenarioRequest(obligors.cells, (2,))
    engine_input = EngineInput(
        model.scenario_generator(request),
        [HorizonLoss.of(loss_table, 2, 1, request, 1)],
        (0.9,),
        paths=64,
    )
    for method in (Method.CONDITIONAL_NORMAL, Method.CONDITIONAL_MULTINOMIAL, Method.EXACT):
        if euler_weights := choice.estimate(method, engine_input)[0].euler_weights:
            euler_weights()
    factor = FactorModel(ratings, (), 1, matrices[0], None, np.ones((1, 1)))
    factor.scenario_generator(request).outcomes(np.zeros((2, 2)))


def _warm_credit_loss() -> None:
    first, ones = np.zeros(1, np.int64), np.ones((1, 1))
    exposures = exposures_of(Portfolio.of(pl.DataFrame({"rating": ["A"]})), first)
    discounted_exposures(exposures, np.ones(1), np.zeros(1), ones, 1.0, first, ones)


def _warm_chains() -> None:
    prices = Prices(np.zeros(2), np.eye(2), np.zeros(2), 0.0)
    prices.climb(np.eye(2, dtype=bool))
    prices.exhaust(0.0, 10)
    links, state = np.eye(2)[None, None], np.zeros(1, np.int64)
    chain = MultivariateChain(("a",), ("A", "B"), links, np.eye(1), np.zeros((1, 1)), state)
    simulate(chain, 1, np.zeros((1, 2)), 1, np.random.default_rng(0))


def _warm_intensities() -> None:
    baseline = np.array([[0, 0.1, 0.01], [0.1, 0, 0.1]])
    frailty = (FrailtyGroup("all", baseline > 0, 20.0),)
    model = IntensityModel(ratings=("A", "B"), baseline=baseline, frailty_groups=frailty)
    for migration in (False, True):
        model.scenario_generator(ScenarioRequest(model.every_cell(), (1,), migration)).outcomes(
            np.zeros((2, 1))
        )
