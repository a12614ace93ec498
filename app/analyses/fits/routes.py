"""The routes of /v1/fits: starting a fit, and reading its result."""

from typing import Annotated

from fastapi import Body, Response

from app.analyses.fits.examples import EXAMPLES
from app.analyses.fits.kinds import FitIn
from app.analyses.fits.schemas import FitResult
from app.analyses.fits.service import FIT
from app.core.refusals import NotFound
from app.infra.jobs.routes import read_job_result
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit, records_of
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

router = resource_router("fits")


@router.post("", status_code=202, summary="Fit a model to a history, as a job")
def start_fit(
    body: Annotated[FitIn, Body(openapi_examples=EXAMPLES)], caller: Caller, submit: Submit
) -> JobState:
    """Start a job that estimates a model from a stored rating history, and stores that model.

    The request is checked against the history before the job is queued.
    """
    with caller.computing():
        body.prepare(caller.store)
    return submit(FIT, body)


@router.get("/{id}", response_model=FitResult, summary="Read a fit's result")
def read_fit(id: str, caller: Caller) -> Response:
    """Read a finished fit by its job's id: the fitted model, its diagnostics and its warnings.

    The answer is that of /v1/jobs/{id}/result, and a 409 until the job has succeeded.
    """
    if records_of(caller).get(id)["kind"] != FIT.name:
        raise NotFound(f"The job {id!r} is not a fit.")
    return read_job_result(id, caller)
