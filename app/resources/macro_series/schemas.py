"""What the routes of macro series take and give, and how any request spells a covariate."""

from dataclasses import asdict
from datetime import date
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from app.core.problems import InvalidInput
from app.infra.web.collections import StoredItem
from app.infra.web.query import Day, Label, QueryOptions, Years
from app.infra.web.schema import Answer, Schema, Warnings
from app.risk.scenarios.macro_series import Aggregate, Covariate, CovariateTransform
from app.tables import TableSummary


class CovariateSchema(Schema):
    """A macro variable or a spread: lagged, aggregated over each period, then transformed."""

    name: str
    """A variable of the macro series."""
    minus: str | None = None
    """A second variable to subtract, which makes a spread."""
    transform: CovariateTransform = CovariateTransform.LEVEL
    """`difference` is the change since the period before, and `growth` the relative change over a
    year, as a fraction."""
    lag_months: int = Field(0, ge=0, le=240)
    aggregate: Aggregate = Aggregate.MEAN
    """How a period's months become one value."""

    @classmethod
    def of(cls, covariate: Covariate) -> Self:
        return cls(**asdict(covariate))


CovariateField = str | CovariateSchema


def to_covariate(field: CovariateField) -> Covariate:
    return Covariate(field) if isinstance(field, str) else Covariate(**field.model_dump())


_EXAMPLE: dict[str, Any] = {
    "dates": ["2025 Q1", "2025 Q2", "2025 Q3", "2025 Q4"],
    "columns": {"Unemployment rate": [4.1, 5.6, 6.8, 8.1], "Real GDP growth": [1.9, -8, -5, -3]},
}


class MacroSeriesBody(Schema):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: str | None = Field(None, max_length=300)
    dates: list[str | int] = Field(min_length=1)
    """Days, months, quarters or years."""
    columns: dict[Label, list[float | None]] = Field(min_length=1)
    """Each variable's value at each date, or null."""

    @model_validator(mode="after")
    def _one_value_per_date(self) -> Self:
        for name, values in self.columns.items():
            if len(values) != len(self.dates) or name == "dates":
                raise InvalidInput(
                    f"{name!r} must be a variable with a value for each of the {len(self.dates)} "
                    "dates.",
                    pointer="/columns",
                )
        return self


class Variable(Answer):
    name: str
    start: date
    end: date
    observations: int
    gaps: int
    """The observations missing between `start` and `end`."""


class ListedMacroSeries(StoredItem):
    frequency: Literal["monthly", "quarterly", "half_yearly", "yearly"]
    start: date
    """The first day of the first observation's span."""
    end: date
    """The last day of the last."""


class StoredMacroSeries(ListedMacroSeries):
    variables: list[Variable]
    summary: TableSummary


class ValuesQuery(QueryOptions):
    name: list[str] = Field([], max_length=2000)
    """The variables; by default all."""
    minus: str | None = None
    """A variable to subtract from each, which makes spreads."""
    transform: CovariateTransform = CovariateTransform.LEVEL
    """As in a fit's covariates."""
    lag_months: int = Field(0, ge=0, le=240)
    """How far to look back from each period."""
    aggregate: Aggregate = Aggregate.MEAN
    """How a period's months become one value."""
    period: Years | None = None
    """In years, of whole months. By default, the series' own step."""
    start: Day | None = None
    """The first period starts in this month. By default periods follow the calendar."""
    end: Day | None = None
    """The last period ends by this month."""


class Values(Answer):
    period: float
    dates: list[date]
    """Each period's first day."""
    columns: dict[str, list[float | None]]
    """Null where a period lacks an observation that it needs."""
    warnings: Warnings
