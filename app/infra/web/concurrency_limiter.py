"""A bound on the computations that requests run, and on the line that waits for them."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from app.core.refusals import Busy
from app.infra.settings import Settings

_BUSY = "Too many computations are under way. Try again shortly."


class ConcurrencyLimiter:
    """The line is twice as long as one tenant may make it, and tenants take turns at its head."""

    def __init__(self, settings: Settings) -> None:
        self._slots = settings.inline_concurrency
        self._share = self._slots + settings.inline_queue
        self.capacity = self._share + settings.inline_queue
        """The most threads that can be computing or waiting."""
        self._patience = settings.inline_wait_seconds
        self._lock = threading.Lock()
        self._computing: Counter[str] = Counter()
        self._waiting: dict[str, list[threading.Event]] = {}

    @contextmanager
    def slot(self, tenant: str) -> Iterator[None]:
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
            if own >= self._share or everyone >= self.capacity:
                raise Busy(_BUSY)
            called = threading.Event()
            self._waiting.setdefault(tenant, []).append(called)
        called.wait(self._patience)
        with self._lock:
            if not called.is_set():
                self._waiting[tenant].remove(called)
                raise Busy(_BUSY)

    def _leave(self, tenant: str) -> None:
        """Pass the slot to the tenant that has fewest, or else that was served longest ago."""
        with self._lock:
            if waiting := [name for name, line in self._waiting.items() if line]:
                chosen = min(waiting, key=lambda name: self._computing[name])
                self._waiting[chosen] = self._waiting.pop(chosen)
                self._waiting[chosen].pop(0).set()
                self._computing[chosen] += 1
            self._computing[tenant] -= 1
