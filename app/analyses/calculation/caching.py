"""Computes what each position of a portfolio can lose, and caches the intermediate tables so that a
later request on the same portfolio need not compute them again.
"""

from collections.abc import Sequence
from functools import partial
from itertools import starmap

import numpy as np

from app.analyses.calculation.inputs import LossInputs
from app.core.problems import located_at
from app.infra.storage.store import Store
from app.risk.numerics.arrays import Flags
from app.risk.portfolio.coverage import Coverage
from app.risk.portfolio.loss_table import LossTable
from app.risk.portfolio.position_ratings import unrated_index
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.tabulation import build_loss_table
from app.risk.portfolio.terms import SettledTerms
from app.risk.portfolio.valuation import ValuedPositions
from app.risk.portfolio.valued import PlacedPortfolio, PortfolioVariant, ValuedPortfolio


def _settled(
    store: Store, inputs: LossInputs, portfolio: Portfolio, original: Flags | None
) -> tuple[Portfolio, SettledTerms]:
    """The portfolio with its loan terms settled under the request, and how. That is cached."""
    rules = inputs.specification.terms
    with located_at("/portfolio"):
        settle = partial(SettledTerms.of, portfolio, rules, original)
        terms = store.remember((SettledTerms, inputs.portfolio.content_hash, rules), settle)
    return terms.applied_to(portfolio), terms


def valued_portfolio(
    store: Store, inputs: LossInputs, portfolio: Portfolio, masks: Sequence[Flags | None]
) -> ValuedPortfolio:
    """The portfolio mapped to the model's ratings and sectors, with tables of what its obligors can
    lose. The tables are cached.

    Each mask selects the positions of one version of the portfolio, such as before or after a
    what-if. None selects all positions.
    """
    model, specification = inputs.model.built.model, inputs.specification
    portfolio, terms = _settled(store, inputs, portfolio, masks[0])
    rule, scale = specification.loss_rule(portfolio, model.ratings)
    mapping = model.cell_mapping(specification)
    unrated_index(mapping.unrated, mapping.scale)  # Checked here, as it is no fault of a position.
    key: tuple[object, ...] = (inputs.portfolio.content_hash, terms.rules, mapping, rule)
    changing = None if len(masks) == 1 else np.not_equal(*np.array(masks))
    if changing is not None:
        key = (*key, np.packbits(np.array(masks)).tobytes())

    def variant(side: int, held: Flags | None) -> PortfolioVariant:
        value = partial(ValuedPositions.of, portfolio, placed.obligors, rule, held)
        positions = store.remember((ValuedPositions, *key, side), value)
        # Where no loss depends on the time of default, one loss table serves every horizon.
        is_dated = positions.depends_on_time
        dates = [(year, model.period) if is_dated else (0.0, 1.0) for year in specification.years]
        tables = [
            store.remember(
                (LossTable, *key, side, date), partial(build_loss_table, positions, *date, changing)
            )
            for date in dates
        ]
        measure = partial(Coverage.of, portfolio, placed.obligors, held, terms)
        return PortfolioVariant(held, store.remember((Coverage, *key, side), measure), tables)

    with located_at("/portfolio"):
        place = partial(PlacedPortfolio.of, portfolio, mapping, rule, masks)
        placed = store.remember((PlacedPortfolio, *key), place)
        return ValuedPortfolio(portfolio, placed, list(starmap(variant, enumerate(masks))), scale)
