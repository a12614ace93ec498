"""A bound on the computations that requests run, and on the line that waits for them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from app.refusals import Busy
from app.settings import Settings

_BUSY = "Too many computations are under way. Try again shortly, or submit a job."


class Gate:
    """The line is twice as long as one tenant may make it, so that no tenant shuts out another."""

    def __init__(self, settings: Settings) -> None:
        self._share = settings.inline_concurrency + settings.inline_queue
        self.capacity = self._share + settings.inline_queue
        """The most threads that can be computing or waiting."""
        self._slots = threading.Semaphore(settings.inline_concurrency)
        self._places = threading.Semaphore(self.capacity)
        self._shares: dict[str, threading.Semaphore] = {}
        self._patience = settings.inline_wait_seconds

    @contextmanager
    def slot(self, tenant: str) -> Iterator[None]:
        share = self._shares.setdefault(tenant, threading.Semaphore(self._share))
        with _holding(share, 0), _holding(self._places, 0), _holding(self._slots, self._patience):
            yield


@contextmanager
def _holding(semaphore: threading.Semaphore, timeout: float) -> Iterator[None]:
    if not semaphore.acquire(timeout=timeout):
        raise Busy(_BUSY)
    try:
        yield
    finally:
        semaphore.release()
