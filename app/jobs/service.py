"""How routes submit jobs and read what they left."""

from typing import Annotated, Any

from fastapi import Depends, Header, Request, Response

from app import logs
from app.encoding import digest, json_bytes
from app.jobs.kinds import JobKind
from app.jobs.records import Idempotency, JobRecords, NewJob
from app.jobs.schemas import JobState
from app.web.caller import Caller, CallerContext


class Submitter:
    def __init__(
        self, caller: CallerContext, response: Response, idempotency: Idempotency | None
    ) -> None:
        self._caller = caller
        self._response = response
        self._idempotency = idempotency

    def __call__(self, kind: JobKind, request: Any, *, parts: int = 0) -> JobState:
        """Accept a validated request, and give the body and headers of the 202.

        Everything that `caller.store.get` has found during this request stays readable to the
        job, even if it is deleted.
        """
        caller = self._caller
        new = NewJob(
            kind=kind.name,
            request=json_bytes(request),
            parts=parts,
            inputs=caller.store.fetched,
            request_id=logs.request_id.get(),
            idempotency=self._idempotency,
        )
        job = records_of(caller).accept(new, caller.settings.max_queued_jobs)
        caller.services.wake_workers(max(parts, 1))
        self._response.headers.update({"Location": f"/v1/jobs/{job['id']}", "Retry-After": "1"})
        return JobState.model_validate(job)


def records_of(caller: CallerContext) -> JobRecords:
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
    fingerprint = digest(request.url.path.encode(), await request.body())
    return Submitter(caller, response, Idempotency(key, fingerprint))


Submit = Annotated[Submitter, Depends(_submitter)]
