"""Each cell's own systematic factor, and how much of its latent variance that explains.

With loadings w on factors F whose correlation matrix is C, an obligor's factor is w·F / √(w'Cw),
which is standard normal. We call that combination its *direction*. Without loadings, the direction
is the factor of the obligor's sector.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.models.factor.parameters import MAX_CORRELATION, FactorParameters
from app.risk.numerics.arrays import Flags, Floats, Ints
from app.risk.scenarios.cells import Cells, UnfitCells

DENSE_FROM = 0.05
"""From this fraction of loadings that are not zero, a dense product is faster than a sparse one."""
_ROWS_AT_ONCE = 4096
_EQUAL_LOADINGS = ResultWarning(
    WarningCode.LOADINGS_ASSUMED,
    "Without a portfolio, the figures are those of an obligor that loads equally on all factors.",
)


@dataclass(frozen=True)
class Directions:
    """The distinct directions of some cells."""

    weights: sparse.csr_array
    """Their weights on the model's factors, by (direction, factor). A row is empty if its cells do
    not depend on the factors.
    """
    of_cell: Ints
    correlation: Floats
    """Each cell's asset correlation where its obligors decide it, and NaN where the model does."""
    warnings: tuple[ResultWarning, ...] = ()

    @classmethod
    def of(cls, model: FactorParameters, cells: Cells) -> Self:
        """Raises UnfitCells for loadings that are missing, or that no latent variable can have."""
        own, size = cells.dependence, len(model.between_factors)
        correlation = own.correlation if own else np.full(len(cells), np.nan)
        if not model.factor_names:
            used, of_cell = np.unique(cells.sector, return_inverse=True)
            return cls(sparse.eye_array(size, format="csr")[used], of_cell, correlation)
        if own is None:
            return cls._equal(model, len(cells))

        used, of_cell = np.unique(own.direction, return_inverse=True)
        weights, length = own.directions[used], own.length
        if size == 1:
            weights = sparse.csr_array(np.where(weights.toarray() < 0, -1.0, 1.0))
        variance = factor_variances(weights, model.between_factors).sum(axis=1)
        is_flat = variance < 1e-12
        is_scaled = ~np.isnan(correlation) | model.has_correlation
        _refuse(
            np.isnan(length) & (correlation != 0) & ~(is_scaled & (size == 1)),
            "The model has `factors`, so each position needs its `loadings`, a file's columns named"
            " as the factors, or the tags in the model's `factor_tags`.",
        )
        _refuse(
            (is_flat[of_cell] | (length == 0)) & is_scaled & (correlation != 0),
            "These loadings are zero or cancel out, so they cannot be scaled to an asset"
            " correlation. For an independent obligor, set its `asset_correlation` to 0.",
        )
        explained = np.where(is_scaled, 0, length**2 * variance[of_cell])
        _refuse(
            explained > MAX_CORRELATION + 1e-9,
            f"These loadings explain up to {explained.max():.1%} of the obligor's variance (w'Cw,"
            f" with the factors' correlations C), and may explain {MAX_CORRELATION:.1%} at most. If"
            " they give only a direction, set an `asset_correlation` to scale them to.",
        )
        unit = sparse.diags_array(np.where(is_flat, np.inf, variance) ** -0.5) @ weights
        return cls(sparse.csr_array(unit), of_cell, np.where(is_scaled, correlation, explained))

    @classmethod
    def _equal(cls, model: FactorParameters, cells: int) -> Self:
        variance, size = model.between_factors.sum(), len(model.between_factors)
        if not model.has_correlation or variance < 1e-12:
            detail = (
                "Under this model an obligor's risk depends on its loadings, so it needs a"
                " portfolio. A stress test gives that portfolio's transition matrices."
            )
            raise InvalidInput(detail, field="model")
        weights = sparse.csr_array(np.full((1, size), variance**-0.5))
        warnings = (_EQUAL_LOADINGS,) * (size > 1)
        return cls(weights, np.zeros(cells, np.int64), np.full(cells, np.nan), warnings)

    def basis(self) -> tuple[Floats, Floats | sparse.csr_array | None]:
        """The fewest variables from which all directions follow: their weights on the factors, and
        the matrix that mixes them into the directions. It is None if they are the directions.
        """
        count, size = self.weights.shape
        used = np.flatnonzero(np.bincount(self.weights.indices, minlength=size))
        if count <= len(used):
            return self.weights.toarray(), None
        mixing = self.weights[:, used]
        is_dense = mixing.nnz > DENSE_FROM * count * len(used)
        return np.eye(size)[used], mixing.toarray() if is_dense else mixing


def factor_variances(weights: sparse.csr_array, between: Floats) -> sparse.csr_array:
    """Each factor's part of the variance of each row of `weights`: w_k (Cw)_k for the factors'
    correlation matrix C. A row's parts add up to w'Cw.
    """
    parts = []
    for start in range(0, weights.shape[0], _ROWS_AT_ONCE):
        rows = weights[start : start + _ROWS_AT_ONCE]
        is_dense = rows.nnz > DENSE_FROM * rows.shape[0] * rows.shape[1]
        parts.append(rows.multiply((rows.toarray() if is_dense else rows) @ between))
    return sparse.vstack(parts, format="csr")


def _refuse(wrong: Flags, problem: str) -> None:
    if wrong.any():
        raise UnfitCells(problem, "loadings", np.flatnonzero(wrong))
