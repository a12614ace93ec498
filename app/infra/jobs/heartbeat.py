"""The thread that runs beside a job's step, to renew its lease and tell it when to stop."""

import contextvars
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from app.core.refusals import Unavailable
from app.infra.jobs.queue import Claim, LeaseLost, Queue, WorkerPool

BEAT_SECONDS = 0.5
_TRIAL_SECONDS = 5
_STOP_GRACE_SECONDS = 1


class Stopping(BaseException):
    """Raised from a step's progress callback to stop it.

    It is not an `Exception`, so it passes through whatever a computation catches.
    """


class Heartbeat:
    """A context manager whose thread renews a worker's lease (its expiring claim) on a job step,
    and saves the step's progress, twice a second.

    The step must stop when `stopping()` is true, the lease is lost, or the job was started beyond
    the workers' limit and has had its five seconds. If it still runs a second later, the thread
    calls `stuck`.
    """

    def __init__(
        self,
        queue: Queue,
        claim: Claim,
        pool: WorkerPool,
        *,
        stopping: Callable[[], bool],
        stuck: Callable[[], None],
    ) -> None:
        self._queue = queue
        self._claim = claim
        self._pool = pool
        self._stopping = stopping
        self._stuck = stuck
        self._fraction = 0.0
        self._must_give_up = False
        self._trial_end = time.monotonic() + _TRIAL_SECONDS if claim.on_trial else None
        self._finished = threading.Event()
        with_request_id = contextvars.copy_context().run
        self._thread = threading.Thread(target=with_request_id, args=[self._watch], daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join()

    def report(self, fraction: float) -> None:
        """The step's progress callback: note the fraction done, or raise `Stopping`."""
        if self._must_stop():
            raise Stopping
        if fraction > self._fraction:
            self._fraction = min(float(fraction), 1.0)

    def _must_stop(self) -> bool:
        return self._must_give_up or self._stopping()

    def _watch(self) -> None:
        while not self._must_stop() and not self._finished.wait(BEAT_SECONDS):
            with suppress(Unavailable):
                self._must_give_up = not self._may_go_on()
        if not self._finished.wait(_STOP_GRACE_SECONDS):
            self._stuck()

    def _may_go_on(self) -> bool:
        """Renew the worker's claim on the job step. False if the claim is lost, or if the job was
        started beyond the workers' limit, has had its five seconds, and is still beyond the limit.
        """
        try:
            self._queue.renew(self._claim, self._fraction)
        except LeaseLost:
            return False
        if self._trial_end is not None and time.monotonic() > self._trial_end:
            if self._queue.is_crowded(self._pool):
                return False
            self._trial_end = None
        return True
