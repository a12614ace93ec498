"""Running tiny calculations at start-up, so that no request waits for numba's compiler."""

from dataclasses import replace

import numpy as np
import polars as pl

from app.risk.analytics.discounted_exposure import discounted_exposures
from app.risk.analytics.lgd_shifts import ShiftFinder
from app.risk.engines import choice
from app.risk.engines.engine_input import EngineInput
from app.risk.engines.simulation.engine import Simulation
from app.risk.measures.estimate import Method
from app.risk.models.coupled.fit.pricing import Prices
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import Coupling, steady_probability
from app.risk.models.coupled.tendency import law_from_correlation
from app.risk.models.factor.model import FactorModel
from app.risk.models.intensity.model import IntensityModel
from app.risk.models.intensity.parameters import FrailtyGroup
from app.risk.models.interface import ScenarioModel
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.models.multivariate_chain.losses import simulate
from app.risk.portfolio.exposure import exposures_of
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.obligors import place_obligors
from app.risk.portfolio.own_pds import MAX_DISTINCT_PDS
from app.risk.portfolio.positions import Portfolio, Repayment
from app.risk.portfolio.revaluation import RatingPrices
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.tabulation import build_loss_table
from app.risk.portfolio.valuation import LossKind, LossRule, ValuedPositions
from app.risk.scenarios.interface import ScenarioRequest

_RATINGS, _MATRICES = ("A", "B"), np.array([[[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]])


def warm_up() -> None:
    """Compile the numba kernels, or load them from the disk cache, by calling each once."""
    _warm_engines()
    _warm_loans()
    _warm_dependence()
    _warm_chains()
    _warm_intensities()
    _warm_credit_loss()


def _warm_engines() -> None:
    law = law_from_correlation(np.eye(2), steady_probability(_MATRICES)[0], _RATINGS)
    model = CoupledModel(_RATINGS, (), 1, _MATRICES, np.full((1, 2), 0.2), law, Coupling.CELL)
    positions = pl.DataFrame({"rating": ["A", "B", "B"], "exposure": [3.0, 2.0, 1.0]})
    engine_input = _engine_input(model, positions, LossRule())
    for method in (Method.CONDITIONAL_NORMAL, Method.CONDITIONAL_MULTINOMIAL, Method.EXACT):
        if euler_weights := choice.estimate(method, engine_input)[0].euler_weights:
            euler_weights()


def _warm_loans() -> None:
    """Simulate loans with every kind of term, and with enough own PDs to be thinned."""
    size = MAX_DISTINCT_PDS + 2
    loans = pl.DataFrame(
        {"rating": ["A", *[None] * (size - 1)], "pd": np.linspace(0.01, 0.1, size)}
    ).with_columns(lgd=0.5, lgd_sd=0.2, maturity=1.5, repayment=pl.lit(Repayment.LINEAR))
    model = FactorModel(_RATINGS, (), 1, _MATRICES[0], None, np.ones((1, 1)))
    migration = LossRule(LossKind.MIGRATION, prices=RatingPrices(_RATINGS, (1, 0.9)))
    for portfolio, rule in (
        (loans, LossRule()),
        (loans.drop("lgd_sd", "maturity", "repayment"), LossRule()),
        (loans.head(1), migration),
    ):
        simulation = Simulation.of(_engine_input(model, portfolio, rule), tilted=False)
        model.scenario_generator(simulation.engine_input.scenario_generator.request).outcomes(
            np.zeros((2, 2))
        )
        if euler_weights := simulation.run()[0].euler_weights:
            euler_weights()


def _warm_dependence() -> None:
    """Simulate obligors with correlations of their own, and with LGDs that rise with defaults.

    A tiny LGD has no closed form for that rise.
    """
    model = FactorModel(_RATINGS, (), 1, _MATRICES[0], None, np.ones((1, 1)))
    loans = pl.DataFrame({"rating": ["A", None], "pd": [None, 0.1], "lgd": 0.5, "lgd_sd": 0.2})
    for portfolio in (
        loans.with_columns(asset_correlation=0.3),
        loans.with_columns(lgd=1e-4, lgd_sd=0),
    ):
        plain = _engine_input(model, portfolio, LossRule())
        (loss,) = plain.horizon_losses
        lgds = ShiftFinder(model, plain).lgds(loss.loss_table.positions)
        cyclical = replace(plain, horizon_losses=[loss.with_lgds(lgds)])
        if euler_weights := Simulation.of(cyclical, tilted=False).run()[0].euler_weights:
            euler_weights()


def _engine_input(model: ScenarioModel, positions: pl.DataFrame, rule: LossRule) -> EngineInput:
    portfolio = Portfolio.of(positions)
    mapping = model.cell_mapping(LossSpecification())
    obligors = place_obligors(portfolio, mapping, rule.first_year_losses)
    loss_table = build_loss_table(ValuedPositions.of(portfolio, obligors, rule), 2)
    request = ScenarioRequest(obligors.cells, (1, 2), rule.kind == LossKind.MIGRATION)
    horizon_loss = HorizonLoss.of(loss_table, 2, 1, request, 1 + len(_RATINGS) * request.migration)
    return EngineInput(model.scenario_generator(request), [horizon_loss], (0.9,), paths=64)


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
