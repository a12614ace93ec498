"""The JSON of a stress test's request and answer."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from app.analyses.calculation.request import LossRequest, Scenario
from app.analyses.calculation.result import CreditLoss, Curve, LossResult, Measures, Sparse
from app.analyses.forecasts.schemas import Outlook
from app.core.problems import InvalidInput, listing
from app.infra.web.schema import Warnings
from app.resources.models.kinds.base import Name, Probability
from app.risk.ratings.transition_matrix import ROW_TOLERANCE

MAX_SCENARIOS = 20


class StressTestRequest(LossRequest):
    """A loss request with `scenario_set` in place of `scenario`."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "portfolio": "example-loan-book",
                    "model": "sp-factor",
                    "horizon": 2,
                    "scenario_set": {
                        "median": {"factor": [0, 0]},
                        "adverse": {"factor": [2.3, 1]},
                    },
                    "weights": {"median": 0.8, "adverse": 0.2},
                }
            ]
        }
    )

    scenario_set: dict[Name, Scenario | None] = Field(min_length=1, max_length=MAX_SCENARIOS)
    """The scenarios, under names of your choice. Each is the id of a macro series, or each period's
    systematic factors or tendencies (good or bad states), or null for the unconditional loss.
    """
    weights: dict[Name, Probability] | None = None
    """Each scenario's probability, by name, for the measures of their mixture. At a horizon of a
    year or more they turn `expected_credit_loss` on.
    """

    @model_validator(mode="after")
    def _check_scenarios(self) -> Self:
        if self.scenario is not None:
            raise InvalidInput("Put every scenario into `scenario_set`.", pointer="/scenario")
        if self.weights is None:
            return self
        if set(self.weights) != set(self.scenario_set):
            detail = (
                f"Give a weight for each of the scenarios {listing(self.scenario_set, 20)}, not for"
                f" {listing(self.weights, 20) or 'none'}."
            )
            raise InvalidInput(detail, pointer="/weights")
        total = sum(self.weights.values())
        if abs(total - 1) > ROW_TOLERANCE:
            raise InvalidInput(f"The weights sum to {total:.6g}, not 1.", pointer="/weights")
        return self

    def under(self, name: str) -> LossRequest:
        """The loss request for the scenario with this name."""
        fields = {field: getattr(self, field) for field in LossRequest.model_fields}
        fields["scenario"] = self.scenario_set[name]
        fields["expected_credit_loss"] |= self.weights is not None and self.horizon >= 1
        return LossRequest.model_construct(**fields)


class ScenarioResult(LossResult, Outlook):
    """The loss and the expected rating transitions under one scenario. Whatever the scenario does
    not fix is still random.
    """


class WeightedResult(Measures):
    """The measures of the loss when each scenario comes about with its weight. They are those of
    the mixed distribution, not the weighted means of the scenarios' own.
    """

    weights: dict[str, float]
    """The scenarios' probabilities, rescaled to sum to 1."""
    distribution: Curve
    expected_credit_loss: CreditLoss | None = None
    """The weighted mean of the scenarios' expected credit losses."""


class StressTestResult(Sparse):
    """The loss under each scenario and, where they have weights, under their mixture."""

    results: dict[str, ScenarioResult]
    weighted: WeightedResult | None = None
    warnings: Warnings
    """The warnings about the whole stress test, and those that all scenarios share. A scenario's
    own warning is repeated here, prefixed with the scenario's name, if it affects the whole test.
    Each scenario's result also lists all its warnings.
    """
