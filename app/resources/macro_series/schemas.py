"""The request and response schemas of `/v1/macro-series`, and the covariate schema that models and
fits share.
"""

from dataclasses import asdict
from datetime import date
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from app.core.choices import Choice
from app.core.problems import InvalidInput
from app.infra.web.collections import StoredItem
from app.infra.web.query import Day, Label, QueryOptions, Years
from app.infra.web.schema import Answer, Schema, Warnings
from app.risk.scenarios.macro_series import Aggregate, Covariate, CovariateTransform
from app.tables import TableSummary


class Frequency(Choice):
    """How often a macro series is observed."""

    MONTHLY = "monthly"
    QUARTERLY = "quarterly"
    HALF_YEARLY = "half_yearly"
    YEARLY = "yearly"


class CovariateSchema(Schema):
    """An explanatory variable derived from a macro series. The variable, or the spread between two,
    is lagged, aggregated over each model period and then transformed.
    """

    name: str
    """The name of a variable in the macro series."""
    minus: str | None = None
    """A second variable to subtract, which makes a spread."""
    transform: CovariateTransform = CovariateTransform.LEVEL
    """The transformation applied last. `level` leaves the value as it is, `difference` is the
    change since the previous period, and `growth` is the relative change over a year, as a
    fraction.
    """
    lag_months: int = Field(0, ge=0, le=240)
    """The lag in months: each period takes the values from this many months earlier."""
    aggregate: Aggregate = Aggregate.MEAN
    """How the monthly values within a period are combined into one value."""

    @classmethod
    def of(cls, covariate: Covariate) -> Self:
        return cls(**asdict(covariate))


CovariateField = str | CovariateSchema
"""A covariate in a request: a variable's name alone, or a full `CovariateSchema`."""


def to_covariate(field: CovariateField) -> Covariate:
    return Covariate(field) if isinstance(field, str) else Covariate(**field.model_dump())


_EXAMPLE: dict[str, Any] = {
    "dates": ["2025 Q1", "2025 Q2", "2025 Q3", "2025 Q4"],
    "columns": {"Unemployment rate": [4.1, 5.6, 6.8, 8.1], "Real GDP growth": [1.9, -8, -5, -3]},
}


class MacroSeriesBody(Schema):
    """A macroeconomic history or scenario given as JSON."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: str | None = Field(None, max_length=300)
    dates: list[str | int] = Field(min_length=1)
    """The observation dates, as days, months, quarters or years, such as `2025-03-31` or `2025 Q1`.
    """
    columns: dict[Label, list[float | None]] = Field(min_length=1)
    """For each variable's name, its values in the order of `dates`, with null for a missing one."""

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
    """The dates that one variable of a macro series covers."""

    name: str
    start: date
    """The first day of the variable's first observed period."""
    end: date
    """The last day of the variable's last observed period."""
    observations: int
    """The number of periods that have a value."""
    gaps: int
    """The number of missing observations between `start` and `end`."""


class ListedMacroSeries(StoredItem):
    """A stored macro series as it appears in a list."""

    frequency: Frequency
    start: date
    """The first day of the first month, quarter, half-year or year in the series."""
    end: date
    """The last day of the last month, quarter, half-year or year in the series."""


class StoredMacroSeries(ListedMacroSeries):
    """A stored macro series, with its variables and how its file was read."""

    variables: list[Variable]
    summary: TableSummary


class ValuesQuery(QueryOptions):
    """The query options that select, resample and transform a macro series' values."""

    name: list[str] = Field([], max_length=2000)
    """The names of the variables to return; by default all."""
    minus: str | None = None
    """A variable to subtract from each, which makes spreads."""
    transform: CovariateTransform = CovariateTransform.LEVEL
    """The transformation applied last. `level` leaves the value as it is, `difference` is the
    change since the previous period, and `growth` is the relative change over a year, as a
    fraction.
    """
    lag_months: int = Field(0, ge=0, le=240)
    """The lag in months: each period takes the values from this many months earlier."""
    aggregate: Aggregate = Aggregate.MEAN
    """How the monthly values within a period are combined into one value."""
    period: Years | None = None
    """The length of each returned period in years, which must be a whole number of months. By
    default the series' own frequency.
    """
    start: Day | None = None
    """A date in the month in which the first period starts. By default the periods start with the
    series, aligned to calendar quarters or years.
    """
    end: Day | None = None
    """A date in the last month that a period may include. By default the end of the series."""


class Values(Answer):
    """The values of macro variables in consecutive periods."""

    period: float
    """The length of each period, in years."""
    dates: list[date]
    """Each period's first day."""
    columns: dict[str, list[float | None]]
    """For each variable, its value in each period. Null where an observation needed for that period
    is missing.
    """
    warnings: Warnings
