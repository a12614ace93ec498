"""The workers' side of the jobs' tables: claiming a step, holding its lease and ending it.

Nothing that a worker writes counts unless it still holds the step's lease, which is how a job
survives a dead worker and never finishes twice.
"""

import json
import os
import secrets
import socket
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

import sqlalchemy as sa

from app.core.encoding import json_bytes
from app.infra.jobs.kinds import MoreParts, Outcome
from app.infra.jobs.records import (
    ATTACHMENT,
    FINISH_MAY_WAIT,
    FINISHING_STEP,
    PART,
    RESULT,
    UNFINISHED,
    add_file,
    add_steps,
    close,
    describe_parts,
    parts_share,
)
from app.infra.jobs.status import JobStatus
from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.infra.storage.store import insert, purge_deleted
from app.infra.storage.tables import job_files, job_steps, jobs, tenants

_PARTS_PROGRESS = 0.95
"""A job's reported progress when all its parallel parts are done. The last step, which combines
them into the result, takes it from there to 1.
"""
_IS_WHOLE_STEP = sa.and_(
    job_steps.c.number == FINISHING_STEP,
    sa.or_(
        jobs.c.parts == 0,
        sa.exists().where(job_files.c.job_id == jobs.c.id, job_files.c.name == FINISH_MAY_WAIT),
    ),
)
"""Whether a step may be long: it is all of its job, or a finishing step that is marked so."""
_WAITS_AS_WHOLE = sa.or_(
    jobs.c.parts == 0, sa.and_(jobs.c.status == JobStatus.QUEUED, jobs.c.parts_done > 0)
)
"""Whether a job must wait for room among the long steps: it has no parts, or the step that combines
its parts took too long on trial and was put back.
"""


class LeaseLost(Exception):
    """The job was cancelled or deleted, or the step has gone to another worker."""


@dataclass(frozen=True)
class WorkerPool:
    """The worker processes that one command started, and the limits on what they run at once.

    The pool runs up to `concurrency` parts of jobs, and up to as many *whole* steps: jobs of a
    single step, and finishing steps that may be long. It has `concurrency + 1` processes, so whole
    steps, which may take hours, never keep them all. The spare process may also run one more whole
    step *on trial*: a short one finishes, and a long one is put back in the queue after a few
    seconds.
    """

    name: str
    concurrency: int

    @classmethod
    def create(cls, concurrency: int) -> Self:
        return cls(f"{socket.gethostname()}-{secrets.token_hex(4)}", concurrency)

    @property
    def processes(self) -> int:
        return self.concurrency + 1


@dataclass(frozen=True)
class Claim:
    """A worker's lease on one step of a job, with what it needs to know of that job."""

    job_id: str
    tenant: str
    kind: str
    request_id: str
    parts: int
    """The number of parts (pieces of work that run in parallel) that the job had when this step was
    claimed.
    """
    step: int
    """The number of the part to compute, or `FINISHING_STEP`."""
    attempt: int
    """Which attempt at this step this is, from 1."""
    lease: str
    """A random token. The worker's writes count only while the step's row holds it."""
    on_trial: bool
    """Whether this step, which makes the job's result, was started although the workers already run
    their limit of such steps. It is put back in the queue after five seconds, unless it or another
    has ended.
    """
    parts_share: float
    """The fraction of the job's parallel work that is done once all its present parts are."""


