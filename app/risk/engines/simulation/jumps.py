"""Drawing which obligors default, by skipping over those that do not.

In a scenario, like obligors share the probability p of default, so the gap from one that is
hit to the next is geometric: ⌊E / −ln(1 − p)⌋ for an exponential E. That is exact, and
the cost grows with the number hit, not with the number of obligors. See Devroye (1986),
"Non-uniform random variate generation", on the geometric distribution.

In `hits` all paths jump in turn, and those that leave their segment drop out. No jump then waits
for the one before it, and the processor has no branch to guess.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.risk.engines.simulation.random_numbers import Keys, exponential, random_bits, stream
from app.risk.numerics.arrays import Floats, Ints, kernel, ranges
from app.risk.numerics.elementary import hazard

SEGMENT_SIZE, PLAIN_SEGMENT_SIZE = 1024, 32_768
"""The most obligors that a simulation works on at a time, to fit the processor's cache: with
their positions, and with only an amount each."""
HITS_AT_ONCE = 12_000
_LEAST_CHANCE = 1e-17
"""A floor on probabilities, so that a gap cannot overflow an integer."""


class Segments(NamedTuple):
    """Runs of consecutive members, the obligors that are drawn one by one, with one probability."""

    start: Ints
    """Offsets: segment s has the members from start[s] up to start[s + 1]."""
    group: Ints
    """For each segment, the row of its probability in the array that `hits` takes."""

    @classmethod
    def of(cls, group: Ints, first: int = 0, size: int = SEGMENT_SIZE) -> "Segments":
        """Cut members into segments, given each one's `group`. They are numbered from `first`."""
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        parts = -(-np.diff(starts, append=len(group)) // size)
        starts = np.repeat(starts, parts) + ranges(np.zeros_like(parts), parts) * size
        return cls(first + np.append(starts, len(group)), group[starts])


def hits(segments: Segments, chances: Floats, keys: Keys) -> Iterator[tuple[Ints, Ints]]:
    """Yield the paths and members of all hits, a few thousand at a time.

    `chances` has the probability of a hit by (group, path), and `keys` each path's seed. The arrays
    that are yielded are overwritten by the next ones.
    """
    gaps = _mean_gaps(chances.ravel()).reshape(chances.shape)
    path, member = np.empty((2, HITS_AT_ONCE + 2 * len(keys)), np.int64)
    cursor = np.zeros(4, np.int64)
    while cursor[0] < len(segments.group):
        first, last = _jump(segments, gaps, keys, cursor, path, member)
        if last > first:
            yield path[first:last], member[first:last]


def add_amounts(
    segments: Segments,
    chances: Floats,
    keys: Keys,
    amounts: Floats,
    totals: Floats,
    scales: Floats | None = None,
) -> None:
    """Add to each path's total the `amounts` of the members that `hits` would yield for it.

    They are multiplied by any `scales`, which are by (group, path) like the `chances`.
    """
    gaps = _mean_gaps(chances.ravel()).reshape(chances.shape)
    _add_amounts(segments, gaps, keys, amounts, totals, gaps[:0] if scales is None else scales)


@kernel
def _add_amounts(
    segments: Segments, gaps: Floats, keys: Keys, amounts: Floats, totals: Floats, scales: Floats
) -> None:
    """With so little to do for a hit, it is faster to take one path through a segment at a time."""
    for segment in range(len(segments.group)):
        start, stop = segments.start[segment], np.uint64(segments.start[segment + 1])
        for path in range(len(keys)):
            state, gap = keys[path] + stream(2 * start), gaps[segments.group[segment], path]
            member, total = np.uint64(start), 0.0
            while True:
                state += stream(1)
                member += np.uint64(np.int64(exponential(random_bits(state)) * gap))
                if member >= stop:
                    break
                total += amounts[member]
                member += np.uint64(1)
            totals[path] += total * scales[segments.group[segment], path] if len(scales) else total


@kernel
def _mean_gaps(chances: Floats) -> Floats:
    """1 / −ln(1 − p), which turns an exponential variable into a geometric gap."""
    gaps = np.empty(len(chances))
    for index in range(len(chances)):
        chance = chances[index] if chances[index] > _LEAST_CHANCE else _LEAST_CHANCE
        gaps[index] = 1 / hazard(chance) if chance < 1 else 0.0
    return gaps


@kernel
def _jump(
    segments: Segments, gaps: Floats, keys: Keys, cursor: Ints, path: Ints, member: Ints
) -> tuple[int, int]:
    """Fill `path` and `member` with further hits, and return the range that the new ones take.

    `gaps` are the mean gaps by (group, path). `cursor` says where to go on: the segment, the number
    of jumps made in it, and the range of the last jumps' hits.
    """
    segment, jumps, previous, end = cursor
    end -= previous
    for index in range(end):
        path[index], member[index] = path[previous + index], member[previous + index]
    previous, first, paths = 0, end, len(keys)
    while segment < len(segments.group) and end + paths <= len(path):
        gap = gaps[segments.group[segment]]
        start, stop = segments.start[segment], segments.start[segment + 1]
        # A segment of n members takes up to n + 1 jumps, so this numbers each jump once, from 1.
        offset, free = stream(2 * start + jumps + 1), np.uint64(end)
        if jumps:
            for index in range(np.uint64(previous), np.uint64(end)):
                at = np.uint64(path[index])
                skip = np.int64(exponential(random_bits(keys[at] + offset)) * gap[at])
                reached = member[index] + 1 + skip
                path[free], member[free] = at, reached
                free += np.uint64(reached < stop)
        else:
            for each in range(paths):
                skip = np.int64(exponential(random_bits(keys[each] + offset)) * gap[each])
                path[free], member[free] = each, start + skip
                free += np.uint64(start + skip < stop)
        previous, end, jumps = end, np.int64(free), jumps + 1
        if previous == end:
            segment, jumps = segment + 1, 0
    cursor[0], cursor[1], cursor[2], cursor[3] = segment, jumps, previous, end
    return first, end
