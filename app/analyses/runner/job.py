"""An analysis as a job, whose simulations are cut into parts that all workers share.

Each part is labelled with its calculation and its number there, so a worker prepares only the
calculation that it has a part of. The finishing step asks for any parts that are still needed, and
combines the results once there are none. A job that simulates nothing is only that step.
"""

import secrets
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from app.analyses.calculation.inputs import InputResolver
from app.analyses.runner.analysis import Analysis, Request
from app.analyses.runner.run import AnalysisRun
from app.core.progress import Progress, portion
from app.infra.jobs.kinds import Job, MoreParts, Outcome, PartedJob
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submitter
from app.infra.web.caller import CallerContext
from app.risk.analytics.loss_calculation import LossCalculation, LossFigures
from app.risk.measures.estimate import Method

PartLabel = tuple[str, int]
"""Identifies one batch of a job's simulated paths: the name of the loss calculation that it belongs
to, and the batch's number within that calculation.
"""


def job_kind(kind: type[Analysis[Any]]) -> PartedJob:
    """The job definition that workers run for this type of analysis: its name, a function that
    simulates one batch of paths, and a function that combines the batches.
    """
    return PartedJob(kind.job_kind, partial(_compute_part, kind), partial(_finish, kind))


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
        labels = _first_parts(run, caller.settings.max_inline_seconds)
    stored = _labels_to_store(run, labels)
    return submit(job_kind(kind), request, parts=len(labels), labels=stored)


def _first_parts(run: AnalysisRun, seconds: float) -> list[PartLabel]:
    """Check each loss calculation, and list the batches of paths to simulate as the job's parts.

    The list is empty if planning them is estimated to take over `seconds`. A worker then plans
    them.
    """
    planning: list[float] = []

    def count(_: str, calculation: LossCalculation, progress: Progress) -> int:
        calculation.law.check_for_job()
        planning.append(calculation.law.planning_seconds)
        return calculation.law.parts if sum(planning) <= seconds else 0

    counts = run.each(count)
    if sum(planning) > seconds:
        return []
    return [(name, index) for name, parts in counts.items() for index in range(parts)]


def _labels_to_store(run: AnalysisRun, labels: list[PartLabel]) -> list[PartLabel]:
    """The labels to store with a job, which say which loss calculation each batch of paths belongs
    to. Empty if there is only one calculation, since the batch's number is then enough.
    """
    return labels if len(run.names) > 1 else []


class _JobRun(AnalysisRun):
    """Runs the loss calculations of a job. If the job simulates in batches (`has_parts`), each
    prepared calculation is cached in the worker process for the next batch.
    """

    def __init__(self, kind: type[Analysis[Any]], job: Job, *, has_parts: bool) -> None:
        request = kind.request_type.model_validate(job.request)
        analysis = kind(request, InputResolver(job.store, job.settings))
        super().__init__(analysis, job.store, job.settings)
        self._job, self._has_parts = job, has_parts

    def label(self, number: int) -> PartLabel:
        """For the job's part `number`: the name of the loss calculation to simulate, and the number
        of the batch of paths within that calculation.
        """
        name, index = self._job.part_labels.get(number, (self.names[0], number))
        return name, index

    def _prepared(self, name: str) -> LossCalculation:
        prepare = partial(super()._prepared, name)
        if not self._has_parts:
            return prepare()
        return self._job.store.remember((LossCalculation, self._job.id, name), prepare)


def _compute_part(kind: type[Analysis[Any]], job: Job, number: int, progress: Progress) -> bytes:
    run = _JobRun(kind, job, has_parts=True)
    name, index = run.label(number)
    with run.only(name) as calculation:
        return calculation.law.compute_part(index, progress).astype("<f8").tobytes()


def _finish(
    kind: type[Analysis[Any]], job: Job, parts: Sequence[bytes], progress: Progress
) -> Outcome | MoreParts:
    """A job's last step: make the analysis's answer from the simulated batches of paths (`parts`),
    or ask for more batches if a loss calculation needs them, as to reach its target precision.
    """
    run = _JobRun(kind, job, has_parts=len(parts) > 0)
    numbers: dict[str, list[int]] = {name: [] for name in run.names}
    for number in range(len(parts)):
        numbers[run.label(number)[0]].append(number)
    missing: list[PartLabel] = []

    def figures(name: str, calculation: LossCalculation, own: Progress) -> list[LossFigures]:
        law, done = calculation.law, len(numbers[name])
        if not law.parts:
            return [] if missing else calculation.run(own)
        needed = law.parts
        if done >= needed:
            drawn = [np.frombuffer(parts[number], "<f8") for number in numbers[name]]
            estimates = calculation.estimates(drawn, portion(own, 0, 0))
            needed = law.parts_needed(estimates, done)
        missing.extend((name, index) for index in range(done, needed))
        return [] if missing else calculation.figures(estimates, own)

    found = run.each(figures, progress)
    if missing:
        return MoreParts(len(missing), _labels_to_store(run, missing))
    analysis, losses = run.analysis, run.formatted(found)
    return Outcome(analysis.combine(losses), analysis.attachments(losses))