class Queue:
    """The job queue in the database, as workers use it.

    Each method that takes a `Claim` raises `LeaseLost`, and writes nothing, if the step is no
    longer that worker's.
    """

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self._free = job_steps.c.leased_until <= database.clock
        self._any_free = sa.select(sa.exists().where(self._free))
        self._lease_end = database.clock + settings.lease_seconds

    def has_work_for(self, pool: WorkerPool) -> bool:
        """Whether an unclaimed job step is waiting that this pool of workers has room to run."""
        with self._database.reading() as connection:
            any_free = connection.scalar(self._any_free)
            # Leases run out during an outage, so their holders get a moment to renew them.
            return bool(any_free and self._database.is_steady and self._next_job(connection, pool))

    def claim(self, pool: WorkerPool) -> Claim | None:
        """Lease the next step for this process. None if the pool has no step to run."""
        while self.has_work_for(pool):
            with self._database.writing() as connection:
                self._database.advisory_lock(connection, f"claim {pool.name}")
                job_id = self._next_job(connection, pool)
                if job_id is None:
                    break
                if claim := self._lease_step(connection, job_id, pool):
                    return claim
        return None

    def renew(self, claim: Claim, progress: float) -> None:
        """Extend the lease, and record the fraction of the step that is done."""
        with self._holding(claim) as connection:
            connection.execute(_step(claim).values(leased_until=self._lease_end, progress=progress))
            _update_progress(connection, claim)

    def is_crowded(self, pool: WorkerPool) -> bool:
        """Whether this pool of workers is running more whole steps (not parts) than its
        `concurrency`.
        """
        with self._database.reading() as connection:
            return self._is_crowded(connection, pool)

    def hand_back(self, claim: Claim) -> None:
        """Free a step for another worker, without counting the attempt."""
        with self._holding(claim) as connection:
            connection.execute(
                _step(claim).values(
                    leased_until=0, lease=None, progress=0, attempts=claim.attempt - 1
                )
            )
            if claim.on_trial:
                connection.execute(_job(claim.job_id).values(status=JobStatus.QUEUED))

    def save_part(self, claim: Claim, data: bytes) -> None:
        """Store the output of one part of a job. If no other part is left, queue the step that
        combines the parts into the result.
        """
        with self._holding(claim) as connection:
            _drop_step(connection, claim)
            add_file(connection, claim.job_id, f"{PART}{claim.step}", data)
            counted = _job(claim.job_id).values(parts_done=jobs.c.parts_done + 1)
            if connection.scalar(counted.returning(jobs.c.parts - jobs.c.parts_done)) == 0:
                add_steps(connection, claim.job_id, [FINISHING_STEP])
            _update_progress(connection, claim)

    def extend(self, claim: Claim, more: MoreParts) -> None:
        """Queue more parts for a job, and drop the claimed step that asked for them."""
        with self._holding(claim) as connection:
            _drop_step(connection, claim)
            describe_parts(connection, claim.job_id, claim.parts, more.labels, more.share)
            connection.execute(_job(claim.job_id).values(parts=claim.parts + more.count))
            add_steps(connection, claim.job_id, range(claim.parts, claim.parts + more.count))

    def succeed(self, claim: Claim, outcome: Outcome) -> None:
        """Store the job's outcome and mark it as succeeded, in one transaction."""
        result = json_bytes(outcome.result)
        with self._holding(claim) as connection:
            add_file(connection, claim.job_id, RESULT, result)
            for name, data in outcome.attachments.items():
                add_file(connection, claim.job_id, ATTACHMENT + name, data)
            for collection, draft in outcome.creates:
                insert(connection, claim.tenant, collection, draft)
            close(connection, claim.job_id, JobStatus.SUCCEEDED, progress=1)

    def fail(self, claim: Claim, problem: dict[str, Any]) -> None:
        """Mark the job as failed, with this problem document as its error."""
        with self._holding(claim) as connection:
            close(
                connection, claim.job_id, JobStatus.FAILED, error=json.dumps(problem, default=int)
            )

    def sweep(self, pool: WorkerPool, alive: Collection[int]) -> None:
        """Put back in the queue the job steps of this pool's dead worker processes: those whose ids
        are not in `alive`.

        It also deletes jobs past their retention, and deleted resources that no job reads.
        """
        orphaned = ~self._free, job_steps.c.pool == pool.name, job_steps.c.process.not_in(alive)
        with self._database.writing() as connection:
            connection.execute(job_steps.update().where(*orphaned).values(leased_until=0))
        with self._database.writing() as connection:
            if days := self._settings.result_retention_days:
                expired = jobs.c.finished_at < datetime.now(UTC) - timedelta(days=days)
                batch = sa.select(jobs.c.id).where(expired).limit(100)
                connection.execute(jobs.delete().where(jobs.c.id.in_(batch)))
            purge_deleted(connection)

    @contextmanager
    def _holding(self, claim: Claim) -> Iterator[sa.Connection]:
        """A transaction that has locked the job's row and checked that the lease still holds."""
        with self._database.writing() as connection:
            connection.execute(
                sa.select(jobs.c.id).where(jobs.c.id == claim.job_id).with_for_update()
            )
            if not connection.scalar(sa.select(sa.exists().where(*_leased(claim)))):
                raise LeaseLost
            yield connection

    def _running(self, connection: sa.Connection) -> Sequence[sa.Row[Any]]:
        whole = _IS_WHOLE_STEP.label("whole")
        steps = sa.select(jobs.c.tenant, jobs.c.kind, job_steps.c.pool, whole)
        return connection.execute(steps.join_from(job_steps, jobs).where(~self._free)).all()

    def _is_crowded(self, connection: sa.Connection, pool: WorkerPool) -> bool:
        whole = sum(step.whole for step in self._running(connection) if step.pool == pool.name)
        return bool(whole > pool.concurrency)

    def _next_job(self, connection: sa.Connection, pool: WorkerPool) -> str | None:
        """The id of the job to work on next, or None if the pool has room for none.

        The tenant with the fewest running steps goes first, and of equals the one served longest
        ago. Of its jobs, the one with the fewest parts left is taken.
        """
        running = self._running(connection)
        ready = (
            UNFINISHED,
            sa.or_(sa.false(), *_room_conditions(pool, running)),
            sa.exists().where(job_steps.c.job_id == jobs.c.id, self._free),
        )
        waiting = sa.select(tenants.c.name).order_by(tenants.c.served_at)
        names = connection.scalars(
            waiting.where(tenants.c.name.in_(sa.select(jobs.c.tenant).where(*ready)))
        ).all()
        if not names:
            return None
        tenant = min(names, key=[step.tenant for step in running].count)
        nearest = sa.select(jobs.c.id).where(jobs.c.tenant == tenant, *ready)
        return connection.scalar(
            nearest.order_by(jobs.c.parts - jobs.c.parts_done, jobs.c.id).limit(1)
        )

    def _lease_step(self, connection: sa.Connection, job_id: str, pool: WorkerPool) -> Claim | None:
        """Lease the job's first free step. None if another pool took it, or the job has ended."""
        started_at = sa.func.coalesce(
            jobs.c.started_at, sa.literal(datetime.now(UTC), jobs.c.started_at.type)
        )
        starting = (
            _job(job_id).where(UNFINISHED).values(status=JobStatus.RUNNING, started_at=started_at)
        )
        job = connection.execute(starting.returning(jobs)).first()
        free = job_steps.select().where(job_steps.c.job_id == job_id, self._free)
        step = connection.execute(free.order_by(job_steps.c.number).limit(1)).first()
        if job is None or step is None:
            return None
        lease, attempt = secrets.token_hex(8), step.attempts + 1
        connection.execute(
            job_steps.update()
            .where(job_steps.c.job_id == job_id, job_steps.c.number == step.number)
            .values(lease=lease, leased_until=self._lease_end, attempts=attempt)
            .values(pool=pool.name, process=os.getpid())
        )
        served = tenants.update().where(tenants.c.name == job.tenant)
        connection.execute(served.values(served_at=self._database.clock))
        this = (
            sa.select(_IS_WHOLE_STEP)
            .join_from(job_steps, jobs)
            .where(job_steps.c.lease == lease, jobs.c.id == job_id)
        )
        on_trial = bool(connection.scalar(this)) and self._is_crowded(connection, pool)
        facts = job_id, job.tenant, job.kind, job.request_id, job.parts
        share = parts_share(connection, job_id) if job.parts else 1.0
        return Claim(*facts, step.number, attempt, lease, on_trial, share)


