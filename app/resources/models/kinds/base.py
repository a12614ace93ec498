"""What the JSON of every model kind shares."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from app.core.problems import InvalidInput, listing, located_at
from app.core.warnings import ResultWarning
from app.infra.web.schema import Schema
from app.risk.models.interface import Model
from app.risk.numerics.arrays import Floats
from app.risk.ratings.scale import DEFAULT, Scale
from app.risk.ratings.transition_matrix import checked_matrix

MAX_RATINGS = 60
MAX_SECTORS = 200


def _all_different(names: list[str]) -> list[str]:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InvalidInput(f"Each name may appear once, unlike {listing(repeated)}.")
    return names


Name = Annotated[
    str,
    Field(coerce_numbers_to_str=True),
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
]
Ratings = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_RATINGS), AfterValidator(_all_different)
]
Sectors = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_SECTORS), AfterValidator(_all_different)
]
Probability = Annotated[float, Field(ge=0, le=1)]
Table = list[list[float]]
MatrixField = Table | str

MatrixLoader = Callable[["ModelSchema", str, str], tuple[Table, list[ResultWarning]]]
"""Given a model, a stored matrix's id and its pointer: the rows, and the matrix's warnings."""


class ModelSchema(Schema):
    name: Name | None = None
    description: Annotated[str, Field(max_length=5000)] | None = None
    ratings: Ratings = Field(default_factory=list)
    """The non-default ratings, best first. By default, those of the stored matrix that it names."""
    period: Annotated[float, Field(ge=1 / 366, le=100)] = 1
    """The length of one step, in years."""
    rating_groups: dict[Name, list[Name]] | None = None
    """For a scale of your own: the portfolio labels that each rating stands for."""
    normalize: bool = False
    """Rescale matrix rows that miss 1 by more than 0.005, instead of refusing them."""
    warnings: list[ResultWarning] = Field(default_factory=list, max_length=1000)
    """Repeated in every result that uses the model. A fit puts its warnings here."""

    @model_validator(mode="after")
    def _check_ratings(self) -> Self:
        if not self.ratings and not self.stored_matrices():
            detail = "Give the `ratings`, best first. Only a stored matrix brings its own."
            raise InvalidInput(detail, pointer="/ratings")
        unknown = [name for name in self.rating_groups or () if name not in self.ratings]
        if self.ratings and unknown:
            detail = f"{listing(unknown)} is not among the ratings {listing(self.ratings)}."
            raise InvalidInput(detail, pointer="/rating_groups")
        Scale.of_groups(self.rating_groups or {})
        return self

    @abstractmethod
    def build(self) -> tuple[Model, list[ResultWarning]]:
        """The checked model, and what had to be repaired."""

    def derived_fields(self, model: Model) -> dict[str, Any]:
        """Computed fields that a stored model shows beside the given ones. By default, none.

        `model` is what this schema's `build` returned.
        """
        return {}

    def stored_matrices(self) -> dict[str, str]:
        """The ids of the stored matrices that the model names, by their pointers."""
        given = {"/matrix": getattr(self, "matrix", None)}
        if isinstance(matrices := getattr(self, "matrices", None), dict):
            given |= {f"/matrices/{key}": one for key, one in matrices.items()}
        return {pointer: id for pointer, id in given.items() if isinstance(id, str)}

    def with_matrices(self, load: MatrixLoader) -> Self:
        """The same model with stored matrices' ids replaced by their rows."""
        warnings = list(self.warnings)

        def rows(given: MatrixField | None, pointer: str) -> Table | None:
            if not isinstance(given, str):
                return given
            table, more = load(self, given, pointer)
            warnings.extend(warning for warning in more if warning not in warnings)
            return table

        update: dict[str, Any] = {}
        if matrix := getattr(self, "matrix", None):
            update["matrix"] = rows(matrix, "/matrix")
        if isinstance(matrices := getattr(self, "matrices", None), dict):
            update["matrices"] = {
                key: rows(one, f"/matrices/{key}") for key, one in matrices.items()
            }
        return self.model_copy(update=update | {"warnings": warnings})

    def checked(
        self, rows: MatrixField, pointer: str = "/matrix"
    ) -> tuple[Floats, list[ResultWarning]]:
        if isinstance(rows, str):
            raise InvalidInput("Give the matrix's rows, or a stored matrix's id.", pointer=pointer)
        if self.ratings[-1] == DEFAULT and rows and len(rows[0]) == len(self.ratings):
            detail = "`ratings` lists only the non-default ratings: leave out 'D'."
            raise InvalidInput(detail, pointer="/ratings")
        with located_at(pointer):
            return checked_matrix(rows, self.ratings, self.normalize, pointer[1:])
