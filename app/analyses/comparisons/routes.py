"""/v1/comparisons, and the same as a job."""

from fastapi import Response

from app.analyses.comparisons.schemas import Comparison, ComparisonRequest
from app.analyses.comparisons.service import ComparisonAnalysis
from app.analyses.runner.inline import answer_inline
from app.analyses.runner.job import submit_job
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

comparisons = resource_router("comparisons")
comparison_jobs = resource_router("simulations")


@comparisons.post("", response_model=Comparison, summary="Compare models on one portfolio")
def compare_models(body: ComparisonRequest, caller: Caller) -> Response:
    """Gives the portfolio's loss under each model, and how far apart the measures lie."""
    return answer_inline(ComparisonAnalysis, body, caller)


@comparison_jobs.post("/comparisons", status_code=202, summary="Compare models as a job")
def start_comparison(body: ComparisonRequest, caller: Caller, submit: Submit) -> JobState:
    """Takes the body of /v1/comparisons, and gives its result at /v1/jobs/{id}/result."""
    return submit_job(ComparisonAnalysis, body, caller, submit)
