"""A limit on how many requests compute at once, and on how many wait to."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from app.core.refusals import Busy
from app.infra.settings import Settings

_BUSY = "Too many computations are under way. Try again shortly."


class ConcurrencyLimiter:
    """A semaphore of `inline_concurrency` slots, with a bounded queue that is fair to tenants.

    One tenant may have `inline_queue` requests waiting, and all tenants together twice as many.
    """

    def __init__(self, settings: Settings) -> None:
        self._slots = settings.inline_concurrency
        self._max_per_tenant = self._slots + settings.inline_queue
        self.capacity = self._max_per_tenant + settings.inline_queue
        """The largest number of threads that can be computing or waiting."""
        self._max_wait_seconds = settings.inline_wait_seconds
        self._lock = threading.Lock()
        self._computing: Counter[str] = Counter()
        self._waiting: dict[str, list[threading.Event]] = {}

    @contextmanager
    def slot(self, tenant: str) -> Iterator[None]:
        """Run the block as one of the limited number of concurrent requests, after waiting for a
        turn. Raises `Busy` (a 429) if the queue is full or the wait is too long.
        """
        self._enter(tenant)
        try:
            yield
        finally:
            self._leave(tenant)

    def _enter(self, tenant: str) -> None:
        with self._lock:
            if self._computing.total() < self._slots:
                self._computing[tenant] += 1
                return
            own = self._computing[tenant] + len(self._waiting.get(tenant, ()))
            everyone = self._slots + sum(map(len, self._waiting.values()))
            if own >= self._max_per_tenant or everyone >= self.capacity:
                raise Busy(_BUSY)
            granted = threading.Event()
            self._waiting.setdefault(tenant, []).append(granted)
        granted.wait(self._max_wait_seconds)
        with self._lock:
            if not granted.is_set():
                self._waiting[tenant].remove(granted)
                raise Busy(_BUSY)

    def _leave(self, tenant: str) -> None:
        """End one of the tenant's running requests, and let a waiting request start. The tenant
        with the fewest running requests goes first, and tied tenants take turns.
        """
        with self._lock:
            if waiting := [name for name, queue in self._waiting.items() if queue]:
                chosen = min(waiting, key=lambda name: self._computing[name])
                self._waiting[chosen] = self._waiting.pop(chosen)
                self._waiting[chosen].pop(0).set()
                self._computing[chosen] += 1
            self._computing[tenant] -= 1
