"""A least-recently-used cache in this process, bounded by the bytes that it holds."""

import math
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np
import polars as pl

T = TypeVar("T")

_ENTRY_OVERHEAD = 512
_RECENT_SECONDS = 0.05


class LruCache:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._held = 0
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        self._builders: WeakValueDictionary[Hashable, threading.RLock] = WeakValueDictionary()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: Any) -> None:
        size = footprint(value) + _ENTRY_OVERHEAD
        self.discard(key)
        with self._lock:
            if size > self._capacity or key in self._entries:
                return
            self._entries[key] = value, size
            self._held += size
            while self._held > self._capacity:
                self._held -= self._entries.popitem(last=False)[1][1]

    def discard(self, key: Hashable) -> None:
        with self._lock:
            self._held -= self._entries.pop(key, (None, 0))[1]

    def remember(self, key: Hashable, build: Callable[[], T]) -> T:
        """The value under `key`. Threads that miss it together build it once."""
        with self._lock:
            builder = self._builders.setdefault(key, threading.RLock())
        with builder:
            value = self.get(key)
            if value is None:
                value = build()
                self.put(key, value)
            return value

    def recent(self, key: Hashable) -> Any:
        """What `refresh` found a moment ago, which spares a busy process most of its queries."""
        asked_at, value = self.get(key) or (-math.inf, None)
        return value if time.monotonic() - asked_at < _RECENT_SECONDS else None

    def refresh(self, key: Hashable, ask: Callable[[], T]) -> T:
        asked_at = time.monotonic()
        if value := ask():
            self.put(key, (asked_at, value))
        return value


def outlast_recent() -> None:
    """Call after changing what `LruCache.recent` may hold: every process then sees the change."""
    time.sleep(_RECENT_SECONDS)


def footprint(value: Any) -> int:
    """About how many bytes a value keeps alive, through its containers and attributes."""
    total, seen, pending = 0, set(), [value]
    while pending:
        item = pending.pop()
        if id(item) in seen or callable(item):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            total += item.nbytes
        elif isinstance(item, pl.DataFrame | pl.Series):
            total += int(item.estimated_size())
        else:
            total += sys.getsizeof(item)
            if isinstance(item, Mapping):
                pending += [*item, *item.values()]
            elif isinstance(item, list | tuple | set | frozenset):
                pending += item
            else:
                pending += getattr(item, "__dict__", {}).values()
    return total
