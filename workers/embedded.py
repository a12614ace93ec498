"""The worker processes that `creditloss serve` starts when it has no broker."""

import logging
import multiprocessing
import os
import signal
import socket
import threading
import time
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import Self

from app.core.refusals import Unavailable
from app.infra import logs
from app.infra.jobs.queue import Queue, WorkerPool
from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.runtime import prepare_to_compute

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_SWEEP_SECONDS = 0.5
_GRACE_SECONDS = 5


class EmbeddedWorkers:
    """Keeps a pool of processes alive for as long as it is entered."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings = settings
        self._pool = WorkerPool.create(settings.workers)
        self._queue = Queue(database, settings)
        self._processes: list[BaseProcess] = []
        self._over = threading.Event()
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)
        # A socket, unlike a lock or a semaphore, is left in good order by a killed process.
        self._notifier, self._rings = socket.socketpair()
        self._notifier.setblocking(False)

    def __enter__(self) -> Self:
        self._processes = [self._start() for _ in range(self._pool.processes)]
        self._supervisor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._supervisor.join()
        for process in self._processes:
            process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in self._processes:
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()
            process.join()
        self._notifier.close()
        self._rings.close()
        with suppress(Unavailable):
            self._queue.sweep(self._pool, alive=[])

    def answer(self) -> bool:
        return any(process.is_alive() for process in self._processes)

    def wake(self, steps: int) -> None:
        """Spare a new job the wait for a worker's next look at the database."""
        with suppress(OSError):
            self._notifier.send(bytes(min(steps, self._pool.processes)))

    def _start(self) -> BaseProcess:
        spawning = multiprocessing.get_context("spawn")
        process = spawning.Process(target=_work, args=(self._settings, self._pool, self._rings))
        process.start()
        return process

    def _supervise(self) -> None:
        while not self._over.wait(_SWEEP_SECONDS):
            try:
                self._replace_dead()
                self._queue.sweep(self._pool, alive=[p.pid for p in self._processes if p.pid])
            except Unavailable:
                continue
            except Exception:
                log.exception("supervision failed")

    def _replace_dead(self) -> None:
        for process in [process for process in self._processes if not process.is_alive()]:
            log.warning("worker died", extra={"worker": process.pid, "exit": process.exitcode})
            self._processes.remove(process)
        while len(self._processes) < self._pool.processes:
            self._processes.append(self._start())


def _work(settings: Settings, pool: WorkerPool, rings: socket.socket) -> None:
    logs.configure(settings.log_level)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent turns Ctrl-C into SIGTERM.
    # These take seconds to import, during which the parent must already be watched.
    from app.infra.jobs.runner import Runner
    from app.job_kinds import JOB_KINDS

    prepare_to_compute()
    if hasattr(os, "nice"):
        os.nice(5)  # Requests come first on the cores that they share with jobs.
    signals: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    runner = Runner(
        settings, JOB_KINDS, pool, stopping=lambda: bool(signals), end_process=lambda: os._exit(0)
    )
    rings.settimeout(_POLL_SECONDS)
    while not signals:
        runner.drain()
        with suppress(OSError):
            rings.recv(1)


def _end_with_parent() -> None:
    """A service that is killed outright still has its steps handed back, and leaves no orphan."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(_GRACE_SECONDS)
        os._exit(1)
