"""The warning that an obligor can default more than once in this model, where that matters."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.measures.tail_risk import TailRisk
from app.risk.models.creditrisk_plus.intensities import silent_rates
from app.risk.models.creditrisk_plus.refinement import RefinedLoss
from app.risk.numerics.arrays import Floats, sum_by

NOTABLE_REPEATS = 0.05
"""The share of the expected loss from repeated defaults at which a result warns."""
NOTABLE_EXCESS, MATERIAL_EXCESS = 0.01, 0.1
"""The share of a shortfall from repeated defaults at which a result warns, and warns severely."""


def repeated_default_warnings(
    loss: RefinedLoss, weights: csr_array, risks: Sequence[TailRisk]
) -> list[ResultWarning]:
    """Warn of high PDs, and of a tail that large names fill by defaulting twice.

    `weights` has shape (obligors, sectors + 1), and `risks` are in the loss table's units.
    """
    intensities = loss.intensities
    table, variances = intensities.table, intensities.variances
    defaults = sum_by(table.entry_row, intensities.total, len(table.count))
    means = sum_by(table.entry_row, intensities.total * table.amount, len(table.count))
    if not means.any():
        return []
    pd, size = defaults / table.count, means / np.maximum(defaults, 1e-300)
    weights = weights[table.row_obligor]

    findings, severity = [], Severity.MEDIUM
    repeats = np.abs(size) @ (table.count * _repeats(pd, weights, variances)) / np.abs(means).sum()
    if repeats >= NOTABLE_REPEATS:
        findings.append(f"PDs are so high that {repeats:.0%} of the expected loss is such repeats.")
    pairs = table.count * pd**2 * (1 + weights.power(2) @ variances) / 2
    excess, level = max((_excess(loss, pairs, size, risk), risk.confidence) for risk in risks)
    ceiling = max(table.bounds[1], 0) * (1 + 1e-3)
    if impossible := [risk for risk in risks if risk.expected_shortfall > ceiling > 0]:
        risk, severity = min(impossible, key=lambda risk: risk.confidence), Severity.HIGH
        findings.append(
            f"The shortfall at {risk.confidence:.6g} is"
            f" {risk.expected_shortfall / table.bounds[1]:.3g} times what the portfolio can lose."
        )
    elif excess >= NOTABLE_EXCESS:
        severity = Severity.HIGH if excess >= MATERIAL_EXCESS else severity
        findings.append(
            f"That makes up roughly {min(excess, 1):.0%} of the shortfall at {level:.6g}, and"
            " can move VaR as much."
        )
    if not findings:
        return []
    detail = (
        f"In CreditRisk+ an obligor can default more than once. {' '.join(findings)} The expected"
        " loss is not affected. In a `factor` model each obligor defaults at most once."
    )
    return [ResultWarning(WarningCode.POISSON_DEFAULTS, detail, severity)]


def _repeats(pd: Floats, weights: csr_array, variances: Floats) -> Floats:
    """Each obligor's expected number of defaults after its first."""
    row = np.repeat(np.arange(len(pd)), np.diff(weights.indptr))
    rates = silent_rates(pd[row] * weights.data, variances[weights.indices])
    return pd + np.expm1(-sum_by(row, rates, len(pd)))


def _excess(loss: RefinedLoss, pairs: Floats, size: Floats, risk: TailRisk) -> float:
    """Roughly the share of a shortfall that would go if no obligor could default twice.

    To first order, each outcome with two defaults of one obligor, and one with none, become two
    outcomes with one default. The excess over VaR then falls by its second difference.
    """
    none, one, two = (loss.distribution.excess_at(risk.var - times * size) for times in range(3))
    added = pairs @ (two - 2 * one + none) / (1 - risk.confidence)
    scale = max(abs(risk.expected_shortfall), risk.expected_shortfall - loss.distribution.mean)
    return float(added / scale) if scale else 0.0
