"""/v1/stress-tests, and the same as a job."""

from fastapi import Response

from app.analyses.runner.inline import answer_inline
from app.analyses.runner.job import submit_job
from app.analyses.stress_tests.schemas import StressTestRequest, StressTestResult
from app.analyses.stress_tests.service import StressTestAnalysis
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

stress_tests = resource_router("stress-tests")
stress_test_jobs = resource_router("simulations")


@stress_tests.post(
    "", response_model=StressTestResult, summary="Compute losses under several scenarios"
)
def compute_stress_test(body: StressTestRequest, caller: Caller) -> Response:
    """Gives the portfolio's loss and the expected transition matrices under each scenario.

    The scenarios share one inline budget. Beyond it, use /v1/simulations/stress-tests.
    """
    return answer_inline(StressTestAnalysis, body, caller)


@stress_test_jobs.post("/stress-tests", status_code=202, summary="Run a stress test as a job")
def start_stress_test(body: StressTestRequest, caller: Caller, submit: Submit) -> JobState:
    """Takes the body of /v1/stress-tests, and gives its result at /v1/jobs/{id}/result."""
    return submit_job(StressTestAnalysis, body, caller, submit)
