"""/v1/stress-tests"""

from fastapi import Response

from app.analyses.losses.service import for_inline, for_job
from app.analyses.stress_tests.schemas import StressTestRequest, StressTestResult
from app.analyses.stress_tests.service import JOB_ROUTE, STRESS_TEST, StressTest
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
    """The scenarios share one inline budget. Beyond it, use /v1/simulations/stress-tests."""
    test = StressTest.of(caller.store, caller.settings, for_inline(body, JOB_ROUTE))
    return caller.answer(["stress-tests", test.key], test.inline)


@stress_test_jobs.post("/stress-tests", status_code=202, summary="Run a stress test as a job")
def start_stress_test(body: StressTestRequest, caller: Caller, submit: Submit) -> JobState:
    """Takes the body of /v1/stress-tests, and gives the same result at /v1/jobs/{id}/result."""
    request = for_job(body)
    with caller.computing():
        StressTest.of(caller.store, caller.settings, request).check_for_job()
    return submit(STRESS_TEST, request)
