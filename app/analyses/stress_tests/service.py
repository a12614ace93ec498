"""A stress test: one loss calculation for each of several fixed scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

from app.analyses.calculation.formatting import credit_loss_of, curve_of, measures_of
from app.analyses.calculation.inputs import InputResolver, LossInputs
from app.analyses.forecasts.formatting import outlook_fields
from app.analyses.runner.analysis import Analysis, Losses, LossReport
from app.analyses.runner.combining import combined_warnings, refuse_together
from app.analyses.stress_tests.schemas import (
    ScenarioResult,
    StressTestRequest,
    StressTestResult,
    WeightedResult,
)
from app.core.problems import InvalidInput, listing, pointer_to
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.weighted_scenarios import WeightedFigures
from app.risk.models.interface import Feature
from app.risk.numerics.months import month_label
from app.risk.ratings.transition_matrix import FLOATING_POINT_GAP
from app.risk.scenarios.macro_paths import forecast_start


class StressTestAnalysis(Analysis[StressTestRequest]):
    """A portfolio's loss under each scenario and, if they have weights, under their mixture."""

    job_kind, job_route = "stress_test", "/v1/simulations/stress-tests"
    request_type = StressTestRequest

    def calculations(self, resolver: InputResolver) -> dict[str, LossInputs]:
        model = resolver.model(self.request.model)
        model.built.model.require(Feature.STRESS_TEST, field="model")
        scenarios, errors = {}, {}
        for name in self.request.scenario_set:
            try:
                scenarios[name] = resolver.inputs(self.request.under(name), model)
            except InvalidInput as error:
                if not _move_to_scenario(error, name):
                    raise
                errors[name] = error
        if errors:
            refuse_together(errors, _heading)
        # Scenarios may name a variable differently, so a key is unused only if none has it.
        unused = tuple(
            key
            for key in self.request.variable_map
            if all(key in inputs.scenario.unused_keys for inputs in scenarios.values())
        )
        return {
            name: replace(
                inputs,
                scenario=replace(inputs.scenario, unused_keys=unused),
                specification=replace(inputs.specification, transitions=True),
            )
            for name, inputs in scenarios.items()
        }

    def combine(self, losses: Losses) -> StressTestResult:
        results = {name: self._scenario_result(name, loss) for name, (loss,) in losses.items()}
        warnings = [*self._own_warnings(), *self._warnings_of(results)]
        return StressTestResult(results=results, weighted=self._weighted(losses), warnings=warnings)

    def refuse(self, errors: Mapping[str, InvalidInput]) -> NoReturn:
        """Raise the first error. If its cause is a scenario, say which."""
        name, error = next(iter(errors.items()))
        if _move_to_scenario(error, name):
            refuse_together({name: error}, _heading)
        raise error

    def _scenario_result(self, name: str, loss: LossReport) -> ScenarioResult:
        inputs, transitions = self.inputs[name], loss.figures.transitions
        assert transitions is not None
        outlook = outlook_fields(
            transitions, inputs.model.built.model.ratings, self.request.horizon
        )
        warnings = [*loss.result.warnings, *transitions.warnings]
        return ScenarioResult(**dict(loss.result) | outlook | {"warnings": warnings})

    def _weighted(self, losses: Losses) -> WeightedResult | None:
        request = self.request
        if request.weights is None:
            return None
        scenarios = [loss.figures for (loss,) in losses.values()]
        weights = [request.weights[name] for name in losses]
        mixed = WeightedFigures.of(scenarios, weights, request.confidence)
        return WeightedResult(
            **dict(measures_of(mixed.measures, request.horizon)),
            weights=dict(zip(losses, mixed.weights, strict=True)),
            distribution=curve_of(*mixed.curve),
            expected_credit_loss=credit_loss_of(mixed.credit_loss),
        )

    def _warnings_of(self, results: dict[str, ScenarioResult]) -> list[ResultWarning]:
        """The scenarios' warnings to repeat for the whole stress test: those that all scenarios
        share, those of high severity, those from a macro series' upload, and any of a shortened
        lifetime in the expected credit loss.
        """
        first, *others = (result.warnings for result in results.values())
        shared = [warning for warning in first if all(warning in other for other in others)]
        bearing = {
            name: [
                warning
                for warning in result.warnings
                if warning in shared
                or warning in self.inputs[name].scenario.repeated_warnings
                or warning.severity == Severity.HIGH
                or warning.code
                == WarningCode.LIFETIME_CUT  # The weighted loss then mixes unlike lifetimes.
            ]
            for name, result in results.items()
        }
        return combined_warnings(bearing, _heading)

    def _own_warnings(self) -> list[ResultWarning]:
        """Warn of weights that had to be rescaled, and of scenarios that start on other dates."""
        warnings, weights = [], self.request.weights
        if weights and abs(sum(weights.values()) - 1) > FLOATING_POINT_GAP:
            detail = f"The weights were rescaled to sum to 1 from {sum(weights.values()):.6g}."
            warnings.append(ResultWarning(WarningCode.WEIGHTS_RESCALED, detail))
        starts = {
            name: month_label(forecast_start(inputs.scenario.fixed_scenario, 0))
            for name, inputs in self.inputs.items()
            if inputs.scenario.fixed_scenario.macro is not None
        }
        if len(set(starts.values())) > 1:
            listed = ", ".join(f"{name!r} in {month}" for name, month in starts.items())
            detail = f"The scenarios start on different dates: {listed}. `as_of` sets one for all."
            warnings.append(ResultWarning(WarningCode.DIFFERENT_STARTS, detail))
        return warnings


def _move_to_scenario(error: InvalidInput, name: str) -> bool:
    """Rewrite the error's JSON pointers from `/scenario` to `/scenario_set/NAME`, where a stress
    test's request has that scenario. Returns whether any pointer changed.
    """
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
