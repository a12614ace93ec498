"""The collection of stored transition matrices, and their conversion for use in a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.examples.uploads import example_upload
from app.infra.storage.store import Collection, Draft, Store, Stored
from app.resources.matrices.reading.reader import read_matrix
from app.resources.matrices.schemas import TransitionOptions
from app.risk.history.estimators.generators import convert, whole_periods
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import snapped
from app.risk.ratings.scale import Groups, place_on_scale


def _example() -> Draft:
    return read_matrix(example_upload("synthetic-matrix.csv", TransitionOptions))


MATRICES = Collection("matrices", "matrix", {"example-matrix": _example}, lists_built_ins=False)


@dataclass(frozen=True)
class StoredMatrix:
    """A transition matrix loaded from the store, with the warnings from its upload."""

    ratings: tuple[str, ...]
    matrix: Floats
    """Transition probabilities of shape (M, M + 1) for M ratings, with default in the last column.
    """
    period: float
    """The time that the matrix covers, in years."""
    warnings: tuple[ResultWarning, ...]

    @classmethod
    def of(cls, stored: Stored) -> "StoredMatrix":
        document = stored.document
        warnings = tuple(stored.warnings)
        matrix = np.array(document["matrix"], dtype=float)
        return cls(tuple(document["ratings"]), matrix, document["period"], warnings)

    def for_model(
        self, ratings: Sequence[str], groups: Groups | None, period: float, pointer: str
    ) -> tuple[Floats, list[ResultWarning]]:
        """Return the matrix converted to a model's `period` in years, and the warnings that apply.

        Raises `InvalidInput` at `pointer` unless the stored ratings match the model's `ratings` one
        to one and in order, in any notation.
        """
        if place_on_scale(self.ratings, ratings, groups).indices != list(range(len(ratings))):
            raise InvalidInput(
                f"The stored matrix's ratings are {listing(self.ratings, 25)}, which are not the "
                f"model's {listing(ratings, 25)}. Leave out `ratings` to take the matrix's.",
                pointer=pointer,
            )
        warnings = list(self.warnings)
        (matrix,), generator = convert(self.matrix, self.period, [snapped(period)])
        if whole_periods(snapped(period), self.period) != 1:
            detail = (
                f"The stored matrix covers {self.period:g} years, and was converted to the "
                f"model's period of {period:g}."
            )
            warnings += [
                ResultWarning(WarningCode.PERIOD_CONVERTED, detail),
                *(generator.warnings if generator else []),
            ]
        return matrix, warnings


def load_matrix(store: Store, id: str, pointer: str | None = "/matrix") -> StoredMatrix:
    """Load a matrix by id. An unknown id is reported at the JSON pointer `pointer`."""
    return StoredMatrix.of(store.get(MATRICES, id, pointer=pointer))
