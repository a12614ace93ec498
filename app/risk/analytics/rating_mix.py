"""The ratings that a portfolio is expected to have at the horizon."""

import numpy as np

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.moments import mean_outcomes
from app.risk.models.loss_law import RatingMix
from app.risk.numerics.arrays import sum_by
from app.risk.portfolio.loss_table import LossTable


def rating_mix(table: LossTable, horizon: float, engine_input: EngineInput) -> RatingMix:
    """The expected obligors and exposure in each rating, of the positions not matured by then.

    The exposure is what is outstanding at the horizon, less hedges.
    """
    obligors, (lasting, exposure) = table.obligors, table.positions.outstanding(horizon)
    mean, owner = mean_outcomes(engine_input)[0][-1], obligors.obligor[lasting]
    present = sum_by(owner, table.positions.severities.weight[lasting] != 0, len(obligors.count))
    by_cell = (
        sum_by(obligors.cell, obligors.count * (present > 0), len(mean)),
        sum_by(obligors.cell[owner], exposure * obligors.count[owner], len(mean)),
    )
    return RatingMix(*(np.array(by_cell) @ mean))
