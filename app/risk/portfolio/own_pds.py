"""Grouping obligors that bring their own PDs, so that the analytic methods have few cells.

A simulation needs no such groups: it draws each obligor at its own PD.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats, Ints, distinct, sum_by

MAX_DISTINCT_PDS = 256
"""The most distinct (PD, sector) pairs that are kept exactly. Beyond it, obligors with nearly equal
PDs share their loss-weighted mean PD."""
LARGEST_KEEPING_THEIR_PD = 64
CHANGED_KEEPING_THEIR_PD = 256
"""In a before-and-after comparison, so many of the obligors that change keep their own PD too."""
WORTHWHILE, MAX_SECTORS = 8, 1024
"""Merging is worthwhile if it leaves so many times fewer groups, in at most so many sectors."""
_BANDS = 1000
"""More than the number of bands into which the probit scale is cut."""


@dataclass(frozen=True)
class PdPools:
    """Groups of obligors of one sector that are given the same PD."""

    pool: Ints
    """Each obligor's group."""
    pd: Floats
    """Each group's PD."""
    warning: ResultWarning | None = None
    """Present if obligors with unequal PDs were put together."""


def pool_pds(
    pd: Floats, sector: Ints, losses: Floats, changed: np.ndarray, only_if_worthwhile: bool
) -> PdPools:
    """Group the obligors by sector and PD, merging nearly equal PDs if there are too many.

    A negative `pd` marks an obligor whose rating decides. `losses` has the obligors' losses in
    default, with a row for each variant of the portfolio. Obligors that are `changed` between the
    variants are never pooled with the others, so that the difference is theirs alone.

    Where obligors have loadings or correlations of their own, those that agree in them count as a
    sector. Few may agree, so PDs are then merged `only_if_worthwhile`.
    """
    if not (pd >= 0).any():
        return PdPools(np.zeros(len(pd), np.int64), np.zeros(1))
    values, level = np.unique(pd, return_inverse=True)
    sample, pool = distinct(sector * len(values) + level)
    unmerged = PdPools(pool, pd[sample])
    if len(sample) <= MAX_DISTINCT_PDS or (only_if_worthwhile and sector.max() > MAX_SECTORS):
        return unmerged

    width = 0.025 if sector.max() < 3 else 0.05
    band = np.where(pd < 0, 0, 1 + (np.clip(ndtri(np.abs(pd)), -9, 9) + 9) // width).astype(int)
    weight = np.abs(losses).max(axis=0)
    # A mean PD keeps a pool's expected loss on each side, if its members' losses have one sign.
    kind = (3 ** np.arange(len(losses)) @ (np.sign(losses).astype(int) + 1)) * 2 + changed
    band += _BANDS * kind * (pd >= 0)
    by_size = np.argsort(-weight, kind="stable")
    by_size = by_size[pd[by_size] >= 0]
    largest = by_size[~changed[by_size]][:LARGEST_KEEPING_THEIR_PD]
    alone = np.append(largest, by_size[changed[by_size]][:CHANGED_KEEPING_THEIR_PD])
    band[alone] = band.max() + 1 + np.arange(len(alone))
    _, pool = distinct(sector * (band.max() + 1) + band)
    if only_if_worthwhile and len(sample) < WORTHWHILE * (pool.max() + 1):
        return unmerged
    weight = np.maximum(weight, 1e-200)
    also = f", and so do {len(alone) - len(largest):,} that change" * bool(changed.any())
    detail = (
        f"Obligors whose own PDs lie within {width} of each other on the probit scale share their"
        f" loss-weighted mean PD, which keeps the one-year expected loss. The {len(largest)}"
        f" largest keep their own{also}."
    )
    pooled = np.minimum(sum_by(pool, weight * pd) / sum_by(pool, weight), 1)
    return PdPools(pool, pooled, ResultWarning(WarningCode.PDS_POOLED, detail))
