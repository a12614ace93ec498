"""Putting a loss table on a lattice (an even grid of losses). Each obligor is of one of three
kinds.

A *sub-unit* obligor loses less than a step. Their total in a scenario is taken as a shifted Poisson
variable with the right mean and variance. A *simple* obligor has one event and a fixed loss,
rounded so that each event keeps its sum; equal ones form a group. A *general* obligor's losses are
split between the neighbouring lattice points, which keeps each mean. Obligors that differ between
portfolio variants are rounded apart, so that the others' rounding is the same in every variant.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from app.risk.engines.exact.lattice import Lattice
from app.risk.numerics.arrays import Flags, Floats, Ints, ranges, sum_by
from app.risk.portfolio.loss_table import LossTable

MAX_BETA_BINS = 16_000
"""About how many bins, over all obligors, the distributions of random LGDs are cut into."""
MAX_CHANGES_SPLIT = 64
"""If at most this many obligors differ between portfolio variants, their losses are split between
lattice points, which keeps each mean, instead of being rounded."""


class SimpleObligors(NamedTuple):
    """Obligors with one event and a fixed loss, in groups of equal event and equal rounded loss."""

    start: Ints
    """The index of each event's first group, and then the number of groups."""
    size: Ints
    """The loss of one obligor of each group, in lattice steps."""
    members: Ints
    """The number of obligors in each group."""


class GeneralObligors(NamedTuple):
    """Obligors whose losses are split between lattice points, as with migrations or random LGDs.

    Each row of identical obligors has an entry for each of its events, and each entry has atoms:
    the lattice points that its loss can take.
    """

    members: Ints
    """The number of identical obligors in each row."""
    entry_start: Ints
    """The index of each row's first entry, and then the number of entries."""
    event: Ints
    """Each entry's index among the loss table's events."""
    atom_start: Ints
    """The index of each entry's first atom, and then the number of atoms."""
    size: Ints
    """Each atom's loss, in lattice steps."""
    mass: Floats
    """Each atom's probability, given that its entry's event happens."""
    moment: Floats
    """Each atom's `mass` times its loss over its entry's mean loss. That ratio is 1 for a fixed
    LGD."""


