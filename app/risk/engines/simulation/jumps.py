"""Compiled loops that draw which obligors default or migrate, skipping over those that do not.

In a scenario, like obligors share the probability p of a default or rating move, so the gap from
one that is hit to the next is geometric: ⌊E / −ln(1 − p)⌋ for an exponential E. That is exact, and
the cost grows with the number hit, not with the number of obligors. See Devroye (1986),
"Non-uniform random variate generation", on the geometric distribution.

Each path has its own stream of Wang Yi's wyrand random generator, seeded by NumPy. A path can
therefore be drawn again alone. Unlike NumPy's generator, this one can be inlined by numba.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import uint64
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy.optimize import brentq

from app.risk.numerics.arrays import Floats, Ints, inlined, kernel

Keys = NDArray[np.uint64]

_LAYERS = 1024
_STEP = np.uint64(0xA0761D6478BD642F)
"""What the wyrand generator adds to its state before each draw."""


class Segments(NamedTuple):
    """The obligors' losses, arranged for simulation in runs (segments) that fit the processor's
    cache.

    The obligors of a segment have the same events: the same possible defaults and rating moves,
    with the same probabilities. The losses are stored obligor after obligor, one for each event.
    """

    obligors: Ints
    """The number of obligors in each segment: a run of obligors that share their probabilities."""
    event_start: Ints
    """Offsets into `events`: the possible defaults and rating moves of segment s (a run of like
    obligors) are those from event_start[s] up to event_start[s + 1].
    """
    events: Ints
    """The defaults and rating moves that each run of like obligors can have, run after run, as
    indices of the loss table's events.
    """
    entry_start: Ints
    """For each run of like obligors, the index of its first loss in `floor`, `span`, `alpha` and
    `beta`.
    """
    floor: Floats
    """Each obligor's loss in each of its events, or the smallest possible loss if its LGD is
    random.
    """
    span: Floats
    """The width of each random loss's range: the loss is `floor` + `span` × Beta(`alpha`, `beta`).
    `span`, `alpha` and `beta` are empty if no LGD is random.
    """
    alpha: Floats
    beta: Floats


def path_keys(rng: np.random.Generator, paths: int) -> Keys:
    """A random 64-bit seed for each path, which with its scenario determines who defaults on it."""
    return rng.integers(0, 2**64, paths, np.uint64)


def _ziggurat() -> Floats:
    """The table for drawing exponential variables by the ziggurat method.

    The area under exp(−x) is cut into horizontal layers of equal area. The table has their right
    edges, widest first. See Marsaglia and Tsang (2000), "The ziggurat method for generating random
    variables".
    """

    def edges(start: float) -> list[float]:
        area, found = (start + 1) * math.exp(-start), [start + 1, start]
        while len(found) <= _LAYERS and found[-1] > 0:
            found.append(-math.log(area / found[-1] + math.exp(-found[-1])))
        return found

    def miss(start: float) -> float:
        found = edges(start)
        return found[-1] if len(found) > _LAYERS else -1.0

    return np.array([*edges(brentq(miss, 8, 11, xtol=1e-15) + 1e-13)[:_LAYERS], 0.0])


_EDGES = _ziggurat()
_WIDTHS = _EDGES[:-1] * 2.0**-53
_CORES = (_EDGES[1:] / _WIDTHS).astype(np.int64)


@intrinsic
def _folded_product(context: Any, first: Any, second: Any) -> Any:
    """The upper half of a 128-bit product XOR its lower half. numba has no 128-bit integers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.xor(product, builder.lshr(product, wide(64))), ir.IntType(64))

    return uint64(uint64, uint64), emit


@inlined
def _mix(state: np.uint64) -> np.uint64:
    """The wyrand generator's output: 64 random bits for this state."""
    return _folded_product(state, state ^ np.uint64(0xE7037ED1A0B428DB))


@inlined
def _uniform(bits: np.uint64) -> float:
    """A uniform number in [0, 1), from the top 53 of the random bits."""
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inlined
def _exponential(state: np.uint64) -> float:
    """A standard exponential variable for this state of the generator, by the ziggurat method."""
    bits = _mix(state)
    layer, top = bits & np.uint64(_LAYERS - 1), np.int64(bits >> np.uint64(11))
    if top < _CORES[layer]:
        return top * _WIDTHS[layer]
    return _exponential_edge(bits)


@kernel
def _exponential_edge(bits: np.uint64) -> float:
    """The ziggurat method's slow case: an exponential draw that fell near the edge of its layer.

    It takes further random numbers from a stream seeded by the draw's own `bits`.
    """
    state = bits
    while True:
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        value = _uniform(bits) * _EDGES[layer]
        if value < _EDGES[layer + 1]:
            return value
        state += _STEP
        height = _uniform(_mix(state))
        if layer == 0:
            return _EDGES[1] - math.log1p(-height)
        low, high = math.exp(-_EDGES[layer]), math.exp(-_EDGES[layer + 1])
        if low + height * (high - low) < math.exp(-value):
            return value
        state += _STEP
        bits = _mix(state)


