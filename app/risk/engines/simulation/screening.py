"""Drawing obligors that each have a PD of their own in a scenario, as with loadings of their own.

No two share a probability, so there is nothing to jump over. Each obligor gets a uniform number on
each path instead, and a vectorised loop *screens* it against a cheap upper bound on its PD. The few
that pass are compared with the PD itself, so the bound costs no accuracy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy.special import log_ndtr

from app.risk.engines.simulation.hit_losses import Defaults, kept_defaults
from app.risk.engines.simulation.jumps import HITS_AT_ONCE
from app.risk.engines.simulation.random_numbers import Keys, paired_bits, random_bits, stream
from app.risk.numerics.arrays import Floats, Ints, Singles, inlined, kernel, summing_kernel
from app.risk.scenarios.obligor_terms import DefaultTerms, ScoreMaker

Masks = NDArray[np.uint32]
_WORD = 32
_FIRST_STREAM = 2**41
"""Lower numbers of the stream that tells obligors apart are kept for their rating moves."""
_TOUCH, _LOWEST = -2.0, -9.0


def _parabola() -> Floats:
    """The parabola that touches log₂ Φ at `_TOUCH` and crosses it at 0, highest power first.

    The third derivative of ln Φ is positive, so left of 0 the parabola lies above it.
    """
    slope = math.exp(-(_TOUCH**2) / 2 - log_ndtr(_TOUCH)) / math.sqrt(2 * math.pi)
    rows = np.array([[_TOUCH**2, _TOUCH, 1], [2 * _TOUCH, 1, 0], [0, 0, 1]])
    return np.linalg.solve(rows, [log_ndtr(_TOUCH), slope, log_ndtr(0)]) / math.log(2)


# Scaled so that the value, as a whole number, has the bits of a float just above 2³¹ × Φ.
_SQUARE, _LINEAR, _CONSTANT = (np.add(_parabola(), [0, 0, 127 + 31 + 1e-3]) * 2**23).astype(
    np.float32
)


@dataclass(frozen=True)
class Screening:
    """The members that are screened. They are numbered from `first`, after all the others."""

    first: int
    scores: ScoreMaker

    def events(
        self, paths: NDArray[Any], keys: Keys, dates: slice, with_chances: bool
    ) -> Iterator[Defaults]:
        """Yield the defaults on the paths with these scenarios and seeds, some at a time."""
        first, found, count = self.first, [], 0
        for factors, scales, terms, curves in self.scores(paths, dates.stop):
            masks = _screen(factors, scales, terms, keys, first)
            word = 0
            while word < len(masks):
                path, member, target, word = _passed(masks, word, keys, first)
                own = curves(member - first, path)[dates]
                found.append(kept_defaults(own, target, path, member, with_chances))
                if (count := count + len(found[-1].path)) > HITS_AT_ONCE / 2:
                    yield Defaults.joined(found)
                    found, count = [], 0
            first += len(terms.slope)
        if found:
            yield Defaults.joined(found)


@inlined
def pd_bound(score: np.float32) -> np.float32:
    """An upper bound on 2³¹ × Φ(score). For PDs from 0.01% to 50% it is under 30% too high."""
    low = score if score > np.float32(_LOWEST) else np.float32(_LOWEST)
    power = (_SQUARE * low + _LINEAR) * low + _CONSTANT
    # Read as a float, the whole number interpolates linearly between powers of two, so from above.
    return np.int32(power if score < 0 else np.float32(159 << 23)).view(np.float32)


@inlined
def _uniform(path_bits: np.uint64, member: int) -> np.float32:
    """A member's random number on a path, from 0 to 2³¹."""
    bits = paired_bits(path_bits, random_bits(stream(_FIRST_STREAM + member)))
    return np.float32(np.int32(bits >> np.uint32(1)))


@summing_kernel
def _screen(factors: Floats, scales: Floats, terms: DefaultTerms, keys: Keys, first: int) -> Masks:
    """By (word, path), a bit for each of 32 members that says whether it may have defaulted."""
    last, paths = len(scales) - 1, len(keys)
    masks = np.zeros((-(-len(terms.slope) // _WORD), paths), np.uint32)
    earlier = np.zeros(paths, np.float32)
    for index in range(len(terms.slope)):
        slope, threshold = terms.slope[index], terms.threshold[index]
        # The periods' PDs add up to more than the cumulative one.
        for period in range(last):
            factor, scale = factors[period, terms.factor[index]], scales[period]
            for path in range(paths):
                bound = pd_bound(slope * factor[path] - threshold * scale[path])
                earlier[path] = earlier[path] + bound if period else bound
        factor, scale = factors[last, terms.factor[index]], scales[last]
        mask, bit = masks[index // _WORD], np.uint32(1 << index % _WORD)
        for path in range(paths):
            bound = earlier[path] + pd_bound(slope * factor[path] - threshold * scale[path])
            mask[path] |= bit if _uniform(keys[path], first + index) <= bound else np.uint32(0)
    return masks


@kernel
def _passed(masks: Masks, word: int, keys: Keys, first: int) -> tuple[Ints, Ints, Singles, int]:
    """The path, the member and the uniform number of each bit that is set in the rows of `masks`
    from `word` on, until there are about `HITS_AT_ONCE`; and the row at which to go on.

    It takes the lowest bit of every word, then the next of those that have one, and so on, so that
    the processor has no branch to guess.
    """
    paths, count, size = len(keys), np.uint64(0), 0
    words = np.empty((3, HITS_AT_ONCE + paths + 1), np.uint32)
    while word < len(masks) and size < HITS_AT_ONCE:
        mask = masks[word]
        for at in range(paths):
            size += _bit_count(mask[at])
        for at in range(paths):
            words[0, count], words[1, count], words[2, count] = mask[at], at, word
            count += np.uint64(mask[at] != 0)
        word += 1
    path, member, done = np.empty(size, np.int64), np.empty(size, np.int64), np.uint64(0)
    while count:
        kept = np.uint64(0)
        for index in range(count):
            bits, at, row = words[0, index], words[1, index], words[2, index]
            path[done + index] = at
            member[done + index] = first + _WORD * np.int64(row) + np.int64(trailing_zeros(bits))
            bits &= bits - np.uint32(1)
            words[0, kept], words[1, kept], words[2, kept] = bits, at, row
            kept += np.uint64(bits != 0)
        done, count = done + count, kept
    target = np.empty(size, np.float32)
    for hit in range(size):
        number = _uniform(keys[np.uint64(path[hit])], member[hit])
        target[hit] = (number + np.float32(0.5)) * np.float32(2.0**-31)
    return path, member, target, word


@intrinsic
def _bit_count(context: Any, value: Any) -> Any:
    return value(value), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])
