"""Simulated contributions of the obligors whose own loss can decide whether a path is in the tail.

On every path, such an obligor's sampled loss is taken out and each of its events is put in, with
its probability in that path's scenario. This is conditional Monte Carlo: it adds no bias, and it
learns from all paths within the obligor's loss of VaR, and not only from the few on which it did
default. See Asmussen and Glynn (2007), "Stochastic simulation: algorithms and analysis".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import betaincinv, ndtr

from app.risk.engines.simulation.tail_windows import TailWindows, inside
from app.risk.measures.distribution import Sample
from app.risk.numerics.arrays import Floats, Ints, ranges, summing_kernel
from app.risk.portfolio.cyclical_losses import markups_of
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.loss_table import LossTable

LARGE, MAX_ENTRIES = 0.15, 512
"""An obligor is large if it can lose this fraction of the tail's scale, as long as it and the
larger ones have no more than about so many (obligor, event) losses."""
NOTABLE, FEW_ENTRIES = 0.03, 32
"""The same for a lower bar, which only the very largest obligors need to pass."""
MAX_ALIKE = 64
"""A row of more identical obligors than this is never large."""
_SCORES = np.linspace(-4, 4, 33)
"""The normal scores at which the quantiles of a random loss are tabulated."""


def large_rows(table: LossTable, count: Ints, sample: Sample, levels: Sequence[float]) -> Ints:
    """The rows of the large obligors, of those that are drawn one by one, `count` to a row.

    The tail's *scale* is the mean excess over VaR in `sample`, at the level where it is smallest.
    """
    scale = np.inf
    for level in levels:
        var = sample.quantile(level)
        # One rare giant stretches the mean excess far beyond the losses that make up VaR.
        scale = min(scale, sample.excess(var) / (1 - level), abs(var) / 2 or np.inf)
    sizes = np.sqrt(np.maximum.reduceat(table.squares, table.entry_start[:-1]))
    rows = np.flatnonzero((sizes > NOTABLE * scale) & (count > 0) & (count <= MAX_ALIKE))
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    lengths = np.diff(table.entry_start)[rows]
    before = np.cumsum(lengths) - lengths
    return rows[before < np.where(sizes[rows] > LARGE * scale, MAX_ENTRIES, FEW_ENTRIES)]


@dataclass(frozen=True)
class LargeNames:
    """The large obligors' losses in each of their events."""

    horizon_loss: HorizonLoss
    entries: Ints
    """Their indices in the loss table, obligor by obligor."""
    start: Ints
    """Offsets into `entries`, for each obligor."""
    event_map: sparse.csr_array
    """The row of `HorizonLoss.event_map` for each entry."""
    amount: Floats
    piece_start: Ints
    """Offsets into `surprises`: an entry has a row for each month in which its loss may differ."""
    surprises: Floats
    """The loss in such a month less the entry's mean, at each of `_SCORES`. Several random LGDs are
    taken as one beta variable with the right mean, variance and range."""

    @classmethod
    def of(cls, horizon_loss: HorizonLoss, rows: Ints) -> Self:
        table = horizon_loss.loss_table
        lengths = np.diff(table.entry_start)[rows]
        entries = ranges(table.entry_start[rows], lengths)
        amount, pieces = table.amount[entries], table.pieces(entries)
        by_month = pieces.amount - np.repeat(amount, pieces.count)
        surprises, varies = (
            np.repeat(by_month[:, None], len(_SCORES), 1),
            pieces.random.variance > 0,
        )
        alpha, beta = (each[varies, None] for each in pieces.random.shapes(pieces.amount))
        values = pieces.random.span[varies, None] * betaincinv(alpha, beta, ndtr(_SCORES))
        density = np.exp(-(_SCORES**2) / 2)
        surprises[varies] += values - (values @ density)[:, None] / density.sum()
        start = np.append(0, np.cumsum(lengths))
        event_map = horizon_loss.event_map[table.entry_event[entries]]
        return cls(
            horizon_loss,
            entries,
            start,
            event_map,
            amount,
            np.append(0, np.cumsum(pieces.count)),
            surprises,
        )

    def any_event(self, chances: Floats) -> Floats:
        """From each entry's probability along the last axis, that of any event of its obligor."""
        return np.repeat(np.add.reduceat(chances, self.start[:-1], -1), np.diff(self.start), -1)

    def sums(
        self,
        windows: TailWindows,
        others: Floats,
        masses: Floats,
        outcomes: Floats,
        rises: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Some sums over some paths, by (sum, window, entry): the probability of the entry's event
        with a total loss in the window; the same weighted by the loss's excess over its mean, and
        by each markup of cyclical LGDs; and last the probability of the window, whatever happens to
        the entry's obligor.

        `others` is the loss of all but each obligor, by (obligor, path). `masses` are the paths'
        probabilities, and `outcomes` the model's by (outcome, path). `rises` is by (node, event,
        path), with no nodes unless LGDs are cyclical.
        """
        places = np.interp(rng.standard_normal(len(masses)), _SCORES, np.arange(len(_SCORES)))
        chances = (self.event_map @ outcomes).clip(0, 1)
        losses = self.amount, self.piece_start, self.surprises, *self._cycle(chances, rises)
        chances = np.ascontiguousarray(chances * masses)
        return _window_sums(
            self.start,
            *losses,
            places,
            rng.random(len(masses)),
            others,
            masses,
            chances,
            windows.bounds,
        )

    def _cycle(self, chances: Floats, rises: Floats) -> tuple[Floats, Floats, Floats]:
        """The markups by (node, entry, path); and by (entry, path) what they add to the mean loss,
        and the factor by which they stretch its spread. All are empty unless LGDs are cyclical.
        """
        cyclical, table = self.horizon_loss.cyclical, self.horizon_loss.loss_table
        if cyclical is None:
            return np.zeros((0, 0, 0)), np.zeros((0, 0)), np.zeros((0, 0))
        events = table.entry_event[self.entries]
        markups = np.ascontiguousarray(markups_of(rises[:, events], chances))
        added = (cyclical.sensitivities[:, self.entries, None] * markups).sum(axis=0)
        variance = table.squares[self.entries] - self.amount**2
        shares = cyclical.variances[:, self.entries] / np.where(variance > 0, variance, np.inf)
        wider = (shares[..., None] * cyclical.spreads(markups, events)).sum(axis=0)
        return markups, added, np.sqrt(np.maximum(1 + wider, 0))


@summing_kernel
def _window_sums(
    start: Ints,
    amount: Floats,
    piece_start: Ints,
    surprises: Floats,
    markups: Floats,
    added: Floats,
    stretch: Floats,
    places: Floats,
    times: Floats,
    others: Floats,
    masses: Floats,
    chances: Floats,
    bounds: Floats,
) -> Floats:
    """What `LargeNames.sums` returns.

    Each path reads `surprises` at its own of `places`, in the row that its uniform number in
    `times` picks.
    """
    paths, sums = len(masses), np.zeros((3 + len(markups), len(bounds), len(amount)))
    node = np.minimum(places.astype(np.int64), surprises.shape[1] - 2)
    for name in range(len(others)):
        spared, surprise = masses.copy(), np.zeros(paths)
        for entry in range(start[name], start[name + 1]):
            rest = others[name] + added[entry] if len(added) else others[name]
            chance, mean = chances[entry], amount[entry]
            values, surprise[:] = surprises[piece_start[entry] : piece_start[entry + 1]], 0
            for path in range(paths if values.any() else 0):
                month, at = np.uint64(times[path] * len(values)), np.uint64(node[path])
                step = values[month, at + np.uint64(1)] - values[month, at]
                surprise[path] = values[month, at] + (places[path] - node[path]) * step
            if len(stretch):
                surprise *= stretch[entry]
            for path in range(paths):
                spared[path] -= chance[path]
            for window in range(len(bounds)):
                low, full, high, fraction = bounds[window]
                hit = excess = 0.0
                for path in range(paths):
                    loss = rest[path] + mean + surprise[path]
                    weight = chance[path] * inside(loss, low, full, high, fraction)
                    hit += weight
                    excess += weight * surprise[path]
                sums[0, window, entry], sums[1, window, entry] = hit, excess
                for index in range(len(markups)):
                    markup, total = markups[index, entry], 0.0
                    for path in range(paths):
                        loss = rest[path] + mean + surprise[path]
                        total += (
                            chance[path] * markup[path] * inside(loss, low, full, high, fraction)
                        )
                    sums[2 + index, window, entry] = total
        own, rest = slice(start[name], start[name + 1]), others[name]
        for window in range(len(bounds)):
            low, full, high, fraction = bounds[window]
            total = 0.0
            for path in range(paths):
                total += spared[path] * inside(rest[path], low, full, high, fraction)
            sums[-1, window, own] = total + sums[0, window, own].sum()
    return sums