@kernel
def _log_gamma(shape: float, state: np.uint64) -> float:
    """The logarithm of a random gamma variable with this shape.

    See Marsaglia and Tsang (2000), "A simple method for generating gamma variables".
    """
    boost = 0.0
    if shape < 1:
        boost, shape = _log_uniform(state) / shape, shape + 1
    centre = shape - 1 / 3
    while True:
        state += np.uint64(3) * _STEP
        angle = 2 * math.pi * _uniform(_mix(state))
        normal = math.sqrt(-2 * _log_uniform(state - _STEP)) * math.cos(angle)
        root = 1 + normal / math.sqrt(9 * centre)
        if root > 0:
            log_cube = 3 * math.log(root)
            bound = normal * normal / 2 + centre * (1 - root * root * root + log_cube)
            if _log_uniform(state - _STEP - _STEP) < bound:
                return boost + math.log(centre) + log_cube


@kernel
def _log_uniform(state: np.uint64) -> float:
    return -_exponential(state)


@kernel
def _beta(alpha: float, beta: float, bits: np.uint64) -> float:
    """A random beta variable, as a ratio of gamma variables seeded by `bits`."""
    return 1 / (1 + math.exp(_log_gamma(beta, _mix(~bits)) - _log_gamma(alpha, _mix(bits))))


@kernel
def add_losses(
    segments: Segments,
    probabilities: Floats,
    states: Keys,
    losses: Floats,
    slot: Ints,
    recorded: Floats,
) -> None:
    """Draw the obligors' defaults or migrations on each path, and add the path's loss to `losses`.

    `probabilities` has shape (events, paths). `states` are the paths' seeds, and are overwritten.
    `slot` gives each (obligor, event) loss a column of `recorded` (paths, columns) in which to
    record it, or -1 for none. An empty `slot` records nothing.
    """
    for segment in range(len(segments.obligors)):
        events = segments.events[segments.event_start[segment] : segments.event_start[segment + 1]]
        if len(events) == 1 and not len(segments.span) and not len(slot):
            first = segments.entry_start[segment]
            amounts = segments.floor[first : first + segments.obligors[segment]]
            _add_defaults(amounts, probabilities[events[0]], states, losses)
        else:
            _add_events(segments, segment, events, probabilities, states, losses, slot, recorded)


@kernel
def _add_defaults(amounts: Floats, chances: Floats, states: Keys, losses: Floats) -> None:
    """Draw which obligors default on each path, and add their fixed `amounts` to the path's loss.

    `chances` is their common PD on each path. This is a faster special case of `_add_events`, and
    uses the same random numbers.
    """
    obligors = np.uint64(len(amounts))
    for path in range(len(states)):
        if chances[path] <= 0:
            continue
        scale = _gap_scale(chances[path])
        state, total, place = states[path], 0.0, np.uint64(0)
        while True:
            state += _STEP
            place += np.uint64(np.int64(_exponential(state) * scale))
            if place >= obligors:
                break
            total += amounts[place]
            place += np.uint64(1)
        states[path] = state
        losses[path] += total


@kernel
def _add_events(
    segments: Segments,
    segment: int,
    events: Ints,
    chances: Floats,
    states: Keys,
    losses: Floats,
    slot: Ints,
    recorded: Floats,
) -> None:
    """Draw the defaults and migrations of one run of like obligors, and add them to each path's
    loss.

    It handles several events for an obligor, and random LGDs. `add_losses` describes the arguments.
    """
    width, obligors = len(events), segments.obligors[segment]
    first, floor = segments.entry_start[segment], segments.floor
    random, recording = len(segments.span) > 0, len(slot) > 0
    bounds = np.empty(width)
    for path in range(len(states)):
        chance = 0.0
        for event in range(width):
            chance += chances[events[event], path]
            bounds[event] = chance
        if chance <= 0:
            continue
        scale = _gap_scale(chance)
        state, total, place = states[path], 0.0, 0
        while True:
            state += _STEP
            place += int(_exponential(state) * scale)
            if place >= obligors:
                break
            entry = np.uint64(first + place * width)
            place += 1
            if width > 1:
                state += _STEP
                pick = _uniform(_mix(state)) * chance
                for event in range(width - 1):
                    entry += np.uint64(pick >= bounds[event])
            loss = floor[entry]
            if random:
                state += _STEP
                if segments.span[entry] > 0:
                    draw = _beta(segments.alpha[entry], segments.beta[entry], _mix(state))
                    loss += segments.span[entry] * draw
            total += loss
            if recording and slot[entry] >= 0:
                recorded[path, slot[entry]] += loss
        states[path] = state
        losses[path] += total


@kernel
def _gap_scale(chance: float) -> float:
    """1 / −ln(1 − chance), which turns an exponential variable into a geometric gap.

    It is capped so that a gap cannot overflow an integer.
    """
    return min(-1 / math.log1p(-chance), 1e17) if chance < 1 else 0.0
