"""Array types, and the one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile serially, without the GIL, and cache the result where a folder is writable.

    numba's cache misses edits in other files, so a kernel calls only kernels of its own module.
    """
    try:
        compiled = numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A small step of kernels in the same module, compiled into each of them."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """One member of each distinct non-negative key, in the keys' order, and each member's group."""
    if (keys[1:] > keys[:-1]).all():
        return np.arange(len(keys)), np.arange(len(keys))
    if keys.max(initial=0) > 4 * len(keys) + 1024:
        _, sample, group = np.unique(keys, return_index=True, return_inverse=True)
        return sample, group
    # Dense keys need no sort.
    member = np.full(keys.max(initial=0) + 1, -1)
    member[keys] = np.arange(len(keys))
    return member[member >= 0], (np.cumsum(member >= 0) - 1)[keys]


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, of each length, one after another."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(lengths.sum())


def sum_by(groups: NDArray[Any], values: NDArray[Any] | float, size: int = 0) -> Floats:
    """The sum of the values in each group, for at least `size` groups."""
    weights = np.broadcast_to(values, groups.shape)
    return np.bincount(groups, weights, size).astype(float, copy=False)
