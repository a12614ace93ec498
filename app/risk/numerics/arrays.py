"""Array type aliases, small array helpers, and the decorators that compile kernels with numba."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


class _TolerantCache(FunctionCache):
    """numba's disk cache of one function, in which an unreadable entry is a miss and is rewritten.

    numba unpickles the arguments' classes from its index before it checks that the source is
    unchanged. A cache from a release in which a class had another name or module would otherwise
    make every call fail. Unpickling can raise any exception.
    """

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba's key, and a digest of the other modules whose compiled functions are imported."""
        imported = filter(is_jitted, self._py_func.__globals__.values())
        files = {each.py_func.__code__.co_filename for each in imported}
        sources = b"".join(Path(file).read_bytes() for file in sorted(files))
        return *super()._index_key(signature, codegen), hashlib.sha256(sources).hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            # Saving reads the index too, so start an empty one. The kernel runs even unsaved.
            with suppress(OSError):
                self.flush()
                super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Decorator: compile with numba, to run on one thread without the GIL.

    The machine code is cached on disk where a folder is writable. The cache notices edits in the
    kernel's module and in those whose compiled functions it imports by name, but no further.
    """
    return _compiled(function)


def summing_kernel(function: Function) -> Function:
    """Decorator: a `kernel` whose sums the compiler may reorder, so that it can vectorise them."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def _compiled(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # No folder is writable.
        compiled._cache = _TolerantCache(function)  # As `cache=True` does with numba's own class.
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Decorator: have numba compile a small function into each kernel that calls it."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """Group equal non-negative keys.

    Returns the index of one member of each group, in increasing order of key, and each key's group
    number.
    """
    if (keys[1:] > keys[:-1]).all():
        return np.arange(len(keys)), np.arange(len(keys))
    if keys.max(initial=0) > 4 * len(keys) + 1024:
        _, sample, group = np.unique(keys, return_index=True, return_inverse=True)
        return sample, group
    # Dense keys need no sort.
    member = np.full(keys.max(initial=0) + 1, -1)
    member[keys] = np.arange(len(keys))
    return member[member >= 0], (np.cumsum(member >= 0) - 1)[keys]


def combinations(*columns: NDArray[Any]) -> Ints:
    """Number the distinct rows of these columns, in increasing order of the first, and so on."""
    number = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if (column != column[:1]).any():
            values, rank = np.unique(column, return_inverse=True)
            _, number = distinct(number * len(values) + rank)
    return number


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The integer ranges with these starts and lengths, joined: [2, 7] and [3, 1] give 2, 3, 4,
    7."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(lengths.sum())


def sum_by(groups: NDArray[Any], values: NDArray[Any] | float, size: int = 0) -> Floats:
    """The sum of `values` for each group number in `groups`. The result has at least `size`
    sums."""
    weights = np.broadcast_to(values, groups.shape)
    return np.bincount(groups, weights, size).astype(float, copy=False)
