"""The request and response schemas of `/v1/correlations`."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field, StringConstraints, model_validator

from app.core.choices import Choice
from app.core.problems import InvalidInput
from app.infra.web.collections import StoredItem
from app.infra.web.schema import Schema
from app.infra.web.upload import UploadOptions
from app.tables import TableSummary

MAX_FACTORS = 1000

_Name = Annotated[
    str,
    Field(coerce_numbers_to_str=True),
    StringConstraints(strip_whitespace=True, min_length=1, max_length=1000),
]


class CorrelationValues(Choice):
    """What the numbers of an upload are: correlations in some unit, or covariances."""

    FRACTION = "fraction"
    PERCENT = "percent"
    COVARIANCE = "covariance"


class CorrelationRepair(Choice):
    """How to mend correlations that contradict each other."""

    NEAREST = "nearest"


class MissingCorrelations(Choice):
    """What to assume for a pair of factors whose correlation is not given."""

    ZERO = "zero"


class CorrelationOptions(UploadOptions):
    """The query options of an upload of a correlation matrix."""

    values: CorrelationValues | None = None
    """What the numbers are. By default they are fractions, unless they have percent signs or the
    diagonal is 100. A `covariance` matrix is converted to correlations.
    """
    repair: CorrelationRepair | None = None
    """`nearest` sets the negative eigenvalues of a matrix that is not positive semi-definite to 0,
    with a warning. By default that is done only where rounding explains them.
    """
    missing: MissingCorrelations | None = None
    """`zero` takes the pairs of factors that are not given as uncorrelated. By default they are
    refused.
    """


EXAMPLE: dict[str, Any] = {
    "factors": ["Energy", "Retail", "Technology"],
    "matrix": [[1, 0.4, 0.3], [0.4, 1, 0.5], [0.3, 0.5, 1]],
}


class CorrelationBody(Schema):
    """The correlation matrix of a model's factors, as JSON."""

    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    name: _Name | None = None
    factors: list[_Name] = Field([], max_length=MAX_FACTORS)
    """The factors' names, in the order of the rows. Without them, a model's order holds."""
    matrix: list[list[float | None]] = Field(min_length=1, max_length=MAX_FACTORS)
    """A row for each factor. One triangle is enough: leave the other out, or make it null."""

    @model_validator(mode="before")
    @classmethod
    def _not_of_ratings(cls, body: Any) -> Any:
        if isinstance(body, dict) and "ratings" in body:
            raise InvalidInput(
                "A matrix with `ratings` is a transition matrix. Post it to /v1/matrices. A "
                "correlation matrix has `factors`."
            )
        return body


class ListedCorrelation(StoredItem):
    """A stored correlation matrix as it appears in a list, without its names and numbers."""

    size: int
    """The number of factors."""


class CorrelationOut(ListedCorrelation):
    """A stored correlation matrix of factors."""

    factors: list[str]
    """The factors' names, in the order of the rows. Empty if the upload gave none."""
    matrix: list[list[float]]
    """The correlations as fractions, after any repair."""
    summary: TableSummary | None
    """How the file was read. Null for JSON."""
