"""One tenant's jobs as the API sees them, and the changes of state shared with the workers.

Every transaction locks a job's row before its steps, so that none can deadlock.
"""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from app.core.encoding import json_bytes
from app.core.problems import InvalidInput, listing
from app.core.refusals import Busy, Conflict, NotFound
from app.infra.jobs.statistics import tally
from app.infra.jobs.status import JobStatus
from app.infra.storage.database import Database, dialect_insert
from app.infra.storage.store import purge_deleted
from app.infra.storage.tables import (
    job_files,
    job_inputs,
    job_steps,
    jobs,
    new_id,
    resources,
    tenants,
)

FINISHING_STEP = -1
"""The step number of a job's last step, which makes the result. The steps that run in parallel
before it (the parts) are numbered from 0.
"""
UNFINISHED = jobs.c.status.in_([JobStatus.QUEUED, JobStatus.RUNNING])

REQUEST, RESULT, PART, ATTACHMENT = "request", "result", "part/", "attachment/"
"""The names, or name prefixes, of a job's files in the table `job_files`."""
FINISH_MAY_WAIT = PART + "finish-may-wait"
"""An empty file that marks a job whose finishing step is scheduled like a job without parts."""
_PARTS_SHARE = PART + "share"
PART_LABELS = PART + "labels/"
"""The name prefix of the job files that say what each part of a job computes. The rest of the name
is the number of the first part that the file describes.

It starts with `PART`, so that these files are deleted with the parts when the job ends.
"""


@dataclass(frozen=True)
class Idempotency:
    """A request's `Idempotency-Key` header, and a hash that tells a retry from another request."""

    key: str
    fingerprint: str
    """A hash of the path and body as they were sent, before any seed was drawn."""


@dataclass(frozen=True)
class NewJob:
    """A validated request that is ready to be queued as a job."""

    kind: str
    request: bytes
    parts: int = 0
    """The number of parts (pieces of work that run in parallel) to queue at first. With 0, the step
    that makes the result is queued at once.
    """
    inputs: Collection[str] = ()
    """The ids of the stored resources that it reads, which are kept until it ends."""
    request_id: str = ""
    idempotency: Idempotency | None = None
    part_labels: Sequence[Any] = ()
    parts_share: float = 1.0
    """As `MoreParts.share`, for the parts that it starts with."""
    finish_may_wait: bool = False
    """As `PartedJob.finish_may_wait`."""


class JobRecords:
    """Accepts, reads, cancels and deletes one tenant's jobs. A job is its row, as a dict."""

    def __init__(self, database: Database, tenant: str) -> None:
        self._database = database
        self._tenant = tenant
        self._own = jobs.c.tenant == tenant

    def accept(self, new: NewJob, quota: int) -> dict[str, Any]:
        """Queue a job and return it, or return the earlier job with the same idempotency key.

        Raises `Busy` if the tenant already has `quota` unfinished jobs.
        """
        with self._database.writing() as connection:
            self._database.advisory_lock(connection, f"accept {self._tenant}")
            if new.idempotency and (earlier := self._earlier(connection, new.idempotency)):
                return earlier
            unfinished = sa.select(sa.func.count()).where(self._own, UNFINISHED)
            if connection.execute(unfinished).scalar_one() >= quota:
                raise Busy(f"You have {quota} unfinished jobs, the limit. Wait, or cancel some.")
            id = self._insert(connection, new)
            _keep_inputs(connection, id, new.inputs)
            add_steps(connection, id, range(new.parts) or [FINISHING_STEP])
            describe_parts(connection, id, 0, new.part_labels, new.parts_share)
            if new.finish_may_wait:
                add_file(connection, id, FINISH_MAY_WAIT, b"")
            add_file(connection, id, REQUEST, new.request)
            return self._get(connection, id)

    def earlier(self, idempotency: Idempotency) -> dict[str, Any] | None:
        """The job accepted under this idempotency key, if any. A 422 if its request differed."""
        with self._database.reading() as connection:
            return self._earlier(connection, idempotency)

    def get(self, id: str) -> dict[str, Any]:
        with self._database.reading() as connection:
            return self._get(connection, id)

    def succeeded(self, id: str) -> dict[str, Any]:
        """The job with this id. Raises `Conflict` (a 409) unless it has succeeded."""
        job = self.get(id)
        if job["status"] != JobStatus.SUCCEEDED:
            reason = f" {job['error']['detail']}" if job["error"] else ""
            raise Conflict(f"The job has no result: its status is {job['status']!r}.{reason}")
        return job

    def page(self, after: str | None, limit: int, **equal: str | None) -> list[dict[str, Any]]:
        """Up to `limit` jobs older than the id `after`, newest first, filtered by column values."""
        conditions = [jobs.c[name] == value for name, value in equal.items() if value]
        if after:
            conditions.append(jobs.c.id < after)
        query = jobs.select().where(self._own, *conditions).order_by(jobs.c.id.desc()).limit(limit)
        with self._database.reading() as connection:
            return [_parsed(row) for row in connection.execute(query)]

    def file(self, id: str, name: str) -> bytes:
        """One of a job's stored files by name: its request, a part, its result or an attachment."""
        query = sa.select(job_files.c.data).join(jobs)
        query = query.where(self._own, jobs.c.id == id, job_files.c.name == name)
        with self._database.reading() as connection:
            data = connection.scalar(query) if (id + name).isprintable() else None
        if data is None:
            raise NotFound(f"The job {listing([id])} has no {listing([name])}.")
        return data

    def part_labels(self, id: str) -> dict[int, Any]:
        """What each of the job's labelled parts is to compute, by the part's number."""
        query = sa.select(job_files.c.name, job_files.c.data).join(jobs)
        query = query.where(self._own, jobs.c.id == id, job_files.c.name.startswith(PART_LABELS))
        with self._database.reading() as connection:
            files = connection.execute(query).all()
        return {
            number: label
            for name, data in files
            for number, label in enumerate(json.loads(data), int(name.removeprefix(PART_LABELS)))
        }

    def attachment(self, id: str, name: str) -> bytes:
        """A file that a job attached to its result.

        An unknown job or name is a 404, and a job that has not succeeded is a 409.
        """
        self.succeeded(id)
        return self.file(id, ATTACHMENT + name)

    def cancel(self, id: str) -> dict[str, Any]:
        """Cancel a job and return it. Raises `Conflict` if it has already succeeded or failed."""
        with self._database.writing() as connection:
            self._get(connection, id)
            close(connection, id, JobStatus.CANCELLED)
            job = self._get(connection, id)
        if job["status"] != JobStatus.CANCELLED:
            raise Conflict(f"The job has already {job['status']}.")
        return job

    def delete(self, id: str) -> None:
        with self._database.writing() as connection:
            self._get(connection, id)
            connection.execute(jobs.delete().where(jobs.c.id == id))
            purge_deleted(connection)

    def _get(self, connection: sa.Connection, id: str) -> dict[str, Any]:
        query = jobs.select().where(self._own, jobs.c.id == id)
        row = connection.execute(query).first() if id.isprintable() else None
        if row is None:
            raise NotFound(f"There is no job {listing([id])}.")
        return _parsed(row)

    def _earlier(self, connection: sa.Connection, sent: Idempotency) -> dict[str, Any] | None:
        query = jobs.select().where(self._own, jobs.c.idempotency_key == sent.key)
        row = connection.execute(query).first()
        if row and row.fingerprint != sent.fingerprint:
            raise InvalidInput(
                "This Idempotency-Key was used for a different request.", pointer="/Idempotency-Key"
            )
        return _parsed(row) if row else None

    def _insert(self, connection: sa.Connection, new: NewJob) -> str:
        tenant = dialect_insert(connection, tenants).values(name=self._tenant, served_at=0)
        connection.execute(tenant.on_conflict_do_nothing())
        id = new_id()
        connection.execute(
            jobs.insert().values(
                id=id,
                tenant=self._tenant,
                kind=new.kind,
                status=JobStatus.QUEUED,
                progress=0,
                parts=new.parts,
                parts_done=0,
                request_id=new.request_id,
                idempotency_key=new.idempotency and new.idempotency.key,
                fingerprint=new.idempotency and new.idempotency.fingerprint,
                created_at=datetime.now(UTC),
            )
        )
        return id


