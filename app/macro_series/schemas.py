"""What the routes of macro series take and give, and how any request spells a covariate."""

from dataclasses import asdict
from typing import Self

from pydantic import Field

from app.risk.macro_series import Aggregate, Covariate, Transform
from app.web.schema import Schema


class CovariateSchema(Schema):
    """A macro variable or a spread: lagged, aggregated over each period, then transformed."""

    name: str
    """A variable of the macro series."""
    minus: str | None = None
    """A second variable to subtract, which makes a spread."""
    transform: Transform = "level"
    """`difference` is the change since the period before, and `growth` the relative change over a
    year, as a fraction."""
    lag_months: int = Field(0, ge=0, le=240)
    aggregate: Aggregate = "mean"
    """How a period's months become one value."""

    @classmethod
    def of(cls, covariate: Covariate) -> Self:
        return cls(**asdict(covariate))


CovariateField = str | CovariateSchema


def to_covariate(field: CovariateField) -> Covariate:
    return Covariate(field) if isinstance(field, str) else Covariate(**field.model_dump())
