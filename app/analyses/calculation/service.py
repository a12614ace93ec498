"""Checks a request against its model, values its portfolio, and builds the `LossCalculation`."""

from app.analyses.calculation.caching import valued_portfolio
from app.analyses.calculation.checks import check_groupings, check_model
from app.analyses.calculation.inputs import LossInputs
from app.infra.storage.store import Store
from app.risk.analytics.loss_calculation import LossCalculation
from app.risk.models.loss_law import Budget


def prepare(store: Store, inputs: LossInputs, budget: Budget) -> LossCalculation:
    """Build the loss calculation for some inputs. Raises InvalidInput if they do not fit
    together."""
    check_model(inputs)
    masks = inputs.variants()
    portfolio = inputs.portfolio.load()
    check_groupings(inputs, portfolio)
    valued = valued_portfolio(store, inputs, portfolio, masks)
    return LossCalculation(inputs.model.built.model, valued, inputs.specification, budget)
