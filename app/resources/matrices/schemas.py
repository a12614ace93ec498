"""The request and response schemas of `/v1/matrices`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from app.core.choices import Choice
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


class MatrixValues(Choice):
    """What the numbers of an uploaded matrix are: counts, probabilities in some unit, or rates."""

    COUNT = "count"
    FRACTION = "fraction"
    PERCENT = "percent"
    BPS = "bps"
    GENERATOR = "generator"


class TransitionOptions(UploadOptions):
    """The query options shared by uploads of transition matrices and of rating histories."""

    grades: Labels = Field([], max_length=200)
    """A bank's own rating grades, best first and separated by commas, such as `1,2,3`."""
    default: Labels = Field([], max_length=100)
    """Further labels that mean default, in addition to D, SD, RD and the like."""
    withdrawn: Labels = Field([], max_length=100)
    """Further labels that mean a withdrawn rating, in addition to NR, WR, WD and the like."""
    rating_scale: RatingScale | None = None
    """Whether labels such as A to G are an agency's ratings or a bank's own grades."""
    values: MatrixValues | None = None
    """What the numbers in the file are; by default inferred from their size and any percent signs.
    `generator` means transition rates per year.
    """
    period: Years | None = None
    """The length in years of the period that a matrix, or each set of counts, covers."""
    block: int | None = Field(None, ge=1, le=1000)
    """Which matrix to read, counting from 1, if the file has several side by side or stacked
    without headings.
    """

    def notation(self) -> Notation:
        """The options that say what the file's rating labels mean."""
        return Notation(self.grades, self.default, self.withdrawn, self.rating_scale)


class MatrixBody(Schema):
    """A transition matrix given as JSON."""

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
    """The transition probabilities as fractions: a row for each rating, and a column for each
    rating with default last. A final absorbing row for default is allowed. A matrix with a negative
    diagonal is read as a generator (transition rates per year).
    """
    period: Years | None = None
    """The time that the matrix covers, in years; 1 by default."""
    normalize: bool = False
    """Rescale rows that do not sum to one."""

    @model_validator(mode="after")
    def _ratings_differ(self) -> Self:
        if len(set(self.ratings)) < len(self.ratings):
            raise InvalidInput("A rating is listed twice.", pointer="/ratings")
        return self

    def non_default_ratings(self) -> list[str]:
        """`ratings` without a trailing default label, which may be given for the last column."""
        names_all = all(len(row) == len(self.ratings) > 1 for row in self.matrix)
        ends_in_default = names_all and parse_rating(self.ratings[-1]) == DEFAULT
        return self.ratings[:-1] if ends_in_default else self.ratings


class RowTotals(Answer):
    """A comparison of the row totals printed in a matrix file with the cells that were read."""

    column: str
    """The header of the column of totals."""
    stated: float
    """The sum of the printed row totals."""
    read: float
    """The sum of the matrix cells read from the rows that have a printed total."""
    difference: float
    """The sum of the row totals that the file prints, minus the sum of the cells read from those
    rows.
    """
    agrees: bool
    """Whether every row adds up to its printed total, allowing for rounding."""


class MatrixSummary(TableSummary):
    """How a matrix file was read."""

    values: str
    """How the numbers were read: `count`, `fraction`, `percent`, `bps` or `generator`. A table of
    grades and PDs may also be in `permille`.
    """
    reconciliation: RowTotals | None = None
    """The check against the row totals that the file prints. Null if it prints none."""


class ListedMatrix(StoredItem):
    """A stored transition matrix as it appears in a list, without its probabilities."""

    ratings: list[str]
    """The non-default ratings, best first."""
    period: float
    """The time that the stored matrix covers, in years."""


class GeneratorAnswer(Answer):
    """The generator (transition rates) of a matrix, and how closely it reproduces the matrix."""

    rates: Rows
    """The transition rates per year: a row for each rating, and a column for each rating with
    default last.
    """
    method: Repair | Literal["logarithm"]
    """The method that removed negative rates from the matrix logarithm, or `logarithm` if none was
    needed.
    """
    negative_rates: int
    """The number of off-diagonal rates in the matrix logarithm that were negative."""
    error: float
    """The largest absolute difference between a stored probability and the one that the generator
    gives over the same period.
    """
    default_error: float
    """The largest absolute difference between a stored default probability and the one that the
    generator gives.
    """


class StoredMatrixAnswer(ListedMatrix):
    """A stored transition matrix."""

    matrix: Rows
    """The transition probabilities: a row for each starting rating, and a column for each final
    rating with default last.
    """
    counts: Rows | None
    """The numbers of obligors behind the stored matrix, excluding withdrawals. Null unless the file
    gave counts or cohort sizes.
    """
    summary: MatrixSummary | None
    """How the file was read. Null for a matrix uploaded as JSON."""


class MatrixAtHorizon(StoredMatrixAnswer):
    """A stored transition matrix, converted to the requested horizon."""

    horizon: float
    """The time that `matrix` covers, in years."""
    generator: GeneratorAnswer | None
    """The generator used for the conversion. Null if the horizon is a whole number of periods, so
    that `matrix` is an exact power.
    """


class GeneratorQuery(QueryOptions):
    """The query options for deriving a generator from a matrix."""

    repair: RepairChoice = RepairChoice.AUTO
    """How to remove negative rates from the matrix logarithm to get a valid generator. `auto` takes
    the method with the smallest error.
    """


class HorizonQuery(GeneratorQuery):
    """The query options for converting a matrix to another horizon."""

    horizon: Years | None = None
    """The time that the returned matrix should cover, in years (may be fractional). By default the
    stored matrix's own period.
    """


class CurveQuery(GeneratorQuery):
    """The query options for a matrix's PD curves."""

    horizon: Years = 10
    """The last point of the PD curves, in years."""
    step: Years | None = None
    """The time between the points of the curves, in years. By default the matrix's own period."""


class RatedGenerator(GeneratorAnswer):
    """A matrix's generator (transition rates), with the ratings that label it."""

    ratings: list[str]
    """The non-default ratings, best first."""
    warnings: Warnings


class PdCurves(Answer):
    """The term structure of default probabilities that a transition matrix implies."""

    ratings: list[str]
    """The starting ratings, best first; one for each curve."""
    years: list[float]
    """The points of the curves, in years from today."""
    cumulative_pd: Rows
    """For each rating, the probability of default by each of `years`."""
    marginal_pd: Rows
    """For each rating, the unconditional probability of default between each of `years` and the
    point before it.
    """
    generator: GeneratorAnswer | None
    """The generator used for points between whole periods. Null if there are no such points."""
    warnings: Warnings
