"""Running the steps of jobs, in the same way in embedded and Celery workers."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from app.core.problems import InvalidInput
from app.core.progress import Progress, portion
from app.core.refusals import Refusal, Unavailable
from app.infra import logs
from app.infra.jobs.heartbeat import BEAT_SECONDS, Heartbeat, Stopping
from app.infra.jobs.kinds import Job, JobKind, MoreParts, WholeJob
from app.infra.jobs.queue import Claim, LeaseLost, Queue, WorkerPool
from app.infra.jobs.records import FINISHING_STEP, PART, REQUEST, JobRecords
from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.infra.storage.lru_cache import LruCache
from app.infra.storage.store import Store
from app.infra.web.errors import problem, problem_of
from app.release import engine_version

log = logging.getLogger("app.jobs.runner")


class Runner:
    """Claims job steps from the queue and runs them, one at a time, in a worker process.

    `stopping()` says whether the process is shutting down. `wake_workers(n)` announces n new steps.
    `end_process()` is the last resort against a step that does not stop when told to.
    """

    def __init__(
        self,
        settings: Settings,
        kinds: Iterable[JobKind],
        pool: WorkerPool,
        *,
        stopping: Callable[[], bool],
        wake_workers: Callable[[int], None] = lambda steps: None,
        end_process: Callable[[], None] | None = None,
    ) -> None:
        self.database = Database(settings)
        self._settings = settings
        self._kinds = {kind.name: kind for kind in kinds}
        self._pool = pool
        self._stopping = stopping
        self._wake_workers = wake_workers
        self._end_process = end_process
        self._queue = Queue(self.database, settings)
        self._input_cache = LruCache(settings.input_cache_bytes)
        self._version_prefix = engine_version().encode()
        log.info("worker ready", extra={"pool": pool.name, "processes": pool.processes})

    def drain(self) -> None:
        """Run job steps until none is left that this worker may take, the database is down, or the
        process is shutting down.
        """
        with suppress(Unavailable):
            while not self._stopping() and (claim := self._queue.claim(self._pool)):
                self._attempt(claim)

    def _attempt(self, claim: Claim) -> None:
        logs.request_id.set(claim.request_id)
        facts = {name: getattr(claim, name) for name in ("job_id", "tenant", "kind", "step")}
        log.info("step started", extra=facts | {"attempt": claim.attempt})
        started = time.monotonic()

        def ended(how: str) -> None:
            log.info(f"step {how}", extra=facts | {"seconds": round(time.monotonic() - started, 3)})

        def stuck() -> None:
            if self._end_process is None:
                return
            try:
                self._queue.hand_back(claim)
                ended("handed back")
            except (LeaseLost, Unavailable):
                ended("abandoned")
            log.warning("ending the process to stop its step")
            self._end_process()

        heartbeat = Heartbeat(self._queue, claim, self._pool, stopping=self._stopping, stuck=stuck)
        with self._input_cache.tracking_growth(), heartbeat:
            try:
                ending = self._run(claim, heartbeat.report)
            except LeaseLost:
                ending = "abandoned"
        ended(ending)
        logs.request_id.set("")

    def _run(self, claim: Claim, progress: Progress) -> str:
        """Compute a claimed job step, and save its output, fail the job, or return the step to the
        queue. Returns the outcome for the log, such as `done` or `handed back`.
        """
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
        except (Stopping, Unavailable):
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
        """Compute a step, and return a function that writes its output to the database."""
        kind = self._kinds[claim.kind]
        records = JobRecords(self.database, claim.tenant)
        store = Store(self.database, self._input_cache, claim.tenant, sees_deleted=True)
        read_request = partial(records.file, claim.job_id, REQUEST)
        labels = records.part_labels(claim.job_id) if claim.parts else {}
        job = Job(claim.job_id, read_request, store, self._settings, labels)
        if isinstance(kind, WholeJob):
            return partial(self._queue.succeed, claim, kind.run(job, progress))
        if claim.step != FINISHING_STEP:
            part = kind.compute_part(job, claim.step, progress)
            return partial(self._queue.save_part, claim, self._version_prefix + part)

        def load_part(number: int) -> bytes:
            """The stored output of one numbered part of the job. The part is computed again if
            another version of the code produced that output.
            """
            part = records.file(claim.job_id, f"{PART}{number}")
            if part.startswith(self._version_prefix):
                return part.removeprefix(self._version_prefix)
            return kind.compute_part(job, number, portion(progress, 0, 0))

        outcome = kind.finish(job, _LazyParts(claim.parts, load_part), progress)
        if isinstance(outcome, MoreParts):
            return partial(self._extend, claim, outcome)
        return partial(self._queue.succeed, claim, outcome)

    def _fail(self, claim: Claim, error: dict[str, Any]) -> str:
        self._persist(partial(self._queue.fail, claim, error))
        return "failed"

    def _extend(self, claim: Claim, more: MoreParts) -> None:
        self._queue.extend(claim, more)
        self._wake_workers(more.count)

    def _persist(self, record: Callable[[], None]) -> None:
        """Call `record`, which writes to the database, and retry while the database is down, so
        that an outage loses no finished work. It gives up when the process is shutting down.
        """
        while True:
            try:
                return record()
            except Unavailable:
                if self._stopping():
                    raise
                time.sleep(BEAT_SECONDS)


class _LazyParts(Sequence[bytes]):
    """The stored outputs of a job's numbered parts, as a sequence. Each output is loaded from the
    database when it is read, and is not kept in memory.
    """

    def __init__(self, length: int, load: Callable[[int], bytes]) -> None:
        self._numbers = range(length)
        self._load = load

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._numbers[index]
        return list(map(self._load, chosen)) if isinstance(chosen, range) else self._load(chosen)
