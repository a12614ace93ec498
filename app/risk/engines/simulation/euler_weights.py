"""Contributions to a simulated VaR and shortfall, with their sampling errors.

A contribution is an obligor's mean loss on the paths at or beyond VaR: see Glasserman (2005),
"Measuring marginal risk contributions in credit portfolios". Counting its defaults there would give
mostly noise, so each path gives it its conditional probabilities instead: `large_names` and
`small_names` say how. The paths are those of `tail_paths`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.importance_sampling import Tilt
from app.risk.engines.replicate_errors import replicate_error
from app.risk.engines.scenario_sets import REPLICATES
from app.risk.engines.simulation.large_names import LargeNames, large_rows
from app.risk.engines.simulation.layout import SimulationLayout
from app.risk.engines.simulation.small_names import SmallNames
from app.risk.engines.simulation.tail_paths import TailPaths
from app.risk.engines.simulation.tail_windows import TailWindows
from app.risk.measures.distribution import Sample
from app.risk.measures.estimate import EulerWeights, WeightErrors
from app.risk.numerics.arrays import Floats


def euler_weights(
    engine_input: EngineInput,
    tilt: Tilt,
    layout: SimulationLayout,
    run: Sample,
    run_seconds: float,
) -> EulerWeights:
    """The contribution to a simulated VaR and shortfall of each (obligor, event) loss, per unit of
    it. The sample `run` was drawn with this `tilt` and `layout`, in about `run_seconds`.
    """
    horizon_loss, table = layout.horizon_loss, layout.horizon_loss.loss_table
    count = np.bincount(layout.members.row, minlength=len(table.count))
    rows = large_rows(table, count, run, engine_input.levels)
    large = LargeNames.of(horizon_loss, rows)
    names = _Names(large, SmallNames.of(horizon_loss, large.entries))
    paths = TailPaths.of(engine_input, tilt, layout, rows, run_seconds)
    sample = paths.sample()
    windows = TailWindows.of(sample, engine_input.levels)
    of_large, of_small = _gather(names, paths, sample, windows)

    estimates = of_large.estimate, of_small.estimate
    weights = names.weights(*estimates)
    errors = partial(_errors, names, windows, of_large, of_small, weights)
    return EulerWeights.of(weights, WeightErrors(errors, REPLICATES, paths.scenarios.count))


@dataclass(frozen=True)
class _Names:
    large: LargeNames
    small: SmallNames

    def weights(self, of_large: Floats, of_small: Floats) -> Floats:
        """The fields `weights` and, if needed, `chances` of `EulerWeights`, from the means in each
        window of what the large and the small obligors sum.
        """
        weights, entries = self.small.weights(of_small), self.large.entries
        chance, excess, amount = of_large[:, 0], of_large[:, 1], self.large.amount
        weights[-1][:, entries] = chance
        weights[0][:, entries] = chance + excess / np.where(amount != 0, amount, np.inf)
        return weights[: 1 + self.small.horizon_loss.loss_table.divides_random_losses]


class _WindowMeans:
    """Means given a loss at VaR or beyond it, and their errors, from each replicate's sums."""

    def __init__(self, windows: TailWindows, sums: Floats, masses: Floats) -> None:
        """`sums` is by (replicate, window, ...), and is overwritten. `masses`, the windows'
        probabilities, broadcasts against it.
        """
        levels, divisor = len(windows.tails), masses.sum(axis=0)
        self._is_empty = divisor < 1e-300
        divisor[self._is_empty] = np.inf
        divisor[levels : 2 * levels] = windows.tails[:, None, None]
        sums /= divisor
        self._windows, self._sums, self._masses = windows, sums, masses / divisor
        self._whole, self._whole_masses = sums.sum(axis=0), self._masses.sum(axis=0)
        self.estimate = self._whole[: 2 * levels].copy()
        # What the tail lacks of its probability, or has too much, lies at VaR.
        lacking = 1 - self._whole_masses[levels : 2 * levels]
        self.estimate[levels:] += self.estimate[:levels] * lacking

    def errors(self) -> Iterator[Floats]:
        """Independent parts of the error of `estimate`: each replicate's, and then the checks'."""
        main = slice(len(self.estimate))
        for sums, masses in zip(self._sums, self._masses, strict=True):
            yield replicate_error(
                sums[main], masses[main], self._whole[main], self._whole_masses[main]
            )
        checked = self._windows.checked
        errors = np.zeros((max(map(checked.count, checked)), *self.estimate.shape))
        for index, level in enumerate(checked):
            window = len(self.estimate) + index
            difference = (self._whole[window] - self.estimate[level]) * ~self._is_empty[window]
            # An interval is about two errors wide on each side, so it reaches the check's value.
            errors[checked[:index].count(level), level] = difference / 2
        yield from errors


def _gather(
    names: _Names, paths: TailPaths, sample: Sample, windows: TailWindows
) -> tuple[_WindowMeans, _WindowMeans]:
    """Go through the paths again, and find the means for the large obligors and for the small."""
    large, small, shape = names.large, names.small, (REPLICATES, len(windows))
    of_large = np.zeros((*shape, 3, len(large.entries)))
    of_small = np.zeros((*shape, len(small.sizes), small.horizon_loss.event_map.shape[1]))
    masses = np.zeros((*shape, 1, 1))
    losses = np.repeat(large.amount, np.diff(large.piece_start))[:, None] + large.surprises
    reach = max(small.sizes[-1], losses.max(initial=0) - losses.min(initial=0))
    for each in paths.revisit(sample, windows.bounds[:, 0].min() - reach):
        sums, mass = small.sums(windows, each.losses, each.masses, each.outcomes)
        of_small[each.replicate] += sums
        masses[each.replicate, :, 0, 0] += mass
        others = each.losses - each.own
        sums = large.sums(windows, others, each.masses, each.outcomes, each.rng)
        of_large[each.replicate] += sums.swapaxes(0, 1)
    return (
        _WindowMeans(windows, of_large[:, :, :2], of_large[:, :, 2:]),
        _WindowMeans(windows, of_small, masses),
    )


def _errors(
    names: _Names,
    windows: TailWindows,
    of_large: _WindowMeans,
    of_small: _WindowMeans,
    weights: Floats,
) -> Iterator[EulerWeights]:
    """The field `parts` of `WeightErrors`, for these `weights`."""
    # An obligor that is on all of a window's few paths shows no spread, though up to three more
    # paths might have lacked it. An interval spans two errors.
    frequency = names.large.any_event(of_large.estimate[:, :1])
    unseen = (
        of_large.estimate
        * frequency
        * np.minimum(1.5 / windows.effective_paths, 0.5)[:, None, None]
    )
    parts = zip(of_large.errors(), of_small.errors(), strict=True)
    for large, small in chain(parts, [(unseen, 0.0)]):
        moved = names.weights(of_large.estimate + large, of_small.estimate + small)
        moved -= weights
        yield EulerWeights.of(moved)
