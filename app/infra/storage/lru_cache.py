"""A least-recently-used cache in this process, bounded by the bytes that it keeps alive.

Two things make that more than a sum of fixed sizes. Values share arrays, which must count once and
until their last holder is evicted. And values grow after they are stored, as their
`cached_property`s are filled, so those that threads are using are watched and weighed again.
"""

import math
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import cachetools

from app.infra.storage.footprint import Footprint, Unweighed, weigh

T = TypeVar("T")

_ENTRY_OVERHEAD_BYTES = 1024
_RECENT_SECONDS = 0.05


@dataclass(eq=False)
class _CacheEntry:
    key: Hashable
    value: Any
    footprint: Footprint = field(init=False)

    def __post_init__(self) -> None:
        self.weigh()

    def weigh(self) -> None:
        self.footprint = weigh((self.key, self.value))
        self.footprint.small_bytes += _ENTRY_OVERHEAD_BYTES


@dataclass
class _Growable:
    """An object with an unfilled `cached_property`, and the cache entries that refer to it."""

    attributes: dict[str, Any]
    weighed_length: int
    holders: set[_CacheEntry] = field(default_factory=set)


class _MemoryAccount:
    """The bytes that a set of cache entries keep alive, with each large object counted once."""

    def __init__(self) -> None:
        self.total_bytes = 0
        self._large: dict[int, tuple[int, int]] = {}
        """For each object of 1 KiB or more, by `id`: the number of cache entries that refer to it,
        and its size in bytes.
        """
        self._growable: dict[int, _Growable] = {}

    def add(self, entry: _CacheEntry) -> None:
        self.total_bytes += entry.footprint.small_bytes
        for id, (_, size) in entry.footprint.large.items():
            holders, counted = self._large.get(id, (0, 0))
            self._large[id] = holders + 1, size
            self.total_bytes += size - counted
        for id, (attributes, length) in entry.footprint.growable.items():
            growable = self._growable.setdefault(id, _Growable(attributes, length))
            growable.weighed_length = min(growable.weighed_length, length)
            growable.holders.add(entry)

    def remove(self, entry: _CacheEntry) -> None:
        self.total_bytes -= entry.footprint.small_bytes
        for id in entry.footprint.large:
            holders, counted = self._large.pop(id)
            if holders > 1:
                self._large[id] = holders - 1, counted
            else:
                self.total_bytes -= counted
        for id in entry.footprint.growable:
            self._growable[id].holders.remove(entry)
            if not self._growable[id].holders:
                del self._growable[id]

    def grown(self, ids: Iterable[int]) -> set[_CacheEntry]:
        """The cache entries whose size must be measured again, because they refer to an object
        among `ids` that has filled a `cached_property` since it was last measured.
        """
        entries: set[_CacheEntry] = set()
        for id in ids:
            if (one := self._growable.get(id)) and len(one.attributes) != one.weighed_length:
                entries |= one.holders
        return entries


class LruCache(Unweighed):
    """A thread-safe cache of at most `capacity` bytes. None cannot be stored: it means a miss.

    A stored value may change only by filling a `cached_property`. That growth is counted at the
    next `put`, and at the end of a `tracking_growth` block.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        # cachetools keeps the order of use. Its own bound cannot allow for shared memory.
        self._entries: cachetools.LRUCache[Hashable, _CacheEntry] = cachetools.LRUCache(math.inf)
        self._account = _MemoryAccount()
        self._in_use: dict[threading.Thread, set[int]] = {}
        """For each thread, the ids of the cached objects that it has fetched and may enlarge by
        filling a `cached_property`.
        """
        self._lock = threading.Lock()
        self._builders: WeakValueDictionary[Hashable, threading.RLock] = WeakValueDictionary()

    @property
    def held_bytes(self) -> int:
        """The memory that the entries kept alive when they were last weighed."""
        return self._account.total_bytes

    def get(self, key: Hashable) -> Any:
        """The value under `key`, or None."""
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                return None
            self._note_use(entry)
            return entry.value

    def put(self, key: Hashable, value: Any) -> None:
        """Store a value and evict the least recently used, unless it alone exceeds the capacity."""
        entry = _CacheEntry(key, value)
        with self._lock:
            self._remove(key)
            if entry.footprint.total_bytes <= self._capacity:
                self._entries[key] = entry
                self._account.add(entry)
                self._note_use(entry)
            self._enforce_capacity()

    def discard(self, key: Hashable) -> None:
        with self._lock:
            self._remove(key)

    def remember(self, key: Hashable, build: Callable[[], T]) -> T:
        """The value under `key`, built and stored on a miss: once, if several threads miss it."""
        with self._lock:
            builder = self._builders.setdefault(key, threading.RLock())
        with builder:
            value = self.get(key)
            if value is None:
                value = build()
                self.put(key, value)
            return value

    @contextmanager
    def tracking_growth(self) -> Iterator[None]:
        """Wrap a computation that may enlarge cached values by filling a `cached_property`. At the
        end, measure the enlarged values again, and evict entries until the cache fits its capacity.

        The values that this thread has fetched so far are then no longer checked for growth.
        """
        try:
            yield
        finally:
            with self._lock:
                finished = [thread for thread in self._in_use if not thread.is_alive()]
                self._enforce_capacity()
                for thread in (threading.current_thread(), *finished):
                    self._in_use.pop(thread, None)

    def recent(self, key: Hashable) -> Any:
        """What `refresh` stored under `key` in the last 50 ms, or None.

        This spares a busy process most of its repeated database queries.
        """
        asked_at, value = self.get(key) or (-math.inf, None)
        return value if time.monotonic() - asked_at < _RECENT_SECONDS else None

    def refresh(self, key: Hashable, ask: Callable[[], T]) -> T:
        """Call `ask`, usually a database query, and return its result. A non-empty result is also
        stored under `key`, where `recent` finds it for 50 ms.
        """
        asked_at = time.monotonic()
        if value := ask():
            self.put(key, (asked_at, value))
        return value

    def _note_use(self, entry: _CacheEntry) -> None:
        if growable := entry.footprint.growable:
            self._in_use.setdefault(threading.current_thread(), set()).update(growable)

    def _remove(self, key: Hashable) -> None:
        if entry := self._entries.pop(key, None):
            self._account.remove(entry)

    def _enforce_capacity(self) -> None:
        if grown := self._account.grown(set().union(*self._in_use.values())):
            self._weigh_again(grown)
        while self._account.total_bytes > self._capacity:
            self._account.remove(self._entries.popitem()[1])

    def _weigh_again(self, entries: set[_CacheEntry]) -> None:
        # All leave the account first, so that it forgets the old length of an object they share.
        for entry in entries:
            self._account.remove(entry)
        for entry in entries:
            before = entry.footprint.growable
            entry.weigh()
            if entry.footprint.total_bytes > self._capacity:
                del self._entries[entry.key]
                continue
            self._account.add(entry)
            # A filled property may hold growable objects of its own.
            for ids in self._in_use.values():
                if not ids.isdisjoint(before):
                    ids.update(entry.footprint.growable.keys() - before.keys())


def outlast_recent() -> None:
    """Sleep until whatever `LruCache.recent` holds has expired, in every process.

    Call it after changing the database, so that the next request sees the change.
    """
    time.sleep(_RECENT_SECONDS)
