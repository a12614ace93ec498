"""Computing a stress test, inline or as a job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.analyses.calculation.formatting import Measured, Report
from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.names import model_name
from app.analyses.calculation.result import CreditLoss
from app.analyses.forecasts.service import outlook_fields
from app.analyses.losses import service as losses
from app.analyses.runner.combining import combined_warnings, refuse_together
from app.analyses.stress_tests.schemas import (
    ScenarioResult,
    StressTestRequest,
    StressTestResult,
    WeightedResult,
)
from app.core.problems import InvalidInput, listing, pointer_to
from app.core.progress import Progress, portion, unobserved
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.infra.jobs.kinds import Job, Outcome, WholeJob
from app.infra.settings import Settings
from app.infra.storage.store import Store
from app.resources.models.service import resolve_model
from app.risk.analytics.forecast.forecaster import Forecaster
from app.risk.measures.scenario_mixture import ScenarioMixture
from app.risk.models.interface import ScenarioModel
from app.risk.numerics.costs import TooMuchWork
from app.risk.numerics.months import month_label
from app.risk.ratings.transition_matrix import FLOATING_POINT_GAP
from app.risk.scenarios.macro_paths import forecast_start

JOB_ROUTE = "/v1/simulations/stress-tests"


@dataclass(frozen=True)
class StressTest:
    request: StressTestRequest
    settings: Settings
    scenarios: dict[str, Inputs]

    @classmethod
    def of(cls, store: Store, settings: Settings, request: StressTestRequest) -> "StressTest":
        built = resolve_model(store, request.model)
        if not isinstance(built.model, ScenarioModel):
            detail = "This model has no common economy for a scenario to hold fixed."
            raise InvalidInput(detail, pointer="/model")
        title, scenarios, errors = model_name(request.model, built), {}, {}
        for name in request.scenario_set:
            try:
                scenarios[name] = Inputs.under(built, title, store, settings, request.under(name))
            except InvalidInput as error:
                if not _move_to_scenario(error, name):
                    raise
                errors[name] = error
        refuse_together(errors, _heading)
        # Scenarios may name a variable differently, so a key is unused only if none has it.
        unused = tuple(
            key
            for key in request.variable_map
            if all(key in inputs.scenario.unused_keys for inputs in scenarios.values())
        )
        for name, inputs in scenarios.items():
            scenarios[name] = replace(inputs, scenario=replace(inputs.scenario, unused_keys=unused))
        return cls(request, settings, scenarios)

    @property
    def key(self) -> Any:
        """The cache key: all that determines the result."""
        return [[[name, each.key] for name, each in self.scenarios.items()], self.request.weights]

    def check_for_job(self) -> None:
        for name, inputs in self.scenarios.items():
            with _in_scenario(name):
                losses.check_for_job(inputs)

    def inline(self) -> StressTestResult:
        share = 1 / len(self.scenarios)
        return self._run(
            lambda inputs, _: losses.report_inline(inputs, share, JOB_ROUTE),
            share * self.settings.max_inline_seconds,
            unobserved,
        )

    def in_job(self, progress: Progress) -> StressTestResult:
        return self._run(losses.report_in_job, self.settings.max_job_seconds, progress)

    def _run(
        self, report: Callable[[Inputs, Progress], Report], budget: float, progress: Progress
    ) -> StressTestResult:
        results, reports = {}, []
        for index, (name, inputs) in enumerate(self.scenarios.items()):
            own = portion(progress, index / len(self.scenarios), (index + 1) / len(self.scenarios))
            with _in_scenario(name):
                outlook, warnings = _outlook(inputs, budget, portion(own, 0, 0))
                reports.append(report(inputs, own))
            loss = reports[-1].result
            warnings = [*loss.warnings, *warnings]
            results[name] = ScenarioResult(**dict(loss) | outlook | {"warnings": warnings})
        warnings = [*self._warnings(), *self._warnings_of(results)]
        return StressTestResult(
            results=results, weighted=self._weighted(reports), warnings=warnings
        )

    def _weighted(self, reports: list[Report]) -> WeightedResult | None:
        request = self.request
        if request.weights is None:
            return None
        weights = np.array([request.weights[name] for name in self.scenarios])
        weights /= weights.sum()
        mixture = ScenarioMixture.of([report.distribution for report in reports], weights)
        measured = Measured.of(mixture, request.confidence)
        credit_loss = None
        if each := [loss for report in reports if (loss := report.result.expected_credit_loss)]:
            credit_loss = CreditLoss(
                twelve_month=weights @ [loss.twelve_month for loss in each],
                lifetime=weights @ [loss.lifetime for loss in each],
                discount_rate=each[0].discount_rate,
            )
        return WeightedResult(
            weights=dict(zip(self.scenarios, weights, strict=True)),
            distribution=measured.curve,
            expected_credit_loss=credit_loss,
            **measured.fields(request.horizon),
        )

    def _warnings_of(self, results: dict[str, ScenarioResult]) -> list[ResultWarning]:
        """Those that all scenarios share, and those of one that bear on the weighted figures."""
        first, *others = (result.warnings for result in results.values())
        shared = [warning for warning in first if all(warning in other for other in others)]
        bearing = {
            name: [
                warning
                for warning in result.warnings
                if warning in shared
                or warning in self.scenarios[name].scenario.repeated_warnings
                or warning.severity == Severity.HIGH
                or warning.code
                == WarningCode.LIFETIME_CUT  # The weighted loss then mixes unlike lifetimes.
            ]
            for name, result in results.items()
        }
        return combined_warnings(bearing, _heading)

    def _warnings(self) -> list[ResultWarning]:
        warnings, weights = [], self.request.weights
        if weights and abs(sum(weights.values()) - 1) > FLOATING_POINT_GAP:
            detail = f"The weights were rescaled to sum to 1 from {sum(weights.values()):.6g}."
            warnings.append(ResultWarning(WarningCode.WEIGHTS_RESCALED, detail))
        starts = {
            name: month_label(forecast_start(inputs.fixed_scenario, 0))
            for name, inputs in self.scenarios.items()
            if inputs.fixed_scenario.macro is not None
        }
        if len(set(starts.values())) > 1:
            listed = ", ".join(f"{name!r} in {month}" for name, month in starts.items())
            detail = f"The scenarios start on different dates: {listed}. `as_of` sets one for all."
            warnings.append(ResultWarning(WarningCode.DIFFERENT_STARTS, detail))
        return warnings


def _outlook(
    inputs: Inputs, budget: float, progress: Progress
) -> tuple[dict[str, Any], list[ResultWarning]]:
    model = inputs.built.model
    sectors = np.arange(max(len(model.sectors), 1))
    forecaster = Forecaster(
        model, inputs.periods, inputs.fixed_scenario, sectors, budget / 2, progress
    )
    try:
        return outlook_fields(forecaster, inputs.request.horizon), forecaster.warnings
    except TooMuchWork:
        detail = (
            "The matrices of so many periods, sectors and ratings are too much for this answer."
            f" Shorten the horizon, or post fewer scenarios, or post to {JOB_ROUTE}."
        )
        raise InvalidInput(detail, pointer="/horizon") from None


@contextmanager
def _in_scenario(name: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        if _move_to_scenario(error, name):
            refuse_together({name: error}, _heading)
        raise


def _move_to_scenario(error: InvalidInput, name: str) -> bool:
    """Move faults from a single request's `scenario` into `scenario_set`, and say if any was."""
    place, faults = "/scenario_set" + pointer_to(name), error.faults
    error.faults = [
        replace(fault, pointer=fault.pointer.replace("/scenario", place, 1))
        if fault.pointer and fault.pointer.startswith("/scenario")
        else fault
        for fault in faults
    ]
    return error.faults != faults


def _heading(names: Sequence[str]) -> str:
    return f"Scenario{'s' * (len(names) > 1)} {listing(names, 20)}"


def _run_job(job: Job, progress: Progress) -> Outcome:
    request = StressTestRequest.model_validate(job.request)
    return Outcome(StressTest.of(job.store, job.settings, request).in_job(progress))


STRESS_TEST = WholeJob("stress_test", _run_job)
