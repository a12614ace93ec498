"""The worker processes that `creditloss serve` starts when it has no broker."""

import logging
import multiprocessing
import os
import pickle
import signal
import socket
import threading
import time
from contextlib import suppress
from functools import partial
from multiprocessing.process import BaseProcess
from typing import Self

from app.core.refusals import Unavailable
from app.infra import logs
from app.infra.jobs.queue import Queue, WorkerPool
from app.infra.jobs.runner import Runner
from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.job_kinds import JOB_KINDS
from app.runtime import prepare_to_compute
from workers.parent_watch import GRACE_SECONDS, run_while_parent_lives

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_SWEEP_SECONDS = 0.5


class EmbeddedWorkers:
    """A context manager that starts worker processes, replaces any that die, and stops them."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings = settings
        self._pool = WorkerPool.create(settings.workers)
        self._queue = Queue(database, settings)
        self._processes: list[BaseProcess] = []
        self._closing = threading.Event()
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)
        # A socket, unlike a lock or a semaphore, is left in good order by a killed process.
        self._wake_sender, self._wake_receiver = socket.socketpair()
        self._wake_sender.setblocking(False)

    def __enter__(self) -> Self:
        self._processes = [self._start() for _ in range(self._pool.processes)]
        self._supervisor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._supervisor.join()
        for process in self._processes:
            process.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        for process in self._processes:
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()
            process.join()
        self._wake_sender.close()
        self._wake_receiver.close()
        with suppress(Unavailable):
            self._queue.sweep(self._pool, alive=[])

    def any_alive(self) -> bool:
        return any(process.is_alive() for process in self._processes)

    def wake(self, steps: int) -> None:
        """Wake an idle worker for each of so many new steps, sooner than its next poll would."""
        with suppress(OSError):
            self._wake_sender.send(bytes(min(steps, self._pool.processes)))

    def _start(self) -> BaseProcess:
        spawning = multiprocessing.get_context("spawn")
        # Pickled here, so that the child imports this module only once it watches its parent.
        work = pickle.dumps(partial(_work, self._settings, self._pool))
        process = spawning.Process(target=run_while_parent_lives, args=(work, self._wake_receiver))
        process.start()
        return process

    def _supervise(self) -> None:
        while not self._closing.wait(_SWEEP_SECONDS):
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


def _work(settings: Settings, pool: WorkerPool, wake_receiver: socket.socket) -> None:
    """A worker process's main loop: run steps, then wait to be woken, until SIGTERM."""
    logs.configure(settings.log_level)
    prepare_to_compute()
    if hasattr(os, "nice"):
        os.nice(5)  # Requests come first on the cores that they share with jobs.
    signals: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    runner = Runner(
        settings, JOB_KINDS, pool, stopping=lambda: bool(signals), end_process=lambda: os._exit(0)
    )
    wake_receiver.settimeout(_POLL_SECONDS)
    while not signals:
        runner.drain()
        with suppress(OSError):
            wake_receiver.recv(1)
