"""Options in a query string, and the types of value that several resources take."""

from datetime import date
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from app.infra.web.schema import Schema
from app.risk.numerics.months import snapped

Label = Annotated[str, Field(min_length=1, max_length=100)]
Years = Annotated[float, Field(ge=0.001, le=1000), AfterValidator(snapped)]
"""A length of time in years. One that is very near a whole number of months is rounded to it."""
Day = Annotated[date, Field(ge=date(1800, 1, 1), le=date(2200, 1, 1))]


class QueryOptions(Schema):
    """Options in a query string, where one left empty counts as not given."""

    @model_validator(mode="before")
    @classmethod
    def _without_empty(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: value for name, value in given.items() if value != ""}