@dataclass(frozen=True)
class RoundedLosses:
    """A loss table on a lattice: its obligors sorted into simple, general and sub-unit ones."""

    loss_table: LossTable
    lattice: Lattice
    simple: SimpleObligors
    general: GeneralObligors
    sub_unit: Flags
    """Which of the loss table's entries belong to obligors that lose less than one lattice step."""
    simple_entries: Ints
    """The indices of the loss table's entries that went into `simple`."""
    simple_group: Ints
    """For each of `simple_entries`, the index of its group in `simple`."""
    general_entries: Ints
    """For each entry of `general`, its index among the loss table's entries."""
    inflation: Floats
    """By event, what rounding added to the simple obligors' sum of squared losses, in steps
    squared."""
    remainder: Floats
    """By event, the loss in steps that rounding took from the obligors that differ between
    portfolio variants. Its mean is added back with the sub-unit losses."""

    def histograms(self) -> tuple[Floats, Floats]:
        """By (event, lattice point), the number of simple and of general obligors with that
        loss."""
        simple, general, size = self.simple, self.general, self.lattice.size
        events = len(self.loss_table.events)
        entry = np.repeat(np.arange(len(general.event)), np.diff(general.atom_start))
        members = np.repeat(general.members, np.diff(general.entry_start))[entry]
        places = (
            (np.repeat(np.arange(events), np.diff(simple.start)), simple.size, simple.members),
            (general.event[entry], general.size, members * general.mass),
        )
        first, second = (
            sum_by(event * size + point % size, weight, events * size).reshape(events, size)
            for event, point, weight in places
        )
        return first.astype(float), second.astype(float)

    def sub_unit_law(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """The total of the losses smaller than a step, as a constant plus a Poisson variable.

        Returns the constant and the Poisson mean, in steps, for each scenario of `probabilities`
        (scenarios, events).
        """
        owed = probabilities @ self.remainder
        if not self.sub_unit.any():
            return owed, np.zeros(len(probabilities))
        loss_table, step = self.loss_table, self.lattice.step
        squares = loss_table.by_event(loss_table.squares * self.sub_unit) / step**2 - self.inflation
        own = loss_table.by_event(loss_table.amount**2 * self.sub_unit) / step**2 - self.inflation
        mean = probabilities @ loss_table.by_event(loss_table.amount * self.sub_unit) / step
        rate = np.maximum(probabilities @ squares - probabilities**2 @ own, 0)
        if loss_table.bounds[0] >= 0:
            rate = np.minimum(rate, mean)
        return owed + mean - rate, rate


def round_losses(loss_table: LossTable, entries: Flags, lattice: Lattice) -> RoundedLosses:
    """Put a loss table on the lattice. `entries` marks those to include: all of a row's, or
    none."""
    starts, lengths = loss_table.entry_start[:-1], np.diff(loss_table.entry_start)
    low, high = loss_table.extremes
    reach = np.maximum.reduceat(np.maximum(-low, high), starts) * entries[starts]
    large = reach >= (0.5 if lattice.is_exact else 1) * lattice.step
    is_simple = large & (lengths == 1) & (low == high)[starts]
    if (
        loss_table.changing is not None
        and loss_table.count @ (loss_table.changing & large) <= MAX_CHANGES_SPLIT
    ):
        is_simple &= ~loss_table.changing
    sub_unit = np.repeat(~large & (reach > 0), lengths) & (not lattice.is_exact)

    rows = np.flatnonzero(is_simple)
    if loss_table.changing is not None:
        rows = rows[np.lexsort((loss_table.changing[rows], loss_table.entry_event[starts[rows]]))]
    simple_entries = starts[rows]
    simple, group, inflation, remainder = _round_simple(loss_table, rows, lattice)
    rows = np.flatnonzero(large & ~is_simple)
    general_entries = ranges(starts[rows], lengths[rows])
    general = GeneralObligors(
        loss_table.count[rows],
        np.append(0, np.cumsum(lengths[rows])),
        loss_table.entry_event[general_entries].astype(np.int64),
        *_split_atoms(loss_table, general_entries, lattice),
    )
    return RoundedLosses(
        loss_table,
        lattice,
        simple,
        general,
        sub_unit,
        simple_entries,
        group,
        general_entries,
        inflation,
        remainder,
    )


def _round_simple(
    loss_table: LossTable, rows: Ints, lattice: Lattice
) -> tuple[SimpleObligors, Ints, Floats, Floats]:
    """Round these rows, each with one event and a fixed loss, so that each event keeps its sum.

    Returns the fields `simple`, `simple_group`, `inflation` and `remainder` of `RoundedLosses`.
    """
    entries, count = loss_table.entry_start[rows], loss_table.count[rows]
    changing = (
        np.zeros(len(rows), bool) if loss_table.changing is None else loss_table.changing[rows]
    )
    event, steps = loss_table.entry_event[entries], loss_table.amount[entries] / lattice.step
    steps = np.clip(np.rint(steps) if lattice.is_exact else steps, -lattice.size, lattice.size)
    below = np.floor(steps).astype(np.int64)
    # Carry each rounding error on to the event's next obligor. Those that differ between variants
    # carry only among themselves, and round down, so that their remainder is never a gain.
    owed = np.append(0, np.cumsum((steps - below) * count))
    opens = np.diff(2 * event + changing, prepend=-1) != 0
    before = owed[np.flatnonzero(opens)][np.cumsum(opens) - 1] + 0.499999 * changing
    raised = np.clip(np.rint(owed[1:] - before) - np.rint(owed[:-1] - before), 0, count)

    events, width = len(loss_table.events), 2 * lattice.size + 2
    keys = event * width + below + lattice.size
    members = sum_by(keys, count - raised, events * width)
    members += sum_by(keys + 1, raised, events * width)
    groups = np.flatnonzero(members)
    simple = SimpleObligors(
        np.searchsorted(groups, np.arange(events + 1) * width),
        groups % width - lattice.size,
        members[groups].astype(np.int64),
    )
    added = count * (below**2 - steps**2) + raised * (2 * below + 1)
    # Only the noise of rounding counts here: a single large obligor's error is not noise.
    noise = np.clip(sum_by(event, added, events), 0, sum_by(event, count, events) / 4)
    remainder = sum_by(event, ((steps - below) * count - raised) * changing, events).clip(0)
    return simple, np.searchsorted(groups, keys + (2 * raised > count)), noise, remainder


def _split_atoms(
    loss_table: LossTable, entries: Ints, lattice: Lattice
) -> tuple[Ints, Ints, Floats, Floats]:
    """Split these entries' losses between neighbouring lattice points, keeping each mean.

    Returns the fields `atom_start`, `size`, `mass` and `moment` of `GeneralObligors`.
    """
    amount = loss_table.amount[entries]
    bins, loss, mass = np.ones(len(entries), np.int64), amount, np.ones(len(entries))
    if loss_table.beta_lgd is not None and len(entries):
        bins, loss, mass = _beta_bins(loss_table, entries, lattice.step)
    mean = np.repeat(amount, bins)
    moment = mass * np.divide(loss, mean, np.ones(len(loss)), where=mean != 0)
    steps = np.rint(loss / lattice.step) if lattice.is_exact else loss / lattice.step
    below = np.floor(steps)
    split = np.stack([below + 1 - steps, steps - below], axis=1)
    return (
        np.append(0, np.cumsum(2 * bins)),
        (below[:, None] + [0, 1]).astype(np.int64).ravel(),
        (mass[:, None] * split).ravel(),
        (moment[:, None] * split).ravel(),
    )


def _beta_bins(loss_table: LossTable, entries: Ints, step: float) -> tuple[Ints, Floats, Floats]:
    """Cut the range of each entry's beta-distributed loss into bins of equal width.

    Returns each entry's number of bins, and each bin's mean loss and probability.
    """
    assert loss_table.beta_lgd is not None
    floor, top = (extreme[entries] for extreme in loss_table.extremes)
    wanted = (top - floor) / step
    steady = (
        wanted
        if loss_table.changing is None
        else wanted[~loss_table.changing[loss_table.entry_row[entries]]]
    )
    bins = np.ceil(wanted * min(1, MAX_BETA_BINS / max(steady.sum(), wanted.sum() / 4, 1)))
    bins = np.where(top > floor, np.maximum(bins, 12), 1).astype(np.int64)
    entry = np.repeat(np.arange(len(entries)), bins)
    edges = (ranges(np.zeros_like(bins), bins) + np.array([[0], [1]])) / bins[entry]
    alpha, beta = (
        np.where(top > floor, shape[entries], 1)[entry]
        for shape in loss_table.beta_lgd.shapes(loss_table.amount)
    )
    mass = np.diff(betainc(alpha, beta, edges), axis=0)[0]
    partial_mean = np.diff(betainc(alpha + 1, beta, edges), axis=0)[0] * alpha / (alpha + beta)
    centre = np.clip(partial_mean / np.maximum(mass, 1e-300), *edges)
    return bins, floor[entry] + (top - floor)[entry] * centre, mass
