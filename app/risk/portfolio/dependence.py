"""The loadings and asset correlations that a portfolio's obligors bring, as a model takes them."""

import numpy as np
from scipy import sparse

from app.core.problems import counted
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Flags, Floats, Ints, combinations, distinct
from app.risk.portfolio.cell_mapping import CellMapping
from app.risk.portfolio.loadings import obligor_correlations, position_loadings, with_sectors_mapped
from app.risk.portfolio.positions import Portfolio
from app.risk.scenarios.cells import OwnDependence

_DIGITS = 12
"""Loadings have the same direction if they agree to so many decimals, once scaled to length 1."""


def own_dependence(
    portfolio: Portfolio, mapping: CellMapping, live: Flags
) -> tuple[OwnDependence | None, list[ResultWarning]]:
    """The dependence of each position, or None if the model and the portfolio need none.

    Only the positions that `live` marks are checked.
    """
    warnings = _ignored(portfolio, mapping)
    if not (
        mapping.takes_own_correlation and (mapping.factors or portfolio.has("asset_correlation"))
    ):
        return None, warnings
    weights, given = sparse.csr_array((len(live), 0)), np.zeros(len(live), bool)
    if mapping.factors:
        renamed = with_sectors_mapped(portfolio, dict(mapping.sector_map))
        loadings = position_loadings(renamed, mapping.factors, mapping.factor_tags, live)
        weights, given, warnings = loadings.weights, loadings.given, list(loadings.warnings)
    directions, direction, length = _directions(weights)
    correlation = obligor_correlations(portfolio, live)
    return OwnDependence(
        directions, direction, np.where(given, length, np.nan), correlation
    ), warnings


def _directions(weights: sparse.csr_array) -> tuple[sparse.csr_array, Ints, Floats]:
    """The distinct rows once each has length 1, and each row's index among those and its length."""
    length = np.sqrt(weights.power(2).sum(axis=1))
    unit = sparse.csr_array(sparse.diags_array(1 / np.where(length > 0, length, 1)) @ weights)
    # A sum of random multiples of a row's digits, modulo 2⁶⁴, tells it from all others.
    marks = np.random.default_rng(0).integers(2**62, size=weights.shape[1]) * 2 + 1
    digits = np.rint(unit.data * 10**_DIGITS).astype(np.int64)
    sums = np.append(0, np.cumsum(digits * marks[unit.indices]))
    leader, direction = distinct(combinations(np.diff(sums[unit.indptr])))
    return unit[leader], direction, length


def _ignored(portfolio: Portfolio, mapping: CellMapping) -> list[ResultWarning]:
    reasons = {
        "loadings": not mapping.factors and "it names no factors",
        "asset_correlation": not mapping.takes_own_correlation and "only a `factor` model has one",
    }
    return [
        ResultWarning(
            WarningCode.DEPENDENCE_IGNORED,
            f"The model ignores the `{name}` of"
            f" {counted(portfolio.positions[name].count(), 'position')}, as {reason}.",
        )
        for name, reason in reasons.items()
        if reason and portfolio.has(name)
    ]
