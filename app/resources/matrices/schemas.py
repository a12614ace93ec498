"""What the routes of matrices take and give."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from app.core.problems import InvalidInput
from app.infra.web.collections import StoredItem
from app.infra.web.query import Label, QueryOptions, Years
from app.infra.web.schema import Answer, Schema, Warnings
from app.infra.web.upload import UploadOptions
from app.risk.history.estimators.generators import Repair, RepairChoice
from app.risk.history.grades import Notation
from app.risk.ratings.scale import DEFAULT, RatingScale, parse_rating
from app.tables import TableSummary

Rows = list[list[float]]


def _split_at_commas(values: Any) -> Any:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        return values
    return [label.strip() for value in values for label in value.split(",") if label.strip()]


Labels = Annotated[list[Label], BeforeValidator(_split_at_commas)]


class TransitionOptions(UploadOptions):
    """What both matrices and histories may need to be told."""

    grades: Labels = Field([], max_length=200)
    """A bank's own grades, best first and separated by commas."""
    default: Labels = Field([], max_length=100)
    """Labels that mean default, beside D, SD, RD and the like."""
    withdrawn: Labels = Field([], max_length=100)
    """Labels that mean withdrawal, beside NR, WR, WD and the like."""
    rating_scale: RatingScale | None = None
    """Whether labels such as A to G are an agency's ratings or a bank's own grades."""
    values: Literal["count", "fraction", "percent", "bps", "generator"] | None = None
    """What a matrix's numbers are, where their size does not show it. A `generator` holds
    transition rates per year."""
    period: Years | None = None
    """The years that a matrix, or each period of counts, covers."""
    block: int | None = Field(None, ge=1, le=1000)
    """Of several matrices side by side, or stacked without headings: which one, from 1."""

    def notation(self) -> Notation:
        return Notation(self.grades, self.default, self.withdrawn, self.rating_scale)


class MatrixBody(Schema):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"ratings": ["IG", "SG"], "matrix": [[0.97, 0.029, 0.001], [0.09, 0.88, 0.03]]}
            ]
        }
    )

    name: str | None = Field(None, max_length=300)
    ratings: list[Label] = Field(min_length=1)
    """The non-default ratings, best first."""
    matrix: Rows
    """Fractions: a row per rating, and a column per rating with default last. An absorbing
    default row may follow. A negative diagonal makes it a generator, of rates per year."""
    period: Years | None = None
    """In years; 1 by default."""
    normalize: bool = False
    """Rescale rows that do not sum to one."""

    @model_validator(mode="after")
    def _ratings_differ(self) -> Self:
        if len(set(self.ratings)) < len(self.ratings):
            raise InvalidInput("A rating is listed twice.", pointer="/ratings")
        return self

    def non_default_ratings(self) -> list[str]:
        """A list with a label for every column ends in default."""
        names_all = all(len(row) == len(self.ratings) > 1 for row in self.matrix)
        ends_in_default = names_all and parse_rating(self.ratings[-1]) == DEFAULT
        return self.ratings[:-1] if ends_in_default else self.ratings


class RowTotals(Answer):
    """The totals that the file prints beside its rows, against what was read."""

    column: str
    stated: float
    """The sum of that column."""
    read: float
    """The sum of the cells in the same rows."""
    difference: float
    """`stated` less `read`."""
    agrees: bool
    """Whether every row is within rounding of its total."""


class MatrixSummary(TableSummary):
    values: str
    """How the numbers were read: `count`, `fraction`, `percent`, `bps` or `generator`; for a
    master scale also `permille`."""
    reconciliation: RowTotals | None = None
    """Null where the file prints no totals."""


class ListedMatrix(StoredItem):
    ratings: list[str]
    period: float
    """The years that the stored matrix covers."""


class GeneratorAnswer(Answer):
    rates: Rows
    """Per year: a row per rating, and a column per rating with default last."""
    method: Repair | Literal["logarithm"]
    """How the logarithm was repaired; `logarithm` where it needed no repair."""
    negative_rates: int
    """How many of the logarithm's rates were negative."""
    error: float
    """The largest absolute difference between the stored matrix and the generator's."""
    default_error: float
    """The same, among the default probabilities."""


class StoredMatrixAnswer(ListedMatrix):
    matrix: Rows
    """A row per rating, and a column per rating with default last."""
    counts: Rows | None
    """The obligors behind the stored matrix, without the withdrawn, where the file gave them."""
    summary: MatrixSummary | None
    """How the file was read."""


class MatrixAtHorizon(StoredMatrixAnswer):
    horizon: float
    """The years that `matrix` covers."""
    generator: GeneratorAnswer | None
    """Null where the horizon is a whole number of periods, and `matrix` an exact power."""


class GeneratorQuery(QueryOptions):
    repair: RepairChoice = RepairChoice.AUTO
    """How negative rates are removed. `auto` takes the method with the least error."""


class HorizonQuery(GeneratorQuery):
    horizon: Years | None = None
    """In years, whole or not. By default, the matrix's own period."""


class CurveQuery(GeneratorQuery):
    horizon: Years = 10
    """In years."""
    step: Years | None = None
    """The years between points. By default, the matrix's own period."""


class RatedGenerator(GeneratorAnswer):
    ratings: list[str]
    warnings: Warnings


class PdCurves(Answer):
    ratings: list[str]
    years: list[float]
    cumulative_pd: Rows
    """For each rating, the probability of default by each of `years`."""
    marginal_pd: Rows
    """The probability of default between each of `years` and the one before."""
    generator: GeneratorAnswer | None
    """Null where every point is a whole number of periods."""
    warnings: Warnings
