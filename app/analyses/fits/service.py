"""Running a fit as a job. The fitted model is stored in the transaction that finishes the job."""

import json

from pydantic import TypeAdapter

from app.analyses.fits.default_diagnostics import default_diagnostics
from app.analyses.fits.kinds import FitIn
from app.analyses.fits.kinds.base import FitRequest
from app.analyses.fits.schemas import Diagnostics, FitResult
from app.core.encoding import json_bytes
from app.core.progress import Progress, portion
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning, ranked
from app.infra.jobs.kinds import Job, Outcome, WholeJob
from app.resources.models.service import MODELS, draft_of

_REQUEST: TypeAdapter[FitRequest] = TypeAdapter(FitIn)

_NOT_CONVERGED = ResultWarning(
    WarningCode.NOT_CONVERGED,
    "The fit did not converge. Its parameters are the best that it found, and may be far from"
    " the optimum.",
)


def _run(job: Job, progress: Progress) -> Outcome:
    request = _REQUEST.validate_python(job.request)
    fitted = request.prepare(job.store)(portion(progress, 0, 0.9))
    figures = default_diagnostics(job.store, request, fitted, portion(progress, 0.9, 1))
    warnings = [
        *([] if fitted.converged else [_NOT_CONVERGED]),
        *fitted.warnings,
        *fitted.model.warnings,
        *request.input_warnings(job.store),
    ]
    periods = fitted.cycle.periods
    model = fitted.model.model_copy(
        update={
            "name": request.name,
            "description": f"Fitted to {len(periods)} periods, from {periods[0]} to {periods[-1]}.",
            "warnings": ranked(warnings),
        }
    )
    draft = draft_of(model)
    result = FitResult(
        model_id=draft.id,
        model=model.model_dump(mode="json", exclude_none=True),
        converged=fitted.converged,
        log_likelihood=fitted.log_likelihood,
        bic=fitted.bic,
        diagnostics=Diagnostics(
            cycle=fitted.cycle, **json.loads(json_bytes(figures | fitted.diagnostics))
        ),
        warnings=draft.document["warnings"],
    )
    return Outcome(result, creates=[(MODELS, draft)])


FIT = WholeJob("fit", _run)
