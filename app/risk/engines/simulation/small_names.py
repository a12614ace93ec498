"""Simulated contributions of the obligors that are small beside the spread of the loss's tail.

Such an obligor is treated as one more beside the portfolio: each path gives its events their
probabilities in that scenario, and asks whether the path would lie in the tail with its loss added.
That its own sampled loss stays in the path matters only to the second order, and not at all where
the tail is exponential. The answer depends only on the event and the size of the loss, so it is
tabulated at a few sizes, and the cost on a path does not grow with the portfolio.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.risk.engines.simulation.tail_windows import TailWindows, inside
from app.risk.numerics.arrays import Floats, Ints, kernel
from app.risk.portfolio.cyclical_losses import markups_of
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.loss_table import LossTable

MAX_DISTINCT_SIZES = 16
"""Up to so many distinct losses are all tabulated."""
STEPS = np.array([0.1, 0.25, 0.5, 0.75, 1])
"""Otherwise those nearest to these fractions of the largest loss, and of the largest gain, are."""
MANY_OUTCOMES = 5000
"""With more of the model's probabilities than this, fewer sizes are tabulated, to save memory."""


@dataclass(frozen=True)
class SmallNames:
    """The sizes of loss at which the table is kept, and the place of each entry among them."""

    horizon_loss: HorizonLoss
    variance: Floats
    """Each entry's variance in the tail. It is empty if no loss is random."""
    sizes: Floats
    """Increasing losses, with zero among them."""
    place: Floats
    """For each entry of the loss table, the index in `sizes` of its loss, with a fraction."""

    @classmethod
    def of(cls, horizon_loss: HorizonLoss, table: LossTable, large_entries: Ints) -> Self:
        """`table` is the loss's own, with the LGDs that it has in the tail."""
        amounts = np.delete(table.amount, large_entries)
        reach = np.sqrt(np.delete(table.squares, large_entries).max(initial=0))
        # Losses that do occur are chosen, since on a lattice no path lies between its points.
        sizes = np.unique(np.append(amounts[np.abs(amounts) > 1e-6 * reach], 0))
        is_wide = horizon_loss.event_map.shape[1] > MANY_OUTCOMES
        if len(sizes) > MAX_DISTINCT_SIZES or is_wide:
            steps = STEPS[1::3] if is_wide else STEPS
            wanted = np.concatenate([sizes[0] * steps[1::2], sizes[[0]], [0], sizes[-1] * steps])
            sizes = np.unique(sizes[np.searchsorted(sizes, wanted)])
        if len(sizes) == 1:
            sizes = np.array([0, reach or 1.0])
        place = np.interp(table.amount, sizes, np.arange(len(sizes)))
        return cls(
            horizon_loss, table.random.variance if table.random else np.zeros(0), sizes, place
        )

    def sums(
        self, windows: TailWindows, losses: Floats, masses: Floats, outcomes: Floats
    ) -> tuple[Floats, Floats]:
        """Two sums over some paths: by (window, size, outcome), the outcome's probability with a
        total loss in the window once that size is added; and each window's own probability.

        `masses` are the paths' probabilities, and `outcomes` the model's by (outcome, path).
        """
        weights = _shifted_weights(losses, masses, self.sizes, windows.bounds)
        table = weights.reshape(-1, len(losses)) @ outcomes.T
        return table.reshape(*weights.shape[:2], -1), weights[:, self._zero].sum(axis=1)

    def rise_sums(
        self, windows: TailWindows, losses: Floats, masses: Floats, rises: Floats
    ) -> Floats:
        """The same sum as the first of `sums`, at no size, of the events' `rises` by (node, event,
        path). The result is by (window, node, event).
        """
        weights = _shifted_weights(losses, masses, np.zeros(1), windows.bounds)[:, 0]
        return np.moveaxis(rises @ weights.T, -1, 0)

    def markups(self, table: Floats, rises: Floats) -> Floats:
        """Each entry's mean markups in each window, by (node, window, entry), from the first of
        `sums` and from `rise_sums`.
        """
        chances = (self.horizon_loss.event_map @ table[:, self._zero].T).T
        markups = markups_of(rises.swapaxes(0, 1), chances)
        return markups[..., self.horizon_loss.loss_table.entry_event]

    def weights(self, table: Floats) -> Floats:
        """The fields `weights` and, if any loss is random, `chances` of `EulerWeights`: shape (1 or
        2, windows, entries). `table` is the first of `sums`, over each window's probability.
        """
        losses, by_outcome = self.horizon_loss.loss_table, table.T.reshape(table.shape[-1], -1)
        found = _entry_weights(
            (self.horizon_loss.event_map @ by_outcome).reshape(-1, len(self.sizes), len(table)),
            self.sizes,
            self._zero,
            self.place,
            losses.entry_start,
            losses.entry_event,
            losses.amount,
            self.variance,
        )
        return found.transpose(0, 2, 1)

    @property
    def _zero(self) -> int:
        return int(np.searchsorted(self.sizes, 0))


@kernel
def _shifted_weights(losses: Floats, masses: Floats, sizes: Floats, bounds: Floats) -> Floats:
    """Each path's probability if it lies in a window with a size added: (window, size, path)."""
    weights = np.empty((len(bounds), len(sizes), len(losses)))
    for window in range(len(bounds)):
        low, full, high, fraction = bounds[window]
        for index in range(len(sizes)):
            row, size = weights[window, index], sizes[index]
            for path in range(len(losses)):
                row[path] = masses[path] * inside(losses[path] + size, low, full, high, fraction)
    return weights


@kernel
def _entry_weights(
    table: Floats,
    sizes: Floats,
    zero: int,
    place: Floats,
    entry_start: Ints,
    entry_event: Ints,
    amount: Floats,
    variance: Floats,
) -> Floats:
    """Interpolate in `table` (event, size, window). The result is by (kind, entry, window)."""
    windows, is_random = table.shape[2], len(variance) > 0
    found, mass = np.empty((1 + is_random, len(amount), windows)), np.empty(windows)
    for row in range(len(entry_start) - 1):
        mass[:] = 1
        for entry in range(entry_start[row], entry_start[row + 1]):
            event, node = entry_event[entry], min(int(place[entry]), len(sizes) - 2)
            # A random loss is larger in the tail, by its variance times the slope of the chance.
            spread = variance[entry] / amount[entry] if is_random and variance[entry] else 0.0
            spread /= sizes[node + 1] - sizes[node]
            for window in range(windows):
                step = table[event, node + 1, window] - table[event, node, window]
                chance = table[event, node, window] + (place[entry] - node) * step
                mass[window] += chance - table[event, zero, window]
                found[-1, entry, window] = chance
                found[0, entry, window] = chance + spread * step
        for kind in range(len(found)):
            for entry in range(entry_start[row], entry_start[row + 1]):
                for window in range(windows):
                    found[kind, entry, window] /= max(mass[window], 1e-9)
    return found
