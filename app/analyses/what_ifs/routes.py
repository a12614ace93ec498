"""/v1/what-ifs, and the same as a job."""

from fastapi import Response

from app.analyses.calculation.inputs import Inputs
from app.analyses.losses.service import check_work, for_inline, for_job
from app.analyses.what_ifs import service
from app.analyses.what_ifs.schemas import WhatIf, WhatIfRequest
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

what_ifs = resource_router("what-ifs")
what_if_jobs = resource_router("simulations")


@what_ifs.post("", response_model=WhatIf, summary="See what adding or removing positions does")
def compute_what_if(body: WhatIfRequest, caller: Caller) -> Response:
    """The results before and after, on the same scenarios, and the change in each measure."""
    inputs = Inputs.of(caller.store, caller.settings, for_inline(body, service.JOB_ROUTE))
    return caller.answer(["what-ifs", inputs.key], lambda: service.what_if_inline(inputs))


@what_if_jobs.post("/what-ifs", status_code=202, summary="Run a what-if as a job")
def start_what_if(body: WhatIfRequest, caller: Caller, submit: Submit) -> JobState:
    """Takes the body of /v1/what-ifs. Both holdings are simulated on common random numbers."""
    request = for_job(body)
    with caller.computing():
        check_work(service.study_of(Inputs.of(caller.store, caller.settings, request)))
    return submit(service.WHAT_IF, request)
