"""/v1/what-ifs, and the same as a job."""

from fastapi import Response

from app.analyses.runner.inline import answer_inline
from app.analyses.runner.job import submit_job
from app.analyses.what_ifs.schemas import WhatIf, WhatIfRequest
from app.analyses.what_ifs.service import WhatIfAnalysis
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

what_ifs = resource_router("what-ifs")
what_if_jobs = resource_router("simulations")


@what_ifs.post("", response_model=WhatIf, summary="See what adding or removing positions does")
def compute_what_if(body: WhatIfRequest, caller: Caller) -> Response:
    """Gives the loss before and after, on the same scenarios, and the change in each measure."""
    return answer_inline(WhatIfAnalysis, body, caller)


@what_if_jobs.post("/what-ifs", status_code=202, summary="Run a what-if as a job")
def start_what_if(body: WhatIfRequest, caller: Caller, submit: Submit) -> JobState:
    """Takes the body of /v1/what-ifs. Before and after are simulated on the same random numbers."""
    return submit_job(WhatIfAnalysis, body, caller, submit)
