"""The loss from each default as a short list of amounts and their probabilities.

A fixed loss is one *atom*. The largest obligors' random losses are cut into their months, and their
LGDs into bins. Any other random loss is lost among many larger ones, so two atoms stand for it,
which keep its mean, variance and skewness.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betainc, betaln

from app.risk.models.creditrisk_plus.intensities import Intensities
from app.risk.numerics.arrays import Flags, Floats, Ints, ranges
from app.risk.portfolio.loss_table import LossTable, RandomLosses

LARGE_DEFAULTS, LARGE_ENTRIES = 30, 500
"""The largest obligors are those that together expect so many defaults, and at least so many."""
MAX_MONTHLY_PIECES = 4096
"""For how many (obligor, month) pairs a random LGD is cut into bins. Beyond it, one beta variable
stands for both the month of default and the LGD."""
BINS, MIN_BINS, MAX_BINS = 100_000, 24, 16_384
"""About how many bins all random LGDs are cut into, and the limits for each."""


@dataclass(frozen=True)
class Atoms:
    """The amounts that each entry of a loss table can lose. They lie entry by entry."""

    start: Ints
    """Offsets: entry e has the atoms from start[e] up to start[e + 1]."""
    loss: Floats
    mass: Floats
    """Each atom's probability, given its entry's default."""
    is_exact: bool
    """Whether these are the very losses, and stand for no continuous or longer list."""
    bin_width: Floats
    """For each entry, the width of its widest bin, or 0 if it has none."""
    pools_months: bool = False
    """Whether a large obligor's month of default and LGD were taken as one beta variable."""

    @classmethod
    def of(cls, intensities: Intensities) -> Self:
        table = intensities.table
        entries = len(table.amount)
        if table.random is None:
            return cls(
                np.arange(entries + 1), table.amount, np.ones(entries), True, np.zeros(entries)
            )
        large = _largest(intensities)
        is_small = np.ones(entries, bool)
        is_small[large] = False
        is_random = table.random.variance > 0
        fixed, small = np.flatnonzero(is_small & ~is_random), np.flatnonzero(is_small & is_random)

        months, has_lgd = table.entry_months[large], ~table.row_is_fixed[table.entry_row[large]]
        costly = has_lgd & (months > 1)
        pooled = costly & (np.cumsum(months * costly, dtype=np.int64) > MAX_MONTHLY_PIECES)
        pieces = table.pieces(large, ~pooled)
        owner = np.repeat(large, pieces.count)
        bins = _bin_counts(table, owner, pieces.random.variance > 0)
        # Obligors that are alike get their bins in different places, which fills the gaps.
        shift = 0.01 + 0.98 * (owner * (math.sqrt(5) - 1) / 2 % 1)
        loss, mass = _beta_bins(pieces.amount, pieces.random, bins, shift)
        bin_width = np.zeros(entries)
        np.maximum.at(bin_width, owner, pieces.random.span / bins * (bins > 1))

        parts = [
            (fixed, table.amount[fixed], np.ones(len(fixed))),
            (np.repeat(small, 2), *_two_points(table.amount, table.random, small)),
            (np.repeat(owner, bins), loss, mass * np.repeat(pieces.share, bins)),
        ]
        entry, loss, mass = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(entry, kind="stable")
        start = np.append(0, np.cumsum(np.bincount(entry, minlength=entries)))
        is_exact = not len(small) and bool((bins == 1).all())
        return cls(start, loss[order], mass[order], is_exact, bin_width, bool(pooled.any()))

    def each(self, by_entry: Floats) -> Floats:
        """A value of each entry, repeated for its atoms."""
        return np.repeat(by_entry, np.diff(self.start))


def _largest(intensities: Intensities) -> Ints:
    """The largest obligors' entries, largest first. They are the same on each side of a what-if."""
    table = intensities.table
    order = np.argsort(-table.row_size[table.entry_row], kind="stable")
    stays = 1 if table.changing is None else ~table.changing[table.entry_row]
    defaults = np.cumsum((intensities.total * stays)[order])
    return order[: max(np.searchsorted(defaults, LARGE_DEFAULTS) + 1, LARGE_ENTRIES)]


def _bin_counts(table: LossTable, entry: Ints, is_random: Flags) -> Ints:
    """Into how many bins to cut losses of these entries: more for larger obligors, 1 if fixed."""
    row = table.entry_row[entry]
    size = np.sqrt(table.row_size[row]) * ~table.row_is_fixed[row]
    wanted = np.clip(BINS * size / (size.sum() or 1), MIN_BINS, MAX_BINS)
    return np.where(is_random, wanted, 1).astype(np.int64)


def _beta_bins(
    amount: Floats, random: RandomLosses, bins: Ints, shift: Floats
) -> tuple[Floats, Floats]:
    """Cut beta-distributed losses into bins of equal width: each bin's mean loss and its mass.

    The first bin lacks the fraction `shift` of that width, which is the width of the last.
    """
    loss, mass = np.repeat(amount, bins), np.ones(bins.sum())
    cut = np.flatnonzero(bins > 1)
    edges = bins[cut] + 1
    piece = np.repeat(cut, edges)
    edge = ((ranges(np.zeros_like(cut), edges) - shift[piece]) / (bins[piece] - 1)).clip(0, 1)
    alpha, beta = random.shapes(amount)
    scale = np.repeat(betaln(alpha[cut], beta[cut]), edges)
    alpha, beta = alpha[piece], beta[piece]
    with np.errstate(divide="ignore"):
        # The integral of (mean − x) × density up to each edge.
        pull = np.exp(alpha * np.log(edge) + beta * np.log1p(-edge) - scale) / (alpha + beta)
    left = np.flatnonzero(edge < 1)
    inside = np.diff(betainc(alpha, beta, edge))[left].clip(0)
    centre = (alpha / (alpha + beta))[left] - np.diff(pull)[left] / np.maximum(inside, 1e-300)
    centre = np.clip(centre, edge[left], edge[left + 1])
    binned = np.repeat(bins > 1, bins)
    loss[binned] = random.floor[piece[left]] + random.span[piece[left]] * centre
    mass[binned] = inside
    return loss, mass


def _two_points(amount: Floats, random: RandomLosses, entries: Ints) -> tuple[Floats, Floats]:
    """For each of these random losses, two amounts and masses with its first three moments."""
    variance = random.variance[entries]
    lean = random.third_moments(amount)[entries] / variance / 2
    reach = np.sqrt(variance + lean**2)
    loss = (amount[entries] + lean)[:, None] + reach[:, None] * [-1, 1]
    return loss.ravel(), (0.5 + (lean / reach)[:, None] * [0.5, -0.5]).ravel()
