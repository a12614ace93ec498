"""Submitting jobs from a route, and finding the caller's jobs."""

from collections.abc import Sequence
from typing import Annotated, Any

from anyio import to_thread
from fastapi import Depends, Header, Request, Response

from app.core.encoding import digest, json_bytes
from app.infra import logs
from app.infra.jobs.kinds import JobKind, PartedJob
from app.infra.jobs.records import Idempotency, JobRecords, NewJob
from app.infra.jobs.schemas import JobState
from app.infra.web.caller import Caller, CallerContext
from app.infra.web.errors import AlreadyAnswered


class Submitter:
    """Queues a job for the caller of a route, which gets one through a `Submit` parameter."""

    def __init__(
        self, caller: CallerContext, response: Response, idempotency: Idempotency | None
    ) -> None:
        self._caller = caller
        self._response = response
        self._idempotency = idempotency

    def __call__(
        self,
        kind: JobKind,
        request: Any,
        *,
        parts: int = 0,
        labels: Sequence[Any] = (),
        share: float = 1.0,
    ) -> JobState:
        """Queue a validated request as a job, set the headers of the 202, and return its body.

        `parts` is the number of parts that a `PartedJob` starts with; `labels` and `share` are as
        in `MoreParts`. Everything that `caller.store.get` has found during this request stays
        readable to the job, even if it is deleted.
        """
        caller = self._caller
        new = NewJob(
            kind=kind.name,
            request=json_bytes(request),
            parts=parts,
            part_labels=labels,
            parts_share=share,
            finish_may_wait=isinstance(kind, PartedJob) and kind.finish_may_wait,
            inputs=caller.store.fetched,
            request_id=logs.request_id.get(),
            idempotency=self._idempotency,
        )
        job = records_of(caller).accept(new, caller.settings.max_queued_jobs)
        caller.services.wake_workers(max(parts, 1))
        self._response.headers.update(_polling_headers(job))
        return JobState.model_validate(job)


def _polling_headers(job: dict[str, Any]) -> dict[str, str]:
    return {"Location": f"/v1/jobs/{job['id']}", "Retry-After": "1"}


def records_of(caller: CallerContext) -> JobRecords:
    """The jobs of the caller's tenant."""
    return JobRecords(caller.services.database, caller.tenant)


async def _submitter(
    caller: Caller,
    request: Request,
    response: Response,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            pattern=r"^[ -~]{1,255}$",
            description="Sending the same request with the same key again gives the same job.",
        ),
    ] = None,
) -> Submitter:
    if key is None:
        return Submitter(caller, response, None)
    sent = Idempotency(key, digest(request.url.path.encode(), await request.body()))
    # A repeat is not validated again: its inputs may have been deleted since.
    if job := await to_thread.run_sync(records_of(caller).earlier, sent):
        body = json_bytes(JobState.model_validate(job))
        raise AlreadyAnswered(Response(body, 202, _polling_headers(job), "application/json"))
    return Submitter(caller, response, sent)


Submit = Annotated[Submitter, Depends(_submitter)]
"""A route parameter that gives a `Submitter`. If the request repeats an `Idempotency-Key`, the
earlier job is returned and the route does not run.
"""
