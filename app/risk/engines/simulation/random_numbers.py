"""The simulation's random numbers: uniform, exponential and beta variables for compiled loops.

Each path has its own stream of Wang Yi's wyrand generator, seeded by NumPy, and any number of that
stream can be had without those before it. A path can therefore be drawn again alone. Unlike NumPy's
generator, this one can be inlined by numba.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import uint64
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy.optimize import brentq

from app.risk.numerics.arrays import Floats, inlined, kernel

Keys = NDArray[np.uint64]

_LAYERS = 1024
_STEP = np.uint64(0xA0761D6478BD642F)
"""What the wyrand generator adds to its state before each draw."""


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
def stream(number: int) -> np.uint64:
    """What to add to a seed to get the generator's state for the draw with this number."""
    return np.uint64(number) * _STEP


@inlined
def random_bits(state: np.uint64) -> np.uint64:
    """The wyrand generator's output: 64 random bits for this state."""
    return _folded_product(state, state ^ np.uint64(0xE7037ED1A0B428DB))


@inlined
def paired_bits(path_bits: np.uint64, member_bits: np.uint64) -> np.uint32:
    """32 random bits for an obligor on a path, from 64 of each. Unlike `random_bits`, it can be
    vectorised. It folds the product of two halves that mix both arguments.
    """
    low = np.uint64(np.uint32(path_bits + member_bits))
    product = low * ((path_bits ^ member_bits) >> np.uint64(32))
    return np.uint32(product ^ (product >> np.uint64(32)))


@inlined
def uniform(bits: np.uint64) -> float:
    """A uniform number in [0, 1), from the top 53 of the random bits."""
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inlined
def exponential(bits: np.uint64) -> float:
    """A standard exponential variable from 64 random bits, by the ziggurat method."""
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
        value = uniform(bits) * _EDGES[layer]
        if value < _EDGES[layer + 1]:
            return value
        state += _STEP
        height = uniform(random_bits(state))
        if layer == 0:
            return _EDGES[1] - math.log1p(-height)
        low, high = math.exp(-_EDGES[layer]), math.exp(-_EDGES[layer + 1])
        if low + height * (high - low) < math.exp(-value):
            return value
        state += _STEP
        bits = random_bits(state)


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
        angle = 2 * math.pi * uniform(random_bits(state))
        normal = math.sqrt(-2 * _log_uniform(state - _STEP)) * math.cos(angle)
        root = 1 + normal / math.sqrt(9 * centre)
        if root > 0:
            log_cube = 3 * math.log(root)
            bound = normal * normal / 2 + centre * (1 - root * root * root + log_cube)
            if _log_uniform(state - _STEP - _STEP) < bound:
                return boost + math.log(centre) + log_cube


@kernel
def _log_uniform(state: np.uint64) -> float:
    return -exponential(random_bits(state))


@kernel
def standard_beta(alpha: float, beta: float, bits: np.uint64) -> float:
    """A random beta variable less its mean, in standard deviations. `bits` seeds it."""
    odds = _log_gamma(beta, random_bits(~bits)) - _log_gamma(alpha, random_bits(bits))
    mean = alpha / (alpha + beta)
    deviation = math.sqrt(mean * (beta / (alpha + beta)) / (alpha + beta + 1))
    return (1 / (1 + math.exp(odds)) - mean) / deviation