def _room_conditions(
    pool: WorkerPool, running: Sequence[sa.Row[Any]]
) -> Iterator[sa.ColumnElement[bool]]:
    """SQL conditions for the jobs that this pool of worker processes has room to start, given the
    `running` steps. A job must meet any one of them. None is yielded if the pool is full.
    """
    here = [bool(step.whole) for step in running if step.pool == pool.name]
    if len(here) >= pool.processes or not pool.concurrency:
        return
    if here.count(False) < pool.concurrency:
        yield ~_WAITS_AS_WHOLE
    if here.count(True) < pool.concurrency:
        yield _WAITS_AS_WHOLE
    else:
        # A job gets one trial, and none while a job of the same tenant and kind is running: each
        # of a batch of long fits would only waste its trial.
        under_way = {(step.tenant, step.kind) for step in running if step.whole}
        unlike = sa.tuple_(jobs.c.tenant, jobs.c.kind).not_in(under_way)
        yield sa.and_(_WAITS_AS_WHOLE, jobs.c.started_at.is_(None), unlike)


def _job(id: str) -> sa.Update:
    return jobs.update().where(jobs.c.id == id)


def _leased(claim: Claim) -> list[sa.ColumnElement[bool]]:
    return [
        job_steps.c.job_id == claim.job_id,
        job_steps.c.number == claim.step,
        job_steps.c.lease == claim.lease,
    ]


def _step(claim: Claim) -> sa.Update:
    return job_steps.update().where(*_leased(claim))


def _drop_step(connection: sa.Connection, claim: Claim) -> None:
    connection.execute(job_steps.delete().where(*_leased(claim)))


def _update_progress(connection: sa.Connection, claim: Claim) -> None:
    """Recompute the job's progress from its steps.

    It never falls, even when a step restarts or the job asks for more parts.
    """
    under_way = sa.select(sa.func.coalesce(sa.func.sum(job_steps.c.progress), 0.0))
    done = under_way.where(job_steps.c.job_id == claim.job_id).scalar_subquery()
    after_parts = _PARTS_PROGRESS * claim.parts_share
    if claim.step != FINISHING_STEP:
        progress = after_parts * (jobs.c.parts_done + done) / claim.parts
    elif claim.parts:
        progress = after_parts + (claim.parts_share - after_parts) * done
    else:
        progress = done
    connection.execute(
        _job(claim.job_id).where(jobs.c.progress < progress).values(progress=progress)
    )
