"""Following, cancelling and deleting jobs."""

from typing import Annotated, Any

from fastapi import Query, Response

from app.infra.jobs.records import REQUEST, RESULT
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import records_of
from app.infra.jobs.status import JobStatus
from app.infra.web.caller import Caller
from app.infra.web.collections import Page, Paging
from app.infra.web.routing import resource_router

router = resource_router("jobs")


@router.get("", response_model=Page[JobState], summary="List jobs")
def list_jobs(
    caller: Caller,
    paging: Paging,
    status: Annotated[JobStatus | None, Query(description="Only jobs in this state.")] = None,
    kind: Annotated[
        str | None,
        Query(pattern="^[a-z_]{1,40}$", description="Only jobs of this kind, such as `fit`."),
    ] = None,
) -> Any:
    """Your jobs, newest first, a page at a time."""
    records = records_of(caller)
    return paging.of(lambda after, limit: records.page(after, limit, status=status, kind=kind))


@router.get("/{id}", response_model=JobState, summary="Read a job's status and progress")
def read_job(id: str, caller: Caller, response: Response) -> Any:
    """Poll this until `finished_at` is set. A failed job's `error` is a problem document."""
    job = records_of(caller).get(id)
    if job["finished_at"] is None:
        response.headers["Retry-After"] = "1"
    return job


@router.get("/{id}/request", response_model=dict[str, Any], summary="Read a job's request")
def read_job_request(id: str, caller: Caller) -> Response:
    """The request as it was accepted, with its defaults and its seed filled in."""
    records = records_of(caller)
    records.get(id)
    return Response(records.file(id, REQUEST), media_type="application/json")


@router.get("/{id}/result", response_model=dict[str, Any], summary="Read a job's result")
def read_job_result(id: str, caller: Caller) -> Response:
    """The result of a job that has succeeded. For a job in any other state it is a 409."""
    records = records_of(caller)
    records.succeeded(id)
    return caller.cached([RESULT, id], lambda: records.file(id, RESULT))


@router.post("/{id}/cancel", response_model=JobState, summary="Cancel a job")
def cancel_job(id: str, caller: Caller) -> Any:
    """Stop a queued or running job. It is a 409 if the job has already succeeded or failed.
    Cancelling twice does no harm.
    """
    return records_of(caller).cancel(id)


@router.delete("/{id}", status_code=204, summary="Delete a job and its result")
def delete_job(id: str, caller: Caller) -> None:
    """An unfinished job is stopped. A model that a fit has stored is kept."""
    records_of(caller).delete(id)
    caller.cache.discard([RESULT, id])
