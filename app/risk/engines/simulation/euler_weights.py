"""Contributions to a simulated VaR and shortfall, with their sampling errors.

A contribution is an obligor's mean loss on the paths at or beyond VaR: see Glasserman (2005),
"Measuring marginal risk contributions in credit portfolios". Counting its defaults there would give
mostly noise, so each path gives it its conditional probabilities instead: `large_names` and
`small_names` say how. The paths are those of `tail_paths`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from app.core.problems import InvalidInput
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
from app.risk.numerics.arrays import Floats, sum_by

MAX_SUMS = 160_000_000
"""The most numbers that the replicates' sums over the small obligors may hold."""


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
    paths = TailPaths.of(engine_input, tilt, layout, rows, run_seconds)
    names = _Names(large, SmallNames.of(horizon_loss, paths.table, large.entries))
    sample = paths.sample()
    windows = TailWindows.of(sample, engine_input.levels)
    means = _gather(names, paths, sample, windows)
    weights = names.weights(*(each.estimate for each in means))
    errors = partial(_errors, names, windows, means, weights)
    return EulerWeights.of(weights, WeightErrors(errors, REPLICATES, paths.scenarios.count))


@dataclass(frozen=True)
class _Names:
    large: LargeNames
    small: SmallNames

    def weights(self, of_large: Floats, of_small: Floats, of_rises: Floats) -> Floats:
        """What `EulerWeights.of` takes, from the means in each window of what the large and the
        small obligors sum.
        """
        weights, entries = self.small.weights(of_small), self.large.entries
        chance, excess, amount = of_large[:, 0], of_large[:, 1], self.large.amount
        weights[-1][:, entries] = chance
        weights[0][:, entries] = chance + excess / np.where(amount != 0, amount, np.inf)
        if of_rises.size:
            rises = weights[-1] * self.small.markups(of_small, of_rises)
            rises[..., entries] = of_large[:, 2:].swapaxes(0, 1)
            return np.concatenate([weights[[0, -1]], rises])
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
) -> list[_WindowMeans]:
    """Go through the paths again, and find the means that `_Names.weights` takes."""
    large, small, shape = names.large, names.small, (REPLICATES, len(windows))
    cyclical, (events, outcomes) = small.horizon_loss.cyclical, small.horizon_loss.event_map.shape
    nodes = cyclical.nodes if cyclical else 0
    if math.prod(shape) * (len(small.sizes) * outcomes + nodes * events) > MAX_SUMS:
        raise InvalidInput(
            "So many obligors have probabilities of their own that their contributions would need"
            " too much memory. Ask for one confidence level, or a shorter horizon.",
            field="contributions",
        )
    of_large = np.zeros((*shape, 3 + nodes, len(large.entries)))
    of_small = np.zeros((*shape, len(small.sizes), outcomes))
    of_rises = np.zeros((*shape, nodes, events))
    masses = np.zeros((*shape, 1, 1))
    losses = np.repeat(large.amount, np.diff(large.piece_start))[:, None] + large.surprises
    reach = max(small.sizes[-1], losses.max(initial=0) - losses.min(initial=0))
    if cyclical:
        # No LGD passes 1, however bad the scenario.
        positions = cyclical.table.positions
        reach = max(reach, sum_by(positions.obligors.obligor, positions.exposures.peaks()).max())
    for each in paths.revisit(sample, windows.bounds[:, 0].min() - reach):
        sums, mass = small.sums(windows, each.losses, each.masses, each.outcomes)
        of_small[each.replicate] += sums
        masses[each.replicate, :, 0, 0] += mass
        if cyclical:
            of_rises[each.replicate] += small.rise_sums(
                windows, each.losses, each.masses, each.rises
            )
        others = each.losses - each.own
        sums = large.sums(windows, others, each.masses, each.outcomes, each.rises, each.rng)
        of_large[each.replicate] += sums.swapaxes(0, 1)
    return [
        _WindowMeans(windows, of_large[:, :, :-1], of_large[:, :, -1:]),
        _WindowMeans(windows, of_small, masses),
        _WindowMeans(windows, of_rises, masses),
    ]


def _errors(
    names: _Names,
    windows: TailWindows,
    means: list[_WindowMeans],
    weights: Floats,
) -> Iterator[EulerWeights]:
    """The field `parts` of `WeightErrors`, for these `weights`."""
    # An obligor that is on all of a window's few paths shows no spread, though up to three more
    # paths might have lacked it. An interval spans two errors.
    of_large = means[0]
    frequency = names.large.any_event(of_large.estimate[:, :1])
    unseen = (
        of_large.estimate
        * frequency
        * np.minimum(1.5 / windows.effective_paths, 0.5)[:, None, None]
    )
    parts = zip(*(each.errors() for each in means), strict=True)
    for part in chain(parts, [(unseen, 0.0, 0.0)]):
        moved = names.weights(
            *(each.estimate + error for each, error in zip(means, part, strict=True))
        )
        moved -= weights
        yield EulerWeights.of(moved)
