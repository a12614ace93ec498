"""/v1/comparisons, and the same as a job."""

from fastapi import Response

from app.analyses.comparisons import service
from app.analyses.comparisons.schemas import Comparison, ComparisonRequest
from app.analyses.losses.service import for_inline, for_job
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

comparisons = resource_router("comparisons")
comparison_jobs = resource_router("simulations")


@comparisons.post("", response_model=Comparison, summary="Compare models on one portfolio")
def compare_models(body: ComparisonRequest, caller: Caller) -> Response:
    """Each model's loss result, and how far apart their measures lie."""
    request = for_inline(body, service.JOB_ROUTE)
    inputs = service.inputs_by_model(caller.store, caller.settings, request)
    key = ["comparisons", {name: each.key for name, each in inputs.items()}]
    return caller.answer(key, lambda: service.compare_inline(inputs))


@comparison_jobs.post("/comparisons", status_code=202, summary="Compare models as a job")
def start_comparison(body: ComparisonRequest, caller: Caller, submit: Submit) -> JobState:
    """Takes the body of /v1/comparisons, and gives the same result at /v1/jobs/{id}/result."""
    request = for_job(body)
    with caller.computing():
        service.check_for_job(service.inputs_by_model(caller.store, caller.settings, request))
    return submit(service.COMPARISON, request)
