"""Drawing the rating at the horizon of every obligor on every path, for a migration loss.

Rating moves are too common to jump from one to the next. Each obligor gets 32 random bits on each
path instead, in a vectorised loop over the paths, and they pick its rating given that it survives.
Defaults are drawn apart, and the move of an obligor that defaults is then taken back.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from app.risk.engines.simulation.random_numbers import Keys, paired_bits, random_bits, stream
from app.risk.numerics.arrays import Flags, Floats, Ints, kernel
from app.risk.portfolio.loss_table import DEFAULT, LossTable

Cutoffs = NDArray[np.uint32]
"""By (cell, k, path), the random number from which a survivor ends in a rating worse than k."""

AT_ONCE = 6
"""How many cut-offs one pass over the paths compares with. Seven ratings take a single pass."""
_HIGHEST = 2**32 - 1
_PAIRS_AT_ONCE = 2**17


@dataclass(frozen=True)
class RatingMoves:
    """The rating moves of the obligors that a simulation draws one by one, its members."""

    cell: Ints
    rating: Ints
    """Each member's rating today."""
    amounts: Floats
    """What each member loses in each rating. The last column repeats until the number of cut-offs
    is a multiple of `AT_ONCE`.
    """

    @classmethod
    def of(cls, table: LossTable, row: Ints, ratings: int) -> Self:
        """The moves of the members with these rows of the loss table."""
        state = table.events.state[table.entry_event]
        amounts, moves = np.zeros((len(table.count), ratings)), state != DEFAULT
        amounts[table.entry_row[moves], state[moves]] = table.amount[moves]
        amounts = np.pad(amounts, ((0, 0), (0, -(ratings - 1) % AT_ONCE)), mode="edge")
        cell = table.obligors.cell[table.row_obligor[row]]
        return cls(cell, table.obligors.cells.rating[cell], amounts[row])

    def cutoffs(self, outcomes: Floats) -> Cutoffs:
        """The cut-offs, from the horizon's probabilities by (cell, rating or default, path)."""
        return _cutoffs(np.ascontiguousarray(outcomes), self.amounts.shape[1] - 1)

    def add(self, cutoffs: Cutoffs, keys: Keys, totals: Floats) -> None:
        """Add to each path's total what all members lose by their moves, as if none defaulted."""
        _add_moves(cutoffs, self.cell, self.amounts, keys, totals)

    def take_back(
        self, cutoffs: Cutoffs, keys: Keys, path: Ints, member: Ints, totals: Floats
    ) -> None:
        """Undo `add` for the listed members, each on its listed path."""
        _take_back(cutoffs, self.cell, self.amounts, keys, path, member, totals)

    def listed(
        self, cutoffs: Cutoffs, keys: Keys, defaults: Ints
    ) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield the paths, members and new ratings of the survivors' moves, some at a time.

        `defaults` has member × the number of paths + path for every default, in increasing order.
        """
        step = max(_PAIRS_AT_ONCE // len(keys), 1)
        for first in range(0, len(self.cell), step):
            last = min(first + step, len(self.cell))
            low, high = np.searchsorted(defaults, [first * len(keys), last * len(keys)])
            survives = np.ones((last - first, len(keys)), bool)
            survives.flat[defaults[low:high] - first * len(keys)] = False
            yield _list_moves(cutoffs, self.cell, self.rating, keys, first, survives)


@kernel
def _cutoffs(outcomes: Floats, size: int) -> Cutoffs:
    cells, states, paths = outcomes.shape
    cutoffs = np.full((cells, size, paths), _HIGHEST, np.uint32)
    scale, so_far = np.empty(paths), np.empty(paths)
    for cell in range(cells):
        scale[:], so_far[:] = 1e-200, 0
        for rating in range(states - 1):
            for path in range(paths):
                scale[path] += abs(outcomes[cell, rating, path])
        for path in range(paths):
            scale[path] = 2.0**32 / scale[path]
        for rating in range(states - 2):
            for path in range(paths):
                so_far[path] += abs(outcomes[cell, rating, path]) * scale[path]
                cutoffs[cell, rating, path] = min(so_far[path] + 0.5, _HIGHEST)
    return cutoffs


@kernel
def _add_moves(cutoffs: Cutoffs, cell: Ints, amounts: Floats, keys: Keys, totals: Floats) -> None:
    path_bits = _path_bits(keys)
    for member in range(len(cell)):
        member_bits = random_bits(stream(member + 1))
        for first in range(0, cutoffs.shape[1], AT_ONCE):
            cut, amount = cutoffs[cell[member], first:], amounts[member, first:]
            best, second, third, fourth = amount[0], amount[1], amount[2], amount[3]
            fifth, sixth, seventh = amount[4], amount[5], amount[6]
            added_before = best if first else 0.0
            for path in range(len(keys)):
                bits = paired_bits(path_bits[path], member_bits)
                loss = second if bits > cut[0, path] else best
                loss = third if bits > cut[1, path] else loss
                loss = fourth if bits > cut[2, path] else loss
                loss = fifth if bits > cut[3, path] else loss
                loss = sixth if bits > cut[4, path] else loss
                loss = seventh if bits > cut[5, path] else loss
                totals[path] += loss - added_before


@kernel
def _take_back(
    cutoffs: Cutoffs,
    cell: Ints,
    amounts: Floats,
    keys: Keys,
    path: Ints,
    member: Ints,
    totals: Floats,
) -> None:
    for index in range(len(path)):
        at, who = np.uint64(path[index]), np.uint64(member[index])
        bits = paired_bits(random_bits(keys[at]), random_bits(stream(member[index] + 1)))
        here, rating = np.uint64(cell[who]), np.uint64(0)
        for cutoff in range(cutoffs.shape[1]):
            rating += np.uint64(bits > cutoffs[here, cutoff, at])
        totals[at] -= amounts[who, rating]


@kernel
def _list_moves(
    cutoffs: Cutoffs, cell: Ints, today: Ints, keys: Keys, first: int, survives: Flags
) -> tuple[Ints, Ints, Ints]:
    """The moves of the members from `first` on. `survives` has a row of paths for each of them."""
    found, count = np.empty((3, survives.size + 1), np.int64), np.uint64(0)
    path_bits, rating = _path_bits(keys), np.empty(len(keys), np.int32)
    for member in range(first, first + len(survives)):
        member_bits, rating[:] = random_bits(stream(member + 1)), 0
        for cut in cutoffs[cell[member]]:
            for path in range(len(keys)):
                rating[path] += paired_bits(path_bits[path], member_bits) > cut[path]
        own, is_there = today[member], survives[member - first]
        for path in range(len(keys)):
            found[0, count], found[1, count], found[2, count] = path, member, rating[path]
            count += np.uint64(is_there[path] & (rating[path] != own))
    return found[0, :count], found[1, :count], found[2, :count]


@kernel
def _path_bits(keys: Keys) -> Keys:
    bits = np.empty_like(keys)
    for path in range(len(keys)):
        bits[path] = random_bits(keys[path])
    return bits
