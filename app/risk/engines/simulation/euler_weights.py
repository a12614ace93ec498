"""Contributions to a simulated VaR and shortfall, without storing who defaulted on which path.

A contribution is an obligor's mean loss on the paths at or beyond VaR: see Glasserman (2005),
"Measuring marginal risk contributions in credit portfolios". A small obligor rarely defaults on
those paths, so counting gives mostly zeros. Its contribution is *smoothed* instead: its conditional
PD is summed over the paths that would lie in the tail with its loss added. For a large obligor, the
tail paths are drawn again from their seeds, and its defaults are counted.

A path's *rank* is the probability of a larger loss.
"""

from dataclasses import dataclass

import numpy as np

from app.risk.engines.engine_input import EngineInput
from app.risk.engines.scenario_sets import Scenarios
from app.risk.engines.simulation.layout import SimulationLayout
from app.risk.engines.simulation.random_numbers import path_keys
from app.risk.measures.distribution import Sample
from app.risk.measures.estimate import EulerWeights
from app.risk.numerics.arrays import Floats, Ints, ranges, sum_by
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.loss_table import LossTable

RANK_BINS = 512
"""The number of bins into which the paths in and near the tail are sorted by their loss. Risk
contributions are read from each bin's sum of conditional default and migration probabilities.
"""
MAX_COUNTED = 256
"""About how many (obligor, event) losses of the largest obligors are recorded when the tail paths
are drawn again for risk contributions.
"""
MIN_HITS = 20
"""A large obligor that has a loss on at least this many tail paths gets its risk contribution from
those sampled losses, and not from its conditional probabilities.
"""
USUAL_FREQUENCY = 0.1
"""A large obligor that has, or is predicted to have, a loss on at least this fraction of the tail
paths gets its risk contribution from its sampled losses, and not from conditional probabilities.
"""


@dataclass(frozen=True)
class TailWindow:
    """The simulated paths over which contributions to one risk measure are averaged.

    For VaR they lie in a narrow band of losses around it; for the shortfall, beyond VaR.
    """

    first: float
    """The probability of a loss above the band of losses over which contributions are averaged."""
    last: float
    """The probability of a loss in or above the band of losses over which contributions are
    averaged.
    """
    low: float
    """The lower end of the band of portfolio losses over which contributions are averaged."""
    high: float
    """The upper end of the band of portfolio losses over which contributions are averaged."""
    low_fraction: float
    """The weight, from 0 to 1, of the paths whose loss is exactly `low`. Where many paths tie at
    VaR, only this fraction of them counts towards the expected shortfall.
    """
    scale: float
    """The loss above which an obligor counts as large. A large obligor's contribution may be read
    from its sampled defaults, and a small one's always comes from its conditional probabilities.
    """

    def weights(self, losses: Floats, masses: Floats) -> Floats:
        """Each path's weight in an average over the band of losses from `low` to `high`; 0 outside
        it.

        `masses` are the paths' probabilities. Over all paths the weights sum to one.
        """
        inside = np.where(losses == self.low, self.low_fraction, losses > self.low)
        return masses * inside * (losses <= self.high) / (self.last - self.first)


def euler_weights(
    engine_input: EngineInput,
    scenarios: Scenarios,
    horizon_loss: HorizonLoss,
    layout: SimulationLayout,
    sample: Sample,
) -> EulerWeights:
    """The contribution to a simulated VaR and shortfall of each (obligor, event) loss, per unit of
    it.

    `sample` must have been drawn from these `scenarios` and this `layout`, because its tail paths
    are drawn again.
    """
    loss_table, ranks = horizon_loss.loss_table, _Ranks(sample)
    pairs = [_windows(sample, ranks, level) for level in engine_input.levels]
    windows = [pair[measure] for measure in (0, 1) for pair in pairs]
    largest = max(loss_table.amount.max(), 0.0)
    deepest = ranks.beyond(min(ranks.loss_at(window.last) for window in windows) - largest)
    edges = np.append(0, np.geomspace(min(w.last for w in windows) / 64, deepest, RANK_BINS))

    sizes = np.maximum.reduceat(np.abs(loss_table.amount), loss_table.entry_start[:-1])
    counted = _largest_entries(loss_table, sizes, min(window.scale for window in windows))
    # A pool is not replayed.
    counted = counted[np.isin(loss_table.entry_row[counted], layout.members.row)]
    sums, totals, seen, hits, frequencies = _revisit(
        engine_input, scenarios, horizon_loss, layout, ranks, edges, windows, counted
    )

    weights, chances = [], []
    row, members = loss_table.entry_row[counted], loss_table.entry_count
    _, obligor = np.unique(row, return_inverse=True)
    for index, window in enumerate(windows):
        weight = _smooth_weights(loss_table, ranks, edges, sums, window, size_biased=True)
        per_weight: Floats | float = 1.0
        if loss_table.divides_random_losses:
            chance = _smooth_weights(loss_table, ranks, edges, sums, window, size_biased=False)
            per_weight = _chance_per_weight(loss_table, chance, weight)
        # Smoothing is biased for a large obligor that has its event on many of the window's paths,
        # and needless where it predicts as much. Such an obligor gets its replayed losses.
        often = sum_by(obligor, hits[index]) >= MIN_HITS
        for frequency in (frequencies[index], (weight * members)[counted]):
            often |= sum_by(obligor, frequency) >= USUAL_FREQUENCY
        trusted = often[obligor] & (sizes[row] > window.scale)
        observed = counted[trusted]
        weight[observed] = 0
        # Scale the smoothed weights, by at most ±50%, so that all add up to the window's loss.
        losses = weight * loss_table.amount * members
        gap = (totals[index] - seen[index, trusted].sum() - losses.sum()) / (
            np.abs(losses).sum() or 1
        )
        weight *= 1 + np.clip(gap, -0.5, 0.5) * np.sign(loss_table.amount)
        weight[observed] = seen[index, trusted] / (loss_table.amount * members)[observed]
        weights.append(weight)
        if loss_table.divides_random_losses:
            chances.append(weight * per_weight)
            chances[-1][observed] = frequencies[index, trusted] / members[observed]
    return EulerWeights(np.array(weights), np.array(chances) if chances else None)


