"""A loss calculation from plain values, under a model that brings its own loss law."""

import numpy as np
import polars as pl
import pytest

from app.core.progress import unobserved
from app.risk.analytics.loss_calculation import LossCalculation
from app.risk.measures.distribution import Discrete
from app.risk.measures.estimate import LossEstimate, Method
from app.risk.measures.loss_measures import LossMeasures
from app.risk.models.interface import OwnLawModel
from app.risk.models.loss_law import Budget, LossLaw, VariantLoss
from app.risk.portfolio.coverage import Coverage
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.specification import LossSpecification
from app.risk.portfolio.tabulation import build_loss_table
from app.risk.portfolio.valuation import ValuedPositions
from app.risk.portfolio.valued import PlacedPortfolio, PortfolioVariant, ValuedPortfolio

PD = 0.02


class AllOrNothing(LossLaw):
    def __init__(self, valued, specification):
        self.losses = valued.portfolio.positions["exposure"].to_numpy() * valued.scale
        self.levels = specification.confidence

    def estimates(self, parts, progress):
        law = Discrete.of(np.array([0, self.losses.sum()]), np.array([1 - PD, PD]))
        return [LossEstimate(Method.EXACT, law)]

    def variant_losses(self, estimates, progress):
        measures = LossMeasures.of(estimates[0].distribution, self.levels)
        shares = self.losses / self.losses.sum()
        split = {figure: total * shares for figure, total in measures.additive_figures().items()}
        return [VariantLoss(estimates[0], [measures], contributions=split)]


class Comonotonic(OwnLawModel):
    ratings, sectors, period = ("A",), (), 1

    def refusal(self, feature):
        return None

    def loss_law(self, portfolio, specification, budget):
        return AllOrNothing(portfolio, specification)


def test_an_own_loss_law_gets_its_measures_grouped_and_its_assumptions_reported():
    model = Comonotonic()
    specification = LossSpecification(lgd=0.5, confidence=[0.9, 0.99], contributions=["sector"])
    columns = {"rating": ["A"] * 3, "sector": list("xyx"), "exposure": [10.0, 60.0, 30.0]}
    portfolio = Portfolio.of(pl.DataFrame(columns))
    rule, scale = specification.loss_rule(portfolio, model.ratings)
    placed = PlacedPortfolio.of(portfolio, model.cell_mapping(specification), rule, [None])
    table = build_loss_table(ValuedPositions.of(portfolio, placed.obligors, rule), 1)
    whole = PortfolioVariant(None, Coverage.of(portfolio, placed.obligors, None), [table])
    valued = ValuedPortfolio(portfolio, placed, [whole], scale)

    (figures,) = LossCalculation(model, valued, specification, Budget(1, 1, 1, 1)).run(unobserved)

    risks = figures.measures[-1].tail_risks
    assert [risk.var for risk in risks] == [0, 50]
    assert [risk.expected_shortfall for risk in risks] == pytest.approx([10, 50])
    by_sector = figures.contributions["sector"]
    assert by_sector["key", "var 0.99"].rows() == [("y", 30), ("x", 20)]
    assert by_sector["expected_loss"].to_list() == pytest.approx([30 * PD, 20 * PD])
    assert [(one.kind, one.value, one.amount.exposure) for one in figures.fallbacks] == [
        ("lgd", 0.5, 100)
    ]
