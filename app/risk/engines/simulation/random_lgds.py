"""How a simulation draws each position's beta-distributed LGD: exactly, or from a table.

An exact draw takes some fifty times as long as a look-up. The positions that could shape the loss
distribution by themselves are drawn exactly. Any other takes one of 1,024 equally likely values of
a beta variable with nearly its shape, moved and scaled to its own mean and variance, which are
therefore exact. The Wasserstein distance from its true law is at most `MAX_DISTANCE` of its
standard deviation.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincinv, expit, logit

from app.risk.numerics.arrays import Floats, Ints, sum_by

TABLE_BITS = 10
MAX_DISTANCE = 0.03
SHAPE_STEP, MAX_SHAPE = 1 / 20, 40
"""Tables lie on a grid of 1 / √α and 1 / √β, with this step and up to this many steps."""
MAX_TABLES = 128
EXACT_FROM = 0.25
"""A position is drawn exactly if its loss is at least this fraction of the standard deviation that
independent defaults would give the portfolio. On average a path has at most 16 such defaults."""
FIXED, EXACT = 0, 1
"""In place of a table's start, these mark a fixed LGD and an exact draw. Both look up zeros."""
_CYCLE = np.linspace(-1.5, 2, 71)
"""How far a cyclical LGD's mean usually strays, in log-odds."""


@dataclass(frozen=True)
class LgdDraws:
    """For each position, how its LGD's deviation from the mean is drawn, in standard deviations."""

    table: Ints
    """The index in `values` at which the position's table starts, or `FIXED` or `EXACT`."""
    values: NDArray[np.float32]
    """The tables, one after another. They come after two tables' length of zeros."""
    alpha: Floats
    beta: Floats
    starts: Ints
    """The same as `table`, for each point of the grid of shapes and one step beyond it."""

    @classmethod
    def of(
        cls, lgd: Floats, lgd_sd: Floats, size: Floats, defaults: Floats, is_cyclical: bool = False
    ) -> Self:
        """Choose by each position's loss in default, and its expected `defaults` on a path.

        If the means are cyclical, `table` says only whether a position may use `starts`.
        """
        random = lgd_sd > 0
        total = np.maximum(lgd * (1 - lgd) / np.where(random, lgd_sd, 1).clip(1e-9) ** 2 - 1, 1e-6)
        alpha, beta = np.where(random, [lgd * total, (1 - lgd) * total], 1)
        scale = size.max(initial=0) or 1
        is_small = size / scale < EXACT_FROM * np.sqrt(defaults @ (size / scale) ** 2)
        small, table = np.flatnonzero(random & is_small), np.where(random, EXACT, FIXED)
        point = _grid_points(alpha[small], beta[small])
        if is_cyclical:
            some = small[:: len(small) // 1024 + 1, None]
            means = expit(logit(lgd[some]) + _CYCLE)
            met = _grid_points(means * total[some], (1 - means) * total[some])
            starts, values = _tables(met, defaults[some] * np.exp(-(_CYCLE**2)), 4 * MAX_TABLES)
            table[small] = 2 << TABLE_BITS
        else:
            starts, values = _tables(point, defaults[small], MAX_TABLES)
            table[small] = starts[point]
        return cls(table, values, alpha, beta, starts)


def _grid_points(alpha: Floats, beta: Floats) -> Ints:
    """The index of the point of the grid that is nearest to each shape."""
    first, second = (
        np.rint(each**-0.5 / SHAPE_STEP).clip(1, MAX_SHAPE + 1) for each in (alpha, beta)
    )
    return np.asarray(first * (MAX_SHAPE + 2) + second, np.int64)


def _tables(point: Ints, draws: Floats, limit: int) -> tuple[Ints, NDArray[np.float32]]:
    """The fields `starts` and `values`, with tables for the points that get the most `draws`."""
    by_point = sum_by(point.ravel(), draws.ravel() + 1e-300, (MAX_SHAPE + 2) ** 2)
    first, second = np.divmod(np.arange(len(by_point)), MAX_SHAPE + 2)
    by_point[np.maximum(first, second) > MAX_SHAPE] = 0
    kept = np.argsort(-by_point, kind="stable")[: min(limit, np.count_nonzero(by_point))]
    starts = np.full(len(by_point), EXACT)
    starts[kept] = (2 + np.arange(len(kept))) << TABLE_BITS
    tables = map(standard_values, first[kept].tolist(), second[kept].tolist())
    return starts, np.concatenate([np.zeros(2 << TABLE_BITS, np.float32), *tables])


@lru_cache(maxsize=MAX_SHAPE**2)
def standard_values(first: int, second: int) -> NDArray[np.float32]:
    """Equally likely values, with mean 0 and variance 1, of the beta law at this point of the grid.

    Each is the mean of one slice of the law, so the tails keep their weight.
    """
    if first < second:
        return -standard_values(second, first)[::-1]
    alpha, beta = (first * SHAPE_STEP) ** -2, (second * SHAPE_STEP) ** -2
    edges = betaincinv(alpha, beta, np.linspace(0, 1, (1 << TABLE_BITS) + 1))
    means = np.diff(betainc(alpha + 1, beta, edges))
    return np.asarray((means - means.mean()) / means.std(), np.float32)