def _chance_per_weight(loss_table: LossTable, chance: Floats, weight: Floats) -> Floats:
    """For each (obligor, event) loss, the ratio of its usual mean to its mean in the tail, where a
    random LGD tends to be higher.

    A contribution per unit of loss, times this ratio, is the event's probability in the tail.
    """
    floor, top = (np.abs(extreme) for extreme in loss_table.extremes)
    amount = np.maximum(np.abs(loss_table.amount), 1e-300)
    loss = amount * np.divide(weight, chance, np.ones(len(weight)), where=chance > 0)
    return amount / np.clip(loss, np.maximum(floor, amount / 2), np.maximum(top, amount))


def _largest_entries(loss_table: LossTable, sizes: Floats, scale: float) -> Ints:
    """The indices of the non-zero (obligor, event) losses of obligors whose `sizes` exceed `scale`.

    The largest obligors come first, up to about `MAX_COUNTED` losses.
    """
    rows = np.flatnonzero(sizes > scale)
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    lengths = np.diff(loss_table.entry_start)[rows]
    kept = np.cumsum(lengths) - lengths < MAX_COUNTED
    entries = ranges(loss_table.entry_start[rows[kept]], lengths[kept])
    return entries[loss_table.amount[entries] != 0]


class _Ranks:
    """Converts between a loss and its rank in a sample: the probability of a larger loss.

    It interpolates linearly between the middles of the empirical distribution's steps. `of_path` is
    each path's rank.
    """

    def __init__(self, sample: Sample) -> None:
        self.path_losses, self.mass = sample.path_losses, sample.ratios / len(sample.ratios)
        order = np.argsort(-sample.path_losses)
        self.of_path = np.empty(len(order))
        self.of_path[order] = np.cumsum(self.mass[order]) - self.mass[order] / 2
        middle = (sample.tail + np.append(1.0, sample.tail[:-1])) / 2
        gap = np.diff(sample.losses)
        before, after = (gap[0], gap[-1]) if len(gap) else (1e-9, 1e-9)
        self.losses = np.r_[
            sample.losses[0] - before / 2, sample.losses, sample.losses[-1] + after / 2
        ]
        self.tail = np.r_[1.0, middle, 0.0]

    def beyond(self, loss: Floats | float) -> Floats:
        """The interpolated probability of a loss larger than this one."""
        return np.asarray(np.interp(loss, self.losses, self.tail))

    def loss_at(self, rank: float) -> float:
        """The interpolated loss that is exceeded with probability `rank`."""
        return float(np.interp(-rank, -self.tail, self.losses))


def _windows(sample: Sample, ranks: _Ranks, level: float) -> tuple[TailWindow, TailWindow]:
    """The paths that make up VaR, and those that make up the shortfall, at a confidence level."""
    losses, tail, var = ranks.path_losses, 1 - level, sample.quantile(level)
    # One rare giant stretches the mean excess far beyond the losses that make up VaR.
    scale = min(0.25 * sample.excess(var) / tail, 0.1 * abs(var) or np.inf)
    low = max(sample.quantile(max(1 - 1.5 * tail, 1e-9)), var - 0.05 * abs(var))
    high = min(sample.quantile(1 - tail / 1.5), var + 0.05 * abs(var))
    above, near = sample.survival(high), ranks.mass[(losses >= low) & (losses <= high)].sum()
    atom_fraction = max(tail - sample.survival(var), 0) / ranks.mass[losses == var].sum()
    return (
        TailWindow(above, above + near, low, high, 1.0, scale),
        TailWindow(0.0, tail, var, np.inf, atom_fraction, scale),
    )