def add_steps(connection: sa.Connection, id: str, numbers: Iterable[int]) -> None:
    """Queue the steps with these numbers for the job `id`."""
    fresh = {"job_id": id, "attempts": 0, "progress": 0, "leased_until": 0}
    connection.execute(job_steps.insert(), [fresh | {"number": number} for number in numbers])


def add_file(connection: sa.Connection, id: str, name: str, data: bytes) -> None:
    connection.execute(job_files.insert(), {"job_id": id, "name": name, "data": data})


def describe_parts(
    connection: sa.Connection, id: str, first: int, labels: Sequence[Any], share: float
) -> None:
    """Store the labels of a job's new parts, numbered from `first`, and their `MoreParts.share`."""
    if labels:
        add_file(connection, id, f"{PART_LABELS}{first}", json_bytes(labels))
    connection.execute(job_files.delete().where(*_share_file(id)))
    if share < 1:
        add_file(connection, id, _PARTS_SHARE, json_bytes(share))


def parts_share(connection: sa.Connection, id: str) -> float:
    """The fraction of a job's parallel work that is done once all its present parts are."""
    return float(connection.scalar(sa.select(job_files.c.data).where(*_share_file(id))) or 1)


def _share_file(id: str) -> tuple[sa.ColumnElement[bool], ...]:
    return job_files.c.job_id == id, job_files.c.name == _PARTS_SHARE


def close(connection: sa.Connection, id: str, status: JobStatus, **columns: Any) -> None:
    """Give an unfinished job its final status, and set any other `columns` of its row.

    Its steps and parts are deleted, and its inputs released. A job that has ended is left alone.
    """
    ending = jobs.update().where(jobs.c.id == id, UNFINISHED)
    ending = ending.values(status=status, finished_at=datetime.now(UTC), **columns)
    if job := connection.execute(ending.returning(jobs)).first():
        worked = job.finished_at - (job.started_at or job.finished_at)
        tally(connection, job.kind, status, max(worked.total_seconds(), 0))
        connection.execute(job_steps.delete().where(job_steps.c.job_id == id))
        connection.execute(job_inputs.delete().where(job_inputs.c.job_id == id))
        parts = job_files.c.name.startswith(PART)
        connection.execute(job_files.delete().where(job_files.c.job_id == id, parts))
        purge_deleted(connection)


def _keep_inputs(connection: sa.Connection, id: str, inputs: Collection[str]) -> None:
    if not inputs:
        return
    present = sa.select(resources.c.id).where(resources.c.id.in_(inputs), ~resources.c.deleted)
    if missing := set(inputs) - set(connection.scalars(present.with_for_update(read=True))):
        raise InvalidInput(f"The input {listing(missing)} has just been deleted.")
    connection.execute(job_inputs.insert(), [{"job_id": id, "resource_id": i} for i in inputs])


def _parsed(row: sa.Row[Any]) -> dict[str, Any]:
    return {**row._mapping, "error": json.loads(row.error) if row.error else None}
