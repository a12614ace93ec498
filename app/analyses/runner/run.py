"""Runs an analysis's loss calculations, splits the allowed computing time among them, and reports
their input errors together.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn, TypeVar

from app.analyses.calculation.formatting import loss_result
from app.analyses.calculation.service import prepare
from app.analyses.runner.analysis import Analysis, Losses, LossReport
from app.core.problems import InvalidInput, OverBudget
from app.core.progress import Progress, portion, unobserved
from app.infra.settings import Settings
from app.infra.storage.store import Store
from app.risk.analytics.loss_calculation import LossCalculation, LossFigures
from app.risk.models.loss_law import Budget

T = TypeVar("T")

_RUN_AS_JOB = " Run it as a job: post the same to {route}."
# Advice for an OverBudget error, by the field that it names: (inline, in a job).
_ADVICE = {
    "method": (_RUN_AS_JOB, " Use `monte_carlo` or `auto`."),
    "paths": (" A job at {route} has the larger budget.", ""),
    "horizon": (
        " Shorten the horizon, or post fewer scenarios, or post to {route}.",
        " Shorten the horizon, or post fewer scenarios.",
    ),
}


class AnalysisRun:
    """Runs the loss calculations of one request, preparing one at a time to bound the memory."""

    def __init__(
        self, analysis: Analysis[Any], store: Store, settings: Settings, *, inline: bool = False
    ) -> None:
        self.analysis, self.names = analysis, list(analysis.inputs)
        self._store, self._settings, self._inline = store, settings, inline

    def each(
        self,
        work: Callable[[str, LossCalculation, Progress], T],
        progress: Progress = unobserved,
        names: Sequence[str] | None = None,
    ) -> dict[str, T]:
        """Call `work(name, calculation, progress)` for each loss calculation, or for those in
        `names`, and return the results by name.

        After one raises `InvalidInput`, the rest are only validated. The analysis's `refuse` then
        raises one error from all that were found.
        """
        results: dict[str, T] = {}
        errors: dict[str, InvalidInput] = {}
        names = self.names if names is None else names
        for index, name in enumerate(names):
            own = portion(progress, index / len(names), (index + 1) / len(names))
            try:
                if errors:
                    self._prepared_within(name, self._settings.max_job_seconds).law.check_for_job()
                else:
                    results[name] = work(name, self.prepared(name), own)
            except InvalidInput as error:
                errors[name] = self._with_advice(error)
        if errors:
            self.analysis.refuse(errors)
        return results

    def refuse(self, name: str, error: InvalidInput) -> NoReturn:
        """Raise one calculation's error, worded as it would be if all the calculations had run."""
        self.analysis.refuse({name: self._with_advice(error)})

    def run_here(self) -> Losses:
        """Compute all the calculations in this process, one after another."""
        return self.formatted(self.each(lambda _, calculation, own: calculation.run(own)))

    def formatted(self, figures: Mapping[str, list[LossFigures]]) -> Losses:
        """Pair each loss calculation's raw figures with the `LossResult` that the API returns for
        them.
        """
        return {
            name: [LossReport(loss_result(inputs, each), each) for each in figures[name]]
            for name, inputs in self.analysis.inputs.items()
        }

    def prepared(self, name: str) -> LossCalculation:
        """Build the loss calculation `name`, with its share of the inline or the job's budget."""
        settings = self._settings
        seconds = settings.max_inline_seconds if self._inline else settings.max_job_seconds
        return self._prepared_within(name, seconds)

    def _prepared_within(self, name: str, seconds: float) -> LossCalculation:
        """Build the loss calculation `name`. The request's limits on time (`seconds`) and on work
        are divided equally among its calculations.
        """
        settings, share = self._settings, 1 / len(self.names)
        budget = Budget(
            seconds=seconds * share,
            paths=settings.max_paths,
            work=settings.max_work * share,
            pilot_seconds=settings.max_inline_seconds,
        )
        return prepare(self._store, self.analysis.inputs[name], budget)

    def _with_advice(self, error: InvalidInput) -> InvalidInput:
        """Add advice to an error that says a calculation would take too long, such as to post the
        request as a background job. Any other error is returned unchanged.
        """
        if not isinstance(error, OverBudget):
            return error
        route = self.analysis.job_route if self._inline else None
        inline, in_job = _ADVICE.get(error.field, (_RUN_AS_JOB, ""))
        detail = error.detail + (inline.format(route=route) if route else in_job)
        return InvalidInput(
            detail, faults=[replace(error.faults[0], detail=detail, job_route=route)]
        )
