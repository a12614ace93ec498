"""Every kind of job that the workers know."""

from app.jobs.kinds import JobKind

JOB_KINDS: list[JobKind] = []
