"""Matrices in the store, where the document holds everything."""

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
    ratings: tuple[str, ...]
    matrix: Floats
    """Shape (M, M + 1), default last."""
    period: float
    """In years."""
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
        """The matrix over a model's period. Its ratings must be the model's, in any notation."""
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
    return StoredMatrix.of(store.get(MATRICES, id, pointer=pointer))
