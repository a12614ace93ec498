"""Estimating how much memory a value keeps alive, for caches that are bounded in bytes."""

import gc
import sys
from dataclasses import dataclass, field
from functools import cache, cached_property
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import polars as pl

_LARGE_BYTES = 1024
"""Objects of this size or more are listed one by one, so that a cache can tell they are shared."""


class Unweighed:
    """A base class for long-lived shared objects, such as the database. Their memory is not counted
    in the size of a cached value that refers to them.
    """


@dataclass
class Footprint:
    """The memory that a value keeps alive, and the parts of the value that may yet grow."""

    small_bytes: int = 0
    """The total size of the objects that are too small to be listed in `large`."""
    large: dict[int, tuple[Any, int]] = field(default_factory=dict)
    """By `id`, each large object (usually an array) and its size in bytes."""
    growable: dict[int, tuple[dict[str, Any], int]] = field(default_factory=dict)
    """The objects that may still grow by filling a `cached_property`, by `id`. Each has its
    `__dict__` and that dict's length when measured, so a longer dict reveals growth.
    """

    @property
    def total_bytes(self) -> int:
        return self.small_bytes + sum(size for _, size in self.large.values())


def weigh(value: Any) -> Footprint:
    """Measure all that `value` refers to, through containers, attributes and closures.

    Each object counts once. An array view counts as the whole array that it keeps alive.
    """
    found, seen, pending = Footprint(), set(), [value]
    while pending:
        item = pending.pop()
        if isinstance(item, np.ndarray):
            item = _owner_of_memory(item)
        if id(item) in seen:
            continue
        seen.add(id(item))
        if names := _cached_properties(item.__class__):
            attributes = vars(item)
            length = len(attributes)  # Read first: another thread may be filling a property.
            if not attributes.keys() >= names:
                found.growable[id(item)] = attributes, length
        size, referents = _size_and_referents(item)
        if size >= _LARGE_BYTES:
            found.large[id(item)] = item, size
        else:
            found.small_bytes += size
        pending += referents
    return found


def footprint(value: Any) -> int:
    """About how many bytes a value keeps alive."""
    return weigh(value).total_bytes


def _size_and_referents(item: Any) -> tuple[int, list[Any]]:
    """An object's own bytes, and the objects that it refers to. Code and modules weigh nothing."""
    if isinstance(item, str | bytes | int | float):
        return sys.getsizeof(item), []
    if isinstance(item, dict):
        return sys.getsizeof(item), [*item, *item.values()]
    if isinstance(item, np.ndarray):
        return item.nbytes, list(item.flat) if item.dtype == object else []
    if isinstance(item, pl.DataFrame | pl.Series):
        return int(item.estimated_size()), []
    if isinstance(item, FunctionType):
        return 0, [item.__closure__, item.__defaults__, item.__kwdefaults__]
    if isinstance(item, MethodType):
        return 0, [item.__self__]
    # Callables with a name are classes, ufuncs, numba kernels and the like.
    if isinstance(item, ModuleType | Unweighed) or (callable(item) and hasattr(item, "__name__")):
        return 0, []
    return sys.getsizeof(item), gc.get_referents(item)


def _owner_of_memory(array: np.ndarray) -> np.ndarray | bytes | bytearray:
    """The array or bytes that `array` is a view of, or else `array` itself."""
    owner: Any = array
    while (base := getattr(owner, "base", None)) is not None:
        owner = base
        if isinstance(base, np.ndarray):
            array = base
    if isinstance(owner, memoryview):
        owner = owner.obj
    return owner if isinstance(owner, bytes | bytearray) else array


@cache
def _cached_properties(kind: type) -> frozenset[str]:
    members = {name: member for base in kind.__mro__[::-1] for name, member in vars(base).items()}
    return frozenset(name for name, one in members.items() if isinstance(one, cached_property))
