"""A job as its owner sees it."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from app.infra.web.errors import Problem
from app.infra.web.schema import Answer

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class JobState(Answer):
    id: str
    kind: str
    status: JobStatus
    progress: float = Field(ge=0, le=1)
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    error: Problem | None
    """Why the job failed."""
