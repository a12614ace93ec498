"""Walking rated obligors through the periods, where each has loadings or a correlation of its own.

A conditional transition matrix for each obligor would cost far more than its latent variable, so
that is drawn instead, in a vectorised loop over the paths. Only where it leaves the obligor's
present grade is the new one looked up.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from app.risk.engines.simulation.hit_losses import Defaults, Hits
from app.risk.engines.simulation.jumps import HITS_AT_ONCE
from app.risk.engines.simulation.random_numbers import Keys, paired_bits, random_bits, stream
from app.risk.numerics.arrays import Floats, Ints, Singles, inlined, summing_kernel
from app.risk.numerics.elementary import normal_quantile
from app.risk.scenarios.obligor_terms import RatingTerms, RunMaker

_FIRST_STREAM, _STREAMS_IN_A_PERIOD = 2**42, 2**32
"""Lower numbers of the stream that tells obligors apart are kept for the other ways of drawing."""


@dataclass(frozen=True)
class RatingWalk:
    """The members that are walked. They are numbered from 0."""

    terms: RatingTerms
    runs: RunMaker
    periods: Ints
    """The model's dates, as numbers of periods."""
    amounts: Floats | None
    """For a migration loss: what each member loses in each rating."""

    def events(
        self, paths: NDArray[Any], keys: Keys, dates: slice, with_chances: bool
    ) -> Iterator[Defaults | Hits]:
        """Yield the defaults and any rating moves on the paths with these scenarios and seeds."""
        wanted = self.periods[dates]
        date_of = np.searchsorted(wanted, np.arange(1, wanted[-1] + 1))
        found = np.empty((2, 4, HITS_AT_ONCE + len(keys) + 1), np.int64)
        scores = np.empty(found.shape[2], np.float32)
        for members, factor, factors, scales in self.runs(paths, wanted[-1]):
            member, given = members.start, (self.terms, factor, factors, scales, keys, date_of)
            while member < members.stop:
                wants = self.amounts is not None
                member, defaults, moves = _walk(*given, members.start, member, wants, found, scores)
                path, who, date, origin = found[0, :, :defaults]
                yield Defaults(path, who, date, ndtr(scores[: defaults * with_chances]), origin)
                if self.amounts is not None:
                    path, who, rating = found[1, :3, :moves]
                    yield Hits(path, who, self.amounts[who, rating])


@inlined
def _noise(path_bits: np.uint64, member_bits: np.uint64) -> np.float32:
    """A standard normal variable. Its sign has a bit of its own, which keeps both tails sharp."""
    bits = paired_bits(path_bits, member_bits)
    tail = (np.float32(np.int32(bits >> np.uint32(1))) + np.float32(0.5)) * np.float32(2.0**-32)
    score = normal_quantile(tail)
    return np.float32(score if bits & np.uint32(1) else -score)


@summing_kernel
def _walk(
    terms: RatingTerms,
    factor: Ints,
    factors: Floats,
    scales: Floats,
    keys: Keys,
    date_of: Ints,
    first: int,
    member: int,
    wants_moves: bool,
    found: Ints,
    scores: Singles,
) -> tuple[int, int, int]:
    """Walk the members of a run that starts at `first`, from `member` on, until `found` is full.

    Its first half gets rows with the defaults' paths, members, dates and last ratings, and its
    second with the survivors' paths, members and new ratings. `scores` gets Φ⁻¹ of the defaults'
    conditional PDs. Returns the next member, and the numbers of defaults and of moves.
    """
    paths, ratings, defaults, moves = len(keys), len(terms.thresholds), 0, 0
    # By rating, and then for default: the slope, and each grade's lower end in units of the noise.
    slopes = np.zeros(ratings + 1, np.float32)
    ends = np.full((ratings + 1, ratings + 2), -np.inf, np.float32)
    ends[:, -1], group = np.inf, -1
    slope, low, high = (
        np.empty(paths, np.float32),
        np.empty(paths, np.float32),
        np.empty(paths, np.float32),
    )
    latent, leaves = np.empty(paths, np.float32), np.empty(paths, np.uint8)
    held, moving = np.empty(paths, np.uint8), np.empty(paths + 1, np.uint32)
    while member < first + len(factor) and max(defaults, moves) + paths < found.shape[2]:
        if terms.group[member] != group:
            group = terms.group[member]
            for rating in range(ratings):
                slopes[rating] = terms.slopes[group, rating]
                stretch = math.sqrt(1 + terms.slopes[group, rating] ** 2)
                for grade in range(ratings):
                    ends[rating, grade + 1] = stretch * terms.thresholds[rating, grade]
        start = terms.rating[member]
        held[:], slope[:], low[:], high[:] = (
            start,
            slopes[start],
            ends[start, start],
            ends[start, start + 1],
        )
        for period in range(len(scales)):
            bits = random_bits(stream(_FIRST_STREAM + period * _STREAMS_IN_A_PERIOD + member))
            given, scale, count = (
                factors[period, factor[member - first]],
                scales[period],
                np.uint64(0),
            )
            for path in range(paths):
                latent[path] = value = slope[path] * given[path] + _noise(keys[path], bits)
                leaves[path] = (value > high[path] * scale[path]) | (
                    value <= low[path] * scale[path]
                )
            for path in range(paths):
                moving[count] = path
                count += np.uint64(leaves[path])
            for index in range(count):
                at, new = moving[index], np.uint64(0)
                for grade in range(1, ratings + 1):
                    new += np.uint64(latent[at] > ends[held[at], grade] * scale[at])
                found[0, 3, defaults] = held[at]
                scores[defaults] = slope[at] * given[at] - ends[held[at], ratings] * scale[at]
                held[at], slope[at] = new, slopes[new]
                low[at], high[at] = ends[new, new], ends[new, new + np.uint64(1)]
                found[0, 0, defaults], found[0, 1, defaults] = at, member
                found[0, 2, defaults] = date_of[period]
                defaults += new == ratings
        for path in range(paths if wants_moves else 0):
            found[1, 0, moves], found[1, 1, moves], found[1, 2, moves] = path, member, held[path]
            moves += (held[path] != start) & (held[path] != ratings)
        member += 1
    return member, defaults, moves
