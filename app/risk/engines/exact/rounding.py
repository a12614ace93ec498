"""Rounding the obligors' losses to an evenly spaced grid (the lattice), so they can be convolved.

An obligor is treated in one of three ways. A *simple* obligor has one possible loss, which is
rounded up or down so that the total of like obligors is kept. A *general* obligor has several
possible losses, from migrations, maturities or a random LGD. The probability of each is split
between the two nearest grid points, which keeps the mean. *Sub-unit* obligors lose less than one
grid step, and their total is approximated by a constant plus a Poisson variable.

In a before-and-after comparison, the obligors that change are rounded separately, so that all the
others are rounded alike on both sides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from app.risk.engines.exact.lattice import Lattice
from app.risk.numerics.arrays import Flags, Floats, Ints, ranges, sum_by
from app.risk.portfolio.loss_table import LossTable, MonthlyPieces

MAX_BETA_BINS = 16_000
"""About how many bins, over all obligors, the distributions of random LGDs are cut into."""
MAX_RANDOM_PIECES = 4096
"""For about how many (obligor, month) pairs a random LGD is cut into bins. Beyond it, the obligors
that add least to the risk get one beta distribution for a whole period."""
MAX_CHANGES_SPLIT = 64
"""In a before-and-after comparison, the most changed obligors whose losses are split between the
two nearest grid points, which keeps each mean. If more change, their losses are rounded.
"""


class SimpleObligors(NamedTuple):
    """The obligors that have only one possible loss, rounded to the loss grid.

    Obligors form a group if they have the same rounded loss and the same event (such as the default
    of a BBB name), and so the same probability. The groups are sorted by event.
    """

    start: Ints
    """Offsets into the groups: event e (a kind of default) has those from start[e] up to start[e +
    1].
    """
    size: Ints
    """The loss of one obligor of each group, in steps of the loss grid."""
    members: Ints
    """The number of obligors in each group."""


class GeneralObligors(NamedTuple):
    """The obligors that have several possible losses, as with migrations or random LGDs.

    The arrays have three levels. A *row* is one obligor, or several identical ones. A row has an
    *entry* for each default or rating move that can happen to it. An entry has *atoms*: the points
    of the loss grid that its loss can take.
    """

    members: Ints
    """The number of identical obligors in each row."""
    entry_start: Ints
    """Offsets into the entries (an obligor's possible defaults and rating moves): obligor row r has
    those from entry_start[r] up to entry_start[r + 1].
    """
    event: Ints
    """For each possible default or rating move of each obligor, its index in the loss table's
    events.
    """
    atom_start: Ints
    """Offsets into `size` and `mass`: the losses that (obligor, event) pair i can have run from
    atom_start[i] up to atom_start[i + 1].
    """
    size: Ints
    """Each loss that an obligor can have in a default or rating move, in steps of the loss grid."""
    mass: Floats
    """The probability of each loss in `size`, given that the obligor's default or rating move
    happens.
    """
    moment: Floats
    """`mass` weighted by the size of a random LGD, for risk contributions: each probability times
    (its loss before rounding / the obligor's mean loss in that event). It equals `mass` for a fixed
    LGD.
    """


@dataclass(frozen=True)
class RoundedLosses:
    """The obligors' losses on an evenly spaced grid, ready for convolution.

    `simple` obligors have one possible loss, `general` ones have several, and `sub_unit` ones lose
    less than one grid step.
    """

    loss_table: LossTable
    lattice: Lattice
    simple: SimpleObligors
    general: GeneralObligors
    sub_unit: Flags
    """For each (obligor, event) loss, whether all that obligor's losses are under one grid step."""
    simple_entries: Ints
    """The indices, among the loss table's (obligor, event) losses, of the obligors in `simple`:
    those that have only one possible loss.
    """
    simple_group: Ints
    """For each loss in `simple_entries`, the index in `simple` of its group: the obligors that have
    the same event and the same rounded loss.
    """
    general_entries: Ints
    """The indices, among the loss table's (obligor, event) losses, of the obligors in `general`:
    those that have several possible losses.
    """
    inflation: Floats
    """For each event (a kind of default), how much rounding to the grid raised the sum of the
    obligors' squared losses, in steps squared. `sub_unit_law` lowers its variance to make up for
    it.
    """
    remainder: Floats
    """For each event (a kind of default), the loss dropped by rounding down the obligors that
    change in a before-and-after comparison, in grid steps. `sub_unit_law` adds its expected value
    back.
    """

    def histograms(self) -> tuple[Floats, Floats]:
        """Two arrays by (event, grid point) of how many obligors would lose that amount in that
        event.

        The first counts obligors with one possible loss. The second counts the others, in fractions
        where a loss is split between grid points.
        """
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
        """Approximate the total of the losses under one grid step as a constant plus a Poisson
        variable.

        Returns the constant and the Poisson mean, in grid steps, for each scenario of
        `probabilities` (scenarios, events).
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


def round_losses(
    loss_table: LossTable, entries: Flags, lattice: Lattice, typical: Floats
) -> RoundedLosses:
    """Round the obligors' losses to the loss grid `lattice`.

    `entries` marks the (obligor, event) losses to include: all of an obligor's, or none.
    `typical` has the events' mean probabilities.
    """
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
        *_split_atoms(loss_table, general_entries, lattice, typical),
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
    """Round to the grid the obligors in `rows`, each of which has only one possible loss.

    Each rounding error is carried to the next obligor with the same event, which keeps their total.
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
    loss_table: LossTable, entries: Ints, lattice: Lattice, typical: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Split the probability of each chosen loss between the two nearest grid points, keeping its
    mean.

    A loss is first cut into its months, and a random LGD into bins. Returns the fields
    `atom_start`, `size`, `mass` and `moment` of `GeneralObligors`.
    """
    amount = loss_table.amount[entries]
    bins, loss, mass = np.ones(len(entries), np.int64), amount, np.ones(len(entries))
    if loss_table.random is not None and len(entries):
        pieces = loss_table.pieces(entries, _worth_cutting(loss_table, entries, typical))
        stays = np.ones(len(entries), bool)
        if loss_table.changing is not None:
            stays = ~loss_table.changing[loss_table.entry_row[entries]]
        by_piece, loss, mass = _beta_bins(pieces, np.repeat(stays, pieces.count), lattice.step)
        mass *= np.repeat(pieces.share, by_piece)
        bins = np.add.reduceat(by_piece, np.cumsum(pieces.count) - pieces.count)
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


def _worth_cutting(loss_table: LossTable, entries: Ints, typical: Floats) -> Flags:
    """Marks the entries to cut into months: all with fixed LGDs, and the riskiest of the others."""
    row, months = loss_table.entry_row[entries], loss_table.entry_months[entries]
    size = loss_table.row_size[row] / (loss_table.row_size.max() or 1)
    risk = typical[loss_table.entry_event[entries]] * loss_table.count[row] * size**3
    costly = np.flatnonzero(~loss_table.row_is_fixed[row] & (months > 1))
    costly = costly[np.argsort(-risk[costly], kind="stable")]
    is_cut = np.ones(len(entries), bool)
    is_cut[costly[np.cumsum(months[costly], dtype=np.int64) > MAX_RANDOM_PIECES]] = False
    return is_cut


def _beta_bins(pieces: MonthlyPieces, stays: Flags, step: float) -> tuple[Ints, Floats, Floats]:
    """Discretise beta-distributed losses into bins of equal width. A fixed loss is one bin.

    `stays` marks the losses that are the same in every variant of the portfolio. Returns the number
    of bins of each loss, and each bin's mean loss and probability.
    """
    floor, span = pieces.random.floor, pieces.random.span * (pieces.random.variance > 0)
    wanted = span / step
    bins = np.ceil(wanted * min(1, MAX_BETA_BINS / max(wanted[stays].sum(), wanted.sum() / 4, 1)))
    bins = np.where(span > 0, np.maximum(bins, 12), 1).astype(np.int64)
    piece = np.repeat(np.arange(len(bins)), bins)
    loss, mass, random = pieces.amount[piece], np.ones(len(piece)), span[piece] > 0
    edges = ((ranges(np.zeros_like(bins), bins) + np.array([[0], [1]])) / bins[piece])[:, random]
    piece = piece[random]
    alpha, beta = (shape[piece] for shape in pieces.random.shapes(pieces.amount))
    mass[random] = np.diff(betainc(alpha, beta, edges), axis=0)[0]
    partial_mean = np.diff(betainc(alpha + 1, beta, edges), axis=0)[0] * alpha / (alpha + beta)
    centre = np.clip(partial_mean / np.maximum(mass[random], 1e-300), *edges)
    loss[random] = floor[piece] + span[piece] * centre
    return bins, loss, mass
