"""/v1/fits"""

from typing import Annotated, Any

from fastapi import Body, Response

from app.fits.job import FIT
from app.fits.kinds import FitIn
from app.fits.results import FitResult
from app.jobs.routes import read_job_result
from app.jobs.schemas import JobState
from app.jobs.service import Submit, records_of
from app.refusals import NotFound
from app.web.caller import Caller
from app.web.routing import resource_router

router = resource_router("fits")

_HISTORY = "the id from POST /v1/histories"
_EXAMPLES: dict[str, Any] = {
    "coupled": {"value": {"kind": "coupled", "history": _HISTORY, "synchronous": False}},
    "factor": {"value": {"kind": "factor", "history": _HISTORY, "method": "belkin"}},
    "macro_probit": {
        "value": {
            "kind": "macro_probit",
            "history": _HISTORY,
            "macro": "the id from POST /v1/macro-series",
            "covariates": [
                "Nominal GDP growth",
                {"name": "BBB corporate yield", "minus": "10-year Treasury yield"},
            ],
        }
    },
    "multivariate_chain": {
        "value": {"kind": "multivariate_chain", "history": _HISTORY, "variant": "auto"}
    },
}


@router.post("", status_code=202, summary="Fit a model to a history, as a job")
def start_fit(
    body: Annotated[FitIn, Body(openapi_examples=_EXAMPLES)], caller: Caller, submit: Submit
) -> JobState:
    """The request is checked against the history first. The job stores the fitted model."""
    with caller.computing():
        body.prepare(caller.store)
    return submit(FIT, body)


@router.get("/{id}", response_model=FitResult, summary="Read a fit's result")
def read_fit(id: str, caller: Caller) -> Response:
    """The same as /v1/jobs/{id}/result, for the id of a fit's job. A 409 until it has succeeded."""
    if records_of(caller).get(id)["kind"] != FIT.name:
        raise NotFound(f"The job {id!r} is not a fit.")
    return read_job_result(id, caller)
