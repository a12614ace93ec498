"""The one job runner, which every kind of worker calls."""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self

from app import logs
from app.jobs.kinds import Job, JobKind, MoreParts, WholeJob
from app.jobs.queue import Claim, LeaseLost, Pool, Queue
from app.jobs.records import FINISHING_STEP, PART, REQUEST, JobRecords
from app.problems import InvalidInput
from app.refusals import Refusal, Unavailable
from app.release import engine_version
from app.risk.progress import Progress, portion
from app.settings import Settings
from app.storage.database import Database
from app.storage.memory import Memory
from app.storage.store import Store
from app.web.errors import problem, problem_of

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 0.5


class _Stopping(BaseException):
    """Not an Exception, so that it passes through whatever a computation catches."""


class Runner:
    def __init__(
        self,
        settings: Settings,
        kinds: Iterable[JobKind],
        pool: Pool,
        *,
        stopping: Callable[[], bool],
        wake_workers: Callable[[int], None] = lambda steps: None,
    ) -> None:
        self.database = Database(settings)
        self._settings = settings
        self._kinds = {kind.name: kind for kind in kinds}
        self._pool = pool
        self._stopping = stopping
        self._wake_workers = wake_workers
        self._queue = Queue(self.database, settings)
        self._memory = Memory(settings.input_cache_bytes)
        self._stamp = engine_version().encode()
        log.info("worker ready", extra={"pool": pool.name, "processes": pool.processes})

    def drain(self) -> None:
        """Run steps until none is left for this pool, the database is away, or told to stop."""
        with suppress(Unavailable):
            while not self._stopping() and (claim := self._queue.claim(self._pool)):
                self._attempt(claim)

    def _attempt(self, claim: Claim) -> None:
        logs.request_id.set(claim.request_id)
        facts = {name: getattr(claim, name) for name in ("job_id", "tenant", "kind", "step")}
        log.info("step started", extra=facts | {"attempt": claim.attempt})
        started = time.monotonic()
        with _Heartbeat(self._queue, claim, self._stopping) as heartbeat:
            try:
                ending = self._run(claim, heartbeat.report)
            except LeaseLost:
                ending = "abandoned"
        log.info(f"step {ending}", extra=facts | {"seconds": round(time.monotonic() - started, 3)})
        logs.request_id.set("")

    def _run(self, claim: Claim, progress: Progress) -> str:
        """Compute a step, write how it ended, and say how."""
        if claim.attempt > self._settings.max_attempts:
            reason = (
                f"The job lost its worker {claim.attempt - 1} times at the same step and was given "
                "up. The usual cause is a worker that runs out of memory."
            )
            return self._fail(claim, problem(500, reason))
        try:
            self._persist(self._compute(claim, progress))
        except LeaseLost:
            raise
        except (_Stopping, Unavailable):
            self._persist(partial(self._queue.hand_back, claim))
            return "handed back"
        except SystemExit:  # What a signal becomes in a Celery process.
            with suppress(LeaseLost, Unavailable):
                self._queue.hand_back(claim)
            raise
        except (InvalidInput, Refusal) as error:
            return self._fail(claim, problem_of(error))
        except Exception as error:
            log.exception("step raised", extra={"job_id": claim.job_id})
            reason = (
                f"The job met an internal error ({type(error).__name__}). "
                f"The log has it under the request id {claim.request_id}."
            )
            return self._fail(claim, problem(500, reason))
        return "done"

    def _compute(self, claim: Claim, progress: Progress) -> Callable[[], None]:
        """Returns the write that keeps the work."""
        kind = self._kinds[claim.kind]
        records = JobRecords(self.database, claim.tenant)
        store = Store(self.database, self._memory, claim.tenant, sees_deleted=True)
        request = json.loads(records.file(claim.job_id, REQUEST))
        job = Job(claim.job_id, request, store, self._settings)
        if isinstance(kind, WholeJob):
            return partial(self._queue.succeed, claim, kind.run(job, progress))
        if claim.step != FINISHING_STEP:
            part = kind.compute_part(job, claim.step, progress)
            return partial(self._queue.save_part, claim, self._stamp + part)

        def load_part(number: int) -> bytes:
            """A part from before an upgrade may mean something else now, so it is made again."""
            part = records.file(claim.job_id, f"{PART}{number}")
            if part.startswith(self._stamp):
                return part.removeprefix(self._stamp)
            return kind.compute_part(job, number, portion(progress, 0, 0))

        outcome = kind.finish(job, _Lazy(claim.parts, load_part), progress)
        if isinstance(outcome, MoreParts):
            return partial(self._extend, claim, outcome.count)
        return partial(self._queue.succeed, claim, outcome)

    def _fail(self, claim: Claim, error: dict[str, Any]) -> str:
        self._persist(partial(self._queue.fail, claim, error))
        return "failed"

    def _extend(self, claim: Claim, count: int) -> None:
        self._queue.extend(claim, count)
        self._wake_workers(count)

    def _persist(self, record: Callable[[], None]) -> None:
        """Wait out a restart of the database rather than throw finished work away."""
        while True:
            try:
                return record()
            except Unavailable:
                if self._stopping():
                    raise
                time.sleep(_HEARTBEAT_SECONDS)


class _Heartbeat:
    """Renews a lease from a thread, and turns its loss into an exception in the computation."""

    def __init__(self, queue: Queue, claim: Claim, stopping: Callable[[], bool]) -> None:
        self._renew = partial(queue.renew, claim)
        self._stopping = stopping
        self._fraction = 0.0
        self._lost = False
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def report(self, fraction: float) -> None:
        if self._lost or self._stopping():
            raise _Stopping
        if fraction > self._fraction:
            self._fraction = min(float(fraction), 1.0)

    def _beat(self) -> None:
        while not self._lost and not self._over.wait(_HEARTBEAT_SECONDS):
            try:
                self._renew(self._fraction)
            except LeaseLost:
                self._lost = True
            except Unavailable:
                continue


class _Lazy(Sequence[bytes]):
    """Items that are loaded when they are asked for, and not kept."""

    def __init__(self, length: int, load: Callable[[int], bytes]) -> None:
        self._numbers = range(length)
        self._load = load

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._numbers[index]
        return list(map(self._load, chosen)) if isinstance(chosen, range) else self._load(chosen)
