"""Losses beyond which next to no probability lies. A Poisson loss has no largest value.

Chernoff's bound, P(L > x) ≤ E[exp(sL)] × exp(−sx), is taken at the best of many slopes s. To make
that cheap, each loss is first split between two nodes of a geometric grid. The split keeps the mean
and can only raise the bound.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from app.risk.models.creditrisk_plus.atoms import Atoms
from app.risk.models.creditrisk_plus.intensities import Intensities
from app.risk.numerics.arrays import Floats

NODE_RATIO, SLOPE_RATIO = 1.05, 1.1
"""The ratio of one node to the next, and of one slope to the next."""


class TailBounds:
    """Bounds on a portfolio's loss, also after its obligors' losses are rounded to a lattice."""

    def __init__(self, intensities: Intensities, atoms: Atoms) -> None:
        live = atoms.each(intensities.total) * atoms.mass > 0
        loss = atoms.loss * live
        sizes = np.abs(loss[loss != 0]) if loss.any() else np.ones(1)
        largest, smallest = sizes.max(), max(sizes.min(), 1e-20 * sizes.max())
        grid = _geometric(smallest, largest, NODE_RATIO)
        self._has_losses, self._has_gains = bool((loss > 0).any()), bool((loss < 0).any())
        self._nodes = nodes = np.concatenate([-grid[::-1] if self._has_gains else [], [0], grid])

        below = np.clip(np.searchsorted(nodes, loss) - 1, 0, len(nodes) - 2)
        above = (loss - nodes[below]) / np.diff(nodes)[below]
        masses = atoms.mass[:, None] * np.column_stack([1 - above, above])
        layout = (masses.ravel(), (below[:, None] + [0, 1]).ravel(), 2 * atoms.start)
        split = csr_array(layout, (len(intensities.total), len(nodes)))
        self._rates = (intensities.by_sector.T @ split).toarray()
        self._variances = intensities.variances

        poles = self._variances * (self._rates @ np.abs(nodes))
        widest = max(largest, intensities.standard_deviation, poles.max())
        self._slopes = _geometric(0.01 / widest, 100 / smallest, SLOPE_RATIO)

    def upper(self, log_odds: float, step: float) -> float:
        """A loss that is exceeded with a probability below exp(−log_odds).

        `step` is that of the lattice to which the obligors' losses are rounded, or 0.
        """
        return self._reach(self._slopes, log_odds, step) if self._has_losses else 0.0

    def lower(self, log_odds: float, step: float, min_slope: float = 0) -> float:
        """The same for the other tail. Below the bound, the probability keeps falling at least as
        fast as exp(`min_slope` × loss).
        """
        slopes = np.append(self._slopes[self._slopes > min_slope], max(min_slope, self._slopes[0]))
        bound = -self._reach(-slopes, log_odds, step)
        return bound if self._has_gains else max(bound, 0.0)

    def _reach(self, slopes: Floats, log_odds: float, step: float) -> float:
        exponents, sizes = np.outer(slopes, self._nodes), np.abs(slopes)[:, None]
        # Rounding adds at most this variance to a loss. The tenth more covers the nodes' spacing.
        noise = 1.1 * np.minimum(np.abs(self._nodes) * step, step**2 / 4)
        rounding = sizes**2 / 2 * noise * np.exp(np.minimum(exponents + sizes * step, 400))
        by_sector = (np.expm1(np.minimum(exponents, 400)) + rounding) @ self._rates.T
        scaled = by_sector * self._variances
        finite = (scaled < 1).all(axis=1)
        logs, mixed = by_sector[finite], self._variances > 0
        logs[:, mixed] = -np.log1p(-scaled[finite][:, mixed]) / self._variances[mixed]
        return float(((logs.sum(axis=1) + log_odds) / sizes[finite, 0]).min(initial=math.inf))


def _geometric(low: float, high: float, ratio: float) -> Floats:
    return np.geomspace(low, high, math.ceil(math.log(high / low) / math.log(ratio)) + 1)
