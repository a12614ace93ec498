"""A job as its owner sees it."""

from datetime import datetime

from pydantic import Field

from app.infra.jobs.status import JobStatus
from app.infra.web.errors import Problem
from app.infra.web.schema import Answer


class JobState(Answer):
    """A background job and how far it has got. Its result is at `/v1/jobs/{id}/result`."""

    id: str
    kind: str
    """What the job computes, such as `simulation` or `fit`."""
    status: JobStatus
    """A job is `queued`, then `running`, and ends in one of the other three states."""
    progress: float = Field(ge=0, le=1)
    """The estimated fraction of the work that is done. It never falls."""
    created_at: datetime
    started_at: datetime | None
    """When a worker first took the job up. Null until then."""
    finished_at: datetime | None
    """When the job succeeded, failed or was cancelled. Null until then."""
    error: Problem | None
    """Why the job failed. Null unless it did."""