def _revisit(
    engine_input: EngineInput,
    scenarios: Scenarios,
    horizon_loss: HorizonLoss,
    layout: SimulationLayout,
    ranks: _Ranks,
    edges: Floats,
    windows: list[TailWindow],
    counted: Ints,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Draw the paths in or near the tail again, and gather the sums that risk contributions need.

    Returns five arrays. First, the events' probabilities, summed over the worst paths up to each
    tail probability in `edges`. Second, the mean portfolio loss in each of `windows` (bands of
    losses). Then, by window and for each (obligor, event) loss in `counted`: its mean, the number
    of paths on which it occurred, and its weighted frequency.
    """
    events = len(horizon_loss.loss_table.events)
    sums, masses = np.zeros((len(edges) - 1, events)), np.zeros(len(edges) - 1)
    seen, hits, frequencies = np.zeros((3, len(windows), len(counted)))
    slot = np.full(len(horizon_loss.loss_table.amount), -1)
    slot[counted] = np.arange(len(counted))
    totals, lowest, start = np.zeros(len(windows)), min(window.low for window in windows), 0
    for batch in map(scenarios.batch, range(scenarios.batches)):
        keys = path_keys(batch.rng, size := len(batch.weights))
        here = slice(start, start + size)
        needed = np.flatnonzero(
            (ranks.of_path[here] <= edges[-1]) | (ranks.path_losses[here] >= lowest)
        )
        for part in engine_input.slices(len(needed), layout.seconds_per_path):
            engine_input.progress(1)
            local, paths = needed[part], start + needed[part]
            outcomes = engine_input.scenario_generator.outcomes(batch.paths[local])
            probabilities = horizon_loss.probabilities(outcomes)
            bins = np.minimum(np.searchsorted(edges, ranks.of_path[paths]), len(masses)) - 1
            np.add.at(sums, bins, probabilities * ranks.mass[paths, None])
            masses += sum_by(bins, ranks.mass[paths], len(masses))
            losses = ranks.path_losses[paths]
            weights = np.array([window.weights(losses, ranks.mass[paths]) for window in windows])
            totals += weights @ losses
            if len(counted):
                inside = weights.any(axis=0)
                replayed, times = np.zeros((2, inside.sum(), len(counted)))
                again = outcomes[inside], batch.paths[local[inside]], keys[local[inside]]
                for drawn in layout.members.draw(*again) if inside.any() else ():
                    entry = layout.members.entries(drawn)
                    kept = (entry >= 0) & (slot[entry] >= 0)
                    place = drawn.path[kept], slot[entry[kept]]
                    np.add.at(replayed, place, drawn.loss[kept])
                    np.add.at(times, place, 1)
                seen += weights[:, inside] @ replayed
                hits += (weights[:, inside] > 0) @ (replayed != 0).astype(float)
                frequencies += weights[:, inside] @ times
        start += size
    # A bin of ranks that holds no path takes the probabilities of the next bin that does.
    filled = np.flatnonzero(masses)
    source = filled[np.minimum(np.searchsorted(filled, np.arange(len(masses))), len(filled) - 1)]
    by_bin = sums[source] / masses[source, None] * np.diff(edges)[:, None]
    return np.vstack([np.zeros(events), by_bin.cumsum(axis=0)]), totals, seen, hits, frequencies


def _smooth_weights(
    loss_table: LossTable,
    ranks: _Ranks,
    edges: Floats,
    sums: Floats,
    window: TailWindow,
    *,
    size_biased: bool,
) -> Floats:
    """Risk contributions per unit of loss, from conditional probabilities instead of sampled
    defaults.

    For each (obligor, event) loss, it sums the event's probability over the paths that this loss
    would move into `window`, a band of portfolio losses. `sums` has those probabilities cumulated
    from the worst path to each tail probability in `edges`. `size_biased` allows for larger random
    LGDs reaching the tail more often. Without it, the result is the event's probability in the
    window.
    """

    def up_to(rank: Floats | float, event: Ints) -> Floats:
        place = np.interp(rank, edges, np.arange(len(edges)))
        below = np.minimum(place.astype(int), len(edges) - 2)
        return sums[below, event] + (place - below) * (sums[below + 1, event] - sums[below, event])

    width, every = min(window.last, 1) - window.first, np.arange(len(loss_table.events))
    typical = (up_to(window.last, every) - up_to(window.first, every)) / width
    # A path's loss already holds what the obligor loses there on average.
    own = np.add.reduceat(
        loss_table.amount * typical[loss_table.entry_event], loss_table.entry_start[:-1]
    )
    added = loss_table.amount - own[loss_table.entry_row]
    if size_biased and loss_table.random is not None:
        # Larger LGDs reach the tail more often, which their size-biased mean allows for.
        added += loss_table.random.variance / np.where(
            loss_table.amount > 0, loss_table.amount, np.inf
        )
    weights = up_to(ranks.beyond(ranks.loss_at(window.last) - added), loss_table.entry_event)
    if window.first > 0:
        weights -= up_to(ranks.beyond(ranks.loss_at(window.first) - added), loss_table.entry_event)
    return np.minimum(weights / width, np.inf if size_biased and loss_table.random else 1.0)
