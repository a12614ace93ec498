"""How many jobs wait and how long they took, over all tenants."""

import math
from bisect import bisect_left

import sqlalchemy as sa

from app.infra.jobs.status import JobStatus
from app.infra.storage.database import Database, dialect_insert
from app.infra.storage.tables import job_tallies, jobs

TIME_BOUNDS = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, math.inf)
"""The upper edges, in seconds, of the buckets of the histogram of jobs' running times."""


def tally(connection: sa.Connection, kind: str, status: str, seconds: float) -> None:
    """Add an ended job to the histogram of running times, which outlasts the job's own row."""
    key = {"kind": kind, "status": status, "bucket": bisect_left(TIME_BOUNDS, seconds)}
    added = {"jobs": job_tallies.c.jobs + 1, "seconds": job_tallies.c.seconds + seconds}
    first = dialect_insert(connection, job_tallies).values(**key, jobs=1, seconds=seconds)
    connection.execute(first.on_conflict_do_update(index_elements=list(key), set_=added))


def job_times(database: Database) -> dict[tuple[str, str], tuple[list[int], float]]:
    """By job kind and status: the count in each bucket of `TIME_BOUNDS`, and the total seconds."""
    times: dict[tuple[str, str], tuple[list[int], float]] = {}
    with database.reading() as connection:
        for row in connection.execute(job_tallies.select()):
            counts, seconds = times.get((row.kind, row.status), ([0] * len(TIME_BOUNDS), 0.0))
            counts[row.bucket] = row.jobs
            times[row.kind, row.status] = counts, seconds + row.seconds
    return times


def unfinished_jobs(database: Database) -> dict[str, int]:
    """The numbers of queued and of running jobs, by status."""
    counts: dict[str, int] = {JobStatus.QUEUED: 0, JobStatus.RUNNING: 0}
    query = sa.select(jobs.c.status, sa.func.count()).where(jobs.c.status.in_(counts))
    with database.reading() as connection:
        for status, count in connection.execute(query.group_by(jobs.c.status)):
            counts[status] = count
    return counts
