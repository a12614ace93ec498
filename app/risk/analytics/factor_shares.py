"""Dividing the positions' contributions among a model's named factors."""

import numpy as np
from scipy import sparse

from app.risk.models.loss_law import FactorShares
from app.risk.portfolio.valued import ValuedPortfolio
from app.risk.scenarios.interface import ScenarioGenerator


def factor_shares(
    names: tuple[str, ...], generator: ScenarioGenerator, valued: ValuedPortfolio
) -> FactorShares:
    """Each position goes to the factors by their shares of its obligor's systematic variance.

    One that is not at risk, or that depends on no factor, goes to a last row without a name.
    """
    obligors, by_cell = valued.obligors, generator.factor_shares()
    cell = np.full(len(valued.portfolio.positions), by_cell.shape[0])
    cell[obligors.position] = obligors.cell[obligors.obligor]
    by_cell = sparse.vstack([by_cell, sparse.csr_array((1, len(names)))], format="csr")
    unnamed = sparse.csr_array((abs(by_cell).sum(axis=1) == 0)[:, None].astype(float))
    shares = sparse.hstack([by_cell, unnamed], format="csr")[cell]
    return FactorShares((*names, None), shares.T.tocsr())
