"""The states of a job."""

from app.core.choices import Choice


class JobStatus(Choice):
    """A job is queued, then running, and ends in one of the other three states."""

    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"
