"""The fields and checks that the request schemas of all kinds of model share."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, StringConstraints, model_validator

from app.core.problems import InvalidInput, listing, located_at
from app.core.warnings import ResultWarning
from app.infra.web.schema import Schema
from app.resources.correlations.service import StoredCorrelation
from app.risk.models.interface import Model
from app.risk.numerics.arrays import Floats
from app.risk.ratings.scale import DEFAULT, Scale
from app.risk.ratings.transition_matrix import checked_matrix

MAX_RATINGS = 60
MAX_SECTORS = 200


def all_different(names: list[str]) -> list[str]:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InvalidInput(f"Each name may appear once, unlike {listing(repeated)}.")
    return names


Name = Annotated[
    str,
    Field(coerce_numbers_to_str=True),
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
]
Ratings = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_RATINGS), AfterValidator(all_different)
]
OptionalRatings = Annotated[
    list[Name], Field(max_length=MAX_RATINGS), AfterValidator(all_different)
]
Sectors = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_SECTORS), AfterValidator(all_different)
]
Probability = Annotated[float, Field(ge=0, le=1)]
Table = list[list[float]]
MatrixField = Table | str
"""A transition matrix in a request: its rows, or the id of a stored matrix."""

MatrixLoader = Callable[["ModelSchema", str, str], tuple[Table, list[ResultWarning]]]
"""Loads a stored matrix for a model. It takes the model, the matrix's id and the JSON pointer of
that id, and returns the rows on the model's scale and their warnings."""

CorrelationLoader = Callable[[str, str], StoredCorrelation]
"""Loads a stored correlation matrix, from its id and the JSON pointer of that id."""


class ModelSchema(Schema):
    """The fields that a model of any kind has. Each kind adds its parameters, and builds the
    model."""

    needs_ratings: ClassVar[bool] = True
    """False for a kind that can go by the positions' own PDs alone."""

    name: Name | None = None
    """A label of your choice, shown in lists and results."""
    description: Annotated[str, Field(max_length=5000)] | None = None
    """Free text, such as where the parameters come from."""
    ratings: Ratings = Field(default_factory=list)
    """The non-default ratings, best first. If the model names a stored matrix, they default to that
    matrix's ratings."""
    period: Annotated[float, Field(ge=1 / 366, le=100)] = 1
    """The length of one step of the model, in years. By default 1."""
    rating_groups: dict[Name, list[Name]] | None = None
    """For a rating scale of your own: the portfolio labels that each rating stands for, as {rating:
    [labels]}."""
    normalize: bool = False
    """Whether to rescale matrix rows whose sum misses 1 by more than 0.005. By default they are
    refused."""
    warnings: list[ResultWarning] = Field(default_factory=list, max_length=1000)
    """Warnings to repeat in every result that uses the model. A fit puts its warnings here."""

    @model_validator(mode="after")
    def _check_ratings(self) -> Self:
        if self.needs_ratings and not self.ratings and not self.stored_matrices():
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
        """Check the parameters, and return the model with warnings about anything that was
        repaired."""

    def derived_fields(self, model: Model) -> dict[str, Any]:
        """Computed fields that a stored model shows beside the given ones. By default, none.

        `model` is what this schema's `build` returned.
        """
        return {}

    def stored_matrices(self) -> dict[str, str]:
        """The ids of the stored matrices that the model names, keyed by their JSON pointers in
        it."""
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

    def with_correlations(self, load: CorrelationLoader) -> Self:
        """The same model with a stored correlation matrix's id replaced by its rows."""
        return self

    def optional_matrix(self, rows: MatrixField | None) -> tuple[Floats, list[ResultWarning]]:
        """As `checked`, for a kind that does not need ratings. Without any, there are no rows."""
        if bool(self.ratings) != (rows is not None):
            detail = "Give `ratings`, best first, and their `matrix` together, or neither."
            raise InvalidInput(detail, pointer="/matrix" if self.ratings else "/ratings")
        if self.rating_groups and not self.ratings:
            raise InvalidInput("`rating_groups` needs `ratings`.", pointer="/rating_groups")
        return (np.zeros((0, 1)), []) if rows is None else self.checked(rows)

    def checked(
        self, rows: MatrixField, pointer: str = "/matrix"
    ) -> tuple[Floats, list[ResultWarning]]:
        """One of the model's transition matrices as a checked array, and a warning if rows were
        rescaled.

        Errors are reported at `pointer`, the matrix's place in the model's JSON.
        """
        if isinstance(rows, str):
            raise InvalidInput("Give the matrix's rows, or a stored matrix's id.", pointer=pointer)
        if self.ratings[-1] == DEFAULT and rows and len(rows[0]) == len(self.ratings):
            detail = "`ratings` lists only the non-default ratings: leave out 'D'."
            raise InvalidInput(detail, pointer="/ratings")
        with located_at(pointer):
            return checked_matrix(rows, self.ratings, self.normalize, pointer[1:])
