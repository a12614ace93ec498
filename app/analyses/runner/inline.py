"""An analysis that is answered while the caller waits."""

from typing import Any

from fastapi import Response

from app.analyses.calculation.inputs import InputResolver
from app.analyses.runner.analysis import Analysis, Losses, Request
from app.analyses.runner.run import AnalysisRun
from app.core.problems import Fault, InvalidInput
from app.infra.web.caller import CallerContext
from app.risk.measures.estimate import Method


def answer_inline(
    kind: type[Analysis[Request]], request: Request, caller: CallerContext
) -> Response:
    """The analysis's answer: from the cache, or else computed within the inline budget."""
    analysis = inline_analysis(kind, request, caller)
    return caller.answer(
        cache_key(analysis), lambda: analysis.combine(run_inline(analysis, caller))
    )


def inline_analysis(
    kind: type[Analysis[Request]], request: Request, caller: CallerContext
) -> Analysis[Request]:
    """Build an analysis to be answered while the caller waits, with its inputs looked up. The
    method is `auto` by default, and `monte_carlo` is refused since it runs only as a job.
    """
    if request.method == Method.MONTE_CARLO:
        detail = f"`monte_carlo` runs as a job: post to {kind.job_route}."
        raise InvalidInput(detail, faults=[Fault(detail, "/method", job_route=kind.job_route)])
    request = request.model_copy(update={"method": request.method or Method.AUTO})
    return kind(request, InputResolver(caller.store, caller.settings))


def run_inline(analysis: Analysis[Any], caller: CallerContext) -> Losses:
    """Compute all of an analysis's loss calculations while the caller waits, within the time limit
    `max_inline_seconds`.
    """
    return AnalysisRun(analysis, caller.store, caller.settings, inline=True).run_here()


def cache_key(analysis: Analysis[Any]) -> Any:
    """Everything that determines an analysis's answer, as JSON."""
    options = analysis.request.model_dump(exclude={"portfolio", "model", "models"})
    return [
        analysis.job_kind,
        options,
        [[name, each.key] for name, each in analysis.inputs.items()],
    ]
