"""An analysis as a job, whose simulations are cut into parts that all workers share.

Each part is labelled with its loss calculation and its blocks of paths, so a worker prepares only
the calculation that it has a part of. The finishing step asks for any parts that are still needed,
and combines the results once there are none. A job that simulates nothing is only that step.
"""

import secrets
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from app.analyses.calculation.inputs import InputResolver
from app.analyses.runner.analysis import Analysis, Request
from app.analyses.runner.parts import PartList, SimulatedParts
from app.analyses.runner.run import AnalysisRun
from app.core.problems import InvalidInput
from app.core.progress import Progress, portion
from app.infra.jobs.kinds import Job, MoreParts, Outcome, PartedJob
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submitter
from app.infra.web.caller import CallerContext
from app.risk.analytics.loss_calculation import LossCalculation, LossFigures
from app.risk.measures.estimate import Method


def job_kind(kind: type[Analysis[Any]]) -> PartedJob:
    """The job definition that workers run for this type of analysis: its name, a function that
    simulates one batch of paths, and a function that combines the batches.
    """
    return PartedJob(
        kind.job_kind, partial(_compute_part, kind), partial(_finish, kind), kind.finish_may_wait
    )


def with_job_defaults(request: Request) -> Request:
    """The request with `monte_carlo` as its method by default, and a seed drawn if it has none."""
    # Below 2^53, the seed survives a JavaScript client.
    seed = secrets.randbits(53) if request.seed is None else request.seed
    return request.model_copy(update={"method": request.method or Method.MONTE_CARLO, "seed": seed})


def submit_job(
    kind: type[Analysis[Request]], request: Request, caller: CallerContext, submit: Submitter
) -> JobState:
    """Check the request and queue the analysis as a job. Bad input that can be found without
    computing the losses is refused here, before a job exists.
    """
    request = with_job_defaults(request)
    with caller.computing():
        analysis = kind(request, InputResolver(caller.store, caller.settings))
        run = AnalysisRun(analysis, caller.store, caller.settings)
        first = _first_parts(run, caller.settings.max_inline_seconds)
    return submit(
        job_kind(kind), request, parts=first.count, labels=first.labels, share=first.share
    )


def _first_parts(run: AnalysisRun, seconds: float) -> MoreParts:
    """Check each loss calculation, and list the parts that its simulation starts with.

    None are listed if planning them is estimated to take over `seconds`. A worker then does it.
    """
    parts, planning = PartList(), []

    def plan(name: str, calculation: LossCalculation, progress: Progress) -> None:
        calculation.law.check_for_job()
        planning.append(calculation.law.planning_seconds)
        if sum(planning) <= seconds and (planned := calculation.law.first_round):
            parts.add(name, planned, 0)

    run.each(plan)
    return parts.request() if sum(planning) <= seconds else MoreParts(0)


class _JobRun(AnalysisRun):
    """Runs the loss calculations of a job. If the job has parts, the worker process caches each
    prepared calculation for its next step.
    """

    def __init__(self, kind: type[Analysis[Any]], job: Job) -> None:
        super().__init__(_analysis_of(kind, job), job.store, job.settings)
        self._job = job

    def prepared(self, name: str) -> LossCalculation:
        prepare = partial(super().prepared, name)
        return _cached(self._job, name, prepare) if self._job.part_labels else prepare()


def _analysis_of(kind: type[Analysis[Any]], job: Job) -> Analysis[Any]:
    request = kind.request_type.model_validate(job.request)
    return kind(request, InputResolver(job.store, job.settings))


def _cached(job: Job, name: str, prepare: Callable[[], LossCalculation]) -> LossCalculation:
    return job.store.remember((LossCalculation, job.id, name), prepare)


def _compute_part(kind: type[Analysis[Any]], job: Job, number: int, progress: Progress) -> bytes:
    """Simulate one part. If the worker has its calculation cached, the request is not even read."""
    if number not in job.part_labels:
        return b""  # An earlier release cut the job. The finishing step cuts it anew.
    name, first, stop, _ = job.part_labels[number]

    def run() -> AnalysisRun:
        return AnalysisRun(_analysis_of(kind, job), job.store, job.settings)

    try:
        calculation = _cached(job, name, lambda: run().prepared(name))
        return calculation.law.simulate(range(first, stop), progress).astype("<f8").tobytes()
    except InvalidInput as error:
        run().refuse(name, error)


def _finish(
    kind: type[Analysis[Any]], job: Job, parts: Sequence[bytes], progress: Progress
) -> Outcome | MoreParts:
    """A job's last step: make the analysis's answer from its simulated `parts`, or ask for more
    if a loss calculation needs them, as to reach its target precision.
    """
    run, simulated = _JobRun(kind, job), SimulatedParts(job, parts)
    request, missing = run.analysis.request, simulated.missing
    may_extend = bool(request.target_precision) and len(run.names) > 1
    # Contributions are costly, so none are computed until every simulation is long enough.
    defers = may_extend and bool(request.contributions)

    def check(name: str, calculation: LossCalculation, own: Progress) -> list[LossFigures]:
        if not calculation.law.first_round:
            return [] if missing.labels else calculation.run(own)
        estimates = simulated.check(name, calculation, portion(own, 0, 0))
        if estimates and not (missing.labels or defers):
            return calculation.figures(estimates, own)
        return []

    def conclude(name: str, calculation: LossCalculation, own: Progress) -> list[LossFigures]:
        return calculation.figures(simulated.estimates(name, calculation, portion(own, 0, 0)), own)

    checking = 0.5 if may_extend and job.part_labels else 1.0
    unchecked = simulated.unchecked(run.names)
    found = run.each(check, portion(progress, 0, checking), unchecked)
    if missing.labels:
        return missing.request()
    rest = [name for name in run.names if not found.get(name)]
    losses = run.formatted(found | run.each(conclude, portion(progress, checking, 1), rest))
    return Outcome(run.analysis.combine(losses), run.analysis.attachments(losses))
