"""The JSON of a what-if's request and answer."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from app.analyses.calculation.request import LossRequest
from app.analyses.calculation.result import LossResult, Sparse
from app.core.problems import InvalidInput
from app.infra.web.schema import Answer, Warnings
from app.resources.portfolios.schemas import Label, Position


class WhatIfRequest(LossRequest):
    """A loss request, and the changes to its portfolio."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "portfolio": "example-loan-book",
                    "model": "sp-factor",
                    "add": [{"rating": "BB", "exposure": 50, "lgd": 0.45}],
                }
            ]
        }
    )

    add: list[Position] = Field(default_factory=list)
    """Positions to add. One that names an `obligor` of the portfolio defaults with that obligor."""
    remove: list[Label] = Field(default_factory=list)
    """Positions to remove, by their id or, where they have none, their row number."""
    remove_obligors: list[Label] = Field(default_factory=list)
    """Obligors whose positions are all to be removed."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.add or self.remove or self.remove_obligors):
            raise InvalidInput("Give `add`, `remove` or `remove_obligors`.", pointer="/add")
        return self


class RiskChange(Sparse):
    """The change in the tail measures at one confidence level: after, less before."""

    confidence: float
    var: float
    expected_shortfall: float
    economic_capital: float
    var_interval: tuple[float, float] | None = None
    """The 95% confidence interval of the change in VaR, if it was simulated. With the warning
    `var_change_averaged`, this interval and `var` refer to the change in VaR averaged over nearby
    confidence levels.
    """
    expected_shortfall_interval: tuple[float, float] | None = None
    """The 95% interval of the change, where it was sampled. Both results use the same random
    numbers, so it is far narrower than either one's own.
    """


class CreditLossChange(Answer):
    """The change in each figure of the expected credit loss: after, less before."""

    twelve_month: float
    lifetime: float
    defaulted: float
    allowance: float


class Change(Sparse):
    """The change in each risk measure: its value after the what-if, less its value before."""

    expected_loss: float
    standard_deviation: float
    risk: list[RiskChange]
    expected_credit_loss: CreditLossChange | None = None


class WhatIf(Answer):
    """The portfolio's loss before and after the changes, and the difference."""

    before: LossResult
    after: LossResult
    change: Change
    warnings: Warnings
    """The warnings about the change and about both results. One that applies to only one result
    starts with `Before` or `After`.
    """
