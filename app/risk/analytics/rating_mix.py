"""The ratings that a portfolio is expected to have at the horizon."""

import numpy as np

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import mean_outcomes
from app.risk.models.loss_law import RatingMix
from app.risk.numerics.arrays import sum_by
from app.risk.portfolio.valued import PortfolioVariant, ValuedPortfolio


def rating_mix(
    valued: ValuedPortfolio, variant: PortfolioVariant, horizon: float, engine_input: EngineInput
) -> RatingMix:
    """The expected obligors and exposure in each rating, of the positions not matured by then."""
    obligors, held = valued.obligors, variant.held
    mean = mean_outcomes(engine_input)[0][-1]
    alive = ~(valued.live_column("maturity") <= horizon)
    exposure = valued.live_exposures(variant) * alive
    present = sum_by(obligors.obligor, alive * (1 if held is None else held[obligors.position]))
    by_cell = (
        sum_by(obligors.cell, obligors.count * (present > 0), len(mean)),
        sum_by(obligors.cell[obligors.obligor], exposure, len(mean)),
    )
    return RatingMix(*(np.array(by_cell) @ mean))
