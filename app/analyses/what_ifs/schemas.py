"""A what-if in JSON."""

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
    """A position that names an `obligor` of the portfolio moves with that obligor."""
    remove: list[Label] = Field(default_factory=list)
    """Positions, by their `key` in contributions: the id, or the row where there is none."""
    remove_obligors: list[Label] = Field(default_factory=list)
    """All the positions of these obligors."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.add or self.remove or self.remove_obligors):
            raise InvalidInput("Give `add`, `remove` or `remove_obligors`.", pointer="/add")
        return self


class RiskChange(Sparse):
    confidence: float
    var: float
    expected_shortfall: float
    economic_capital: float
    var_interval: tuple[float, float] | None = None
    """95%, where simulated. With `var_change_averaged` it is of that mean, as is `var`."""
    expected_shortfall_interval: tuple[float, float] | None = None
    """95%, where sampled. Common random numbers make it far narrower than either result's."""


class Change(Answer):
    """After, less before."""

    expected_loss: float
    standard_deviation: float
    risk: list[RiskChange]


class WhatIf(Answer):
    before: LossResult
    after: LossResult
    change: Change
    warnings: Warnings
    """Those of the change and of the results. One that a result has alone names it."""
