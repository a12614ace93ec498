"""The Celery worker: its one task runs whatever steps the database has for it."""

import ctypes
import logging
import multiprocessing
import os
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from celery import signals

from app.core.refusals import Unavailable
from app.infra.jobs.broker import WORK_TASK, Notifier, celery_app
from app.infra.jobs.queue import Queue, WorkerPool
from app.infra.jobs.runner import Runner
from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.job_kinds import JOB_KINDS
from app.runtime import prepare_to_compute

log = logging.getLogger(__name__)

_SWEEP_SECONDS = 1
_COMPILE_SECONDS = 900


class CeleryWorker:
    """A Celery worker whose forked processes run jobs' steps when a message wakes them.

    Every second, the main process frees the steps of dead processes and announces any waiting work.
    """

    def __init__(self, settings: Settings, redis_url: str, concurrency: int) -> None:
        self._settings = settings
        self._redis_url = redis_url
        self._pool = WorkerPool.create(concurrency)
        self._queue = Queue(Database(settings), settings)
        self._notifier = Notifier(redis_url)
        self._stopping = multiprocessing.RawValue(ctypes.c_bool)
        self._terminated = False
        self._main_pid = os.getpid()

    def run(self) -> int:
        """Work until SIGTERM or SIGINT, and return the exit status."""
        app = celery_app(self._redis_url)
        app.conf.update(
            # Together: a message waits in Redis, not behind a busy process.
            task_acks_late=True,
            worker_prefetch_multiplier=1,
            worker_enable_prefetch_count_reduction=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
            worker_proc_alive_timeout=_COMPILE_SECONDS,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_transport_options={"socket_timeout": 10, "socket_connect_timeout": 5},
        )

        @app.task(name=WORK_TASK)
        def work() -> None:
            with self._sigterm_deferred():
                self._runner.drain()

        signals.setup_logging.connect(_keep_our_logging)
        signals.worker_process_init.connect(self._prepare_process)
        signals.worker_shutting_down.connect(self._stop)
        signals.worker_ready.connect(self._start_sweeping)
        self._worker = app.Worker(
            hostname=f"creditloss-{os.getpid()}@{socket.gethostname()}",
            pool="prefork",
            concurrency=self._pool.processes,
            quiet=True,
            redirect_stdouts=False,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        self._worker.start()
        return 0 if self._stopping.value else self._worker.exitcode or 0

    def _prepare_process(self, **_: Any) -> None:
        # Celery has just asked Linux to kill this process when its parent dies. That does not
        # cover a parent that died since the fork.
        if os.getppid() != self._main_pid:
            os._exit(1)
        # After the fork, because neither connections nor Polars' threads survive one.
        try:
            prepare_to_compute()
            self._runner = self._new_runner()
        except Exception:
            # Celery would keep the process, which would then swallow messages and do no work.
            log.exception("worker could not start")
            sys.exit(1)

    def _new_runner(self) -> Runner:
        return Runner(
            self._settings,
            JOB_KINDS,
            self._pool,
            stopping=lambda: self._stopping.value or self._terminated,
            wake_workers=Notifier(self._redis_url).notify,
            end_process=lambda: os._exit(0),
        )

    @contextmanager
    def _sigterm_deferred(self) -> Iterator[None]:
        """Turn SIGTERM into a request to stop the step, and raise it again after the block.

        systemd signals every process, and Celery's own handler would raise in the middle of a step.
        """
        usual = signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_terminated", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, usual)
            if self._terminated:
                signal.raise_signal(signal.SIGTERM)

    def _stop(self, **_: Any) -> None:
        self._stopping.value = True

    def _start_sweeping(self, **_: Any) -> None:
        self._worker.timer.call_repeatedly(_SWEEP_SECONDS, self._sweep)

    def _sweep(self) -> None:
        with suppress(Unavailable):
            self._queue.sweep(self._pool, alive=self._worker.pool.info["processes"])
            if self._queue.has_work_for(self._pool):
                self._notifier.notify(self._pool.concurrency)


def _keep_our_logging(**_: Any) -> None:
    """Do nothing: Celery leaves logging as it is if its `setup_logging` signal has a receiver."""
