"""The collection of stored correlation matrices, and their arrangement for use in a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.problems import InvalidInput, counted, listing
from app.core.warnings import ResultWarning
from app.infra.storage.store import Collection, Draft, Store, Stored
from app.resources.correlations.schemas import EXAMPLE
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.factor_names import UNKNOWN, name_indices
from app.tables import TableSummary

_STORED_TYPE = "<f8"


def draft_of(
    factors: Sequence[str],
    matrix: Floats,
    name: str | None,
    warnings: Sequence[ResultWarning] = (),
    summary: TableSummary | None = None,
) -> Draft:
    """Prepare a checked matrix for storage, with its numbers as the payload."""
    document = {"factors": factors, "size": len(matrix), "summary": summary, "warnings": warnings}
    return Draft(document, matrix.astype(_STORED_TYPE).tobytes(), name)


def _example() -> Draft:
    return draft_of(EXAMPLE["factors"], np.array(EXAMPLE["matrix"]), "example-correlations")


CORRELATIONS = Collection(
    "correlations", "correlation matrix", {"example-correlations": _example}, lists_built_ins=False
)


@dataclass(frozen=True)
class StoredCorrelation:
    """A correlation matrix loaded from the store."""

    factors: tuple[str, ...]
    """Empty if the upload named none."""
    matrix: Floats
    warnings: tuple[ResultWarning, ...]
    """Those of the upload's warnings that a model repeats."""

    def for_model(self, names: Sequence[str], pointer: str) -> tuple[Floats, list[ResultWarning]]:
        """Return the correlations among the factors `names`, in that order, and the warnings that
        apply. Raises `InvalidInput` at `pointer` if the matrix lacks one of them.
        """
        if not self.factors:
            if len(names) != len(self.matrix):
                raise InvalidInput(
                    f"The stored correlation matrix has {counted(len(self.matrix), 'row')} without "
                    f"names, and the model has {counted(len(names), 'factor')}. Give as many "
                    "factors as rows, or upload the matrix with names.",
                    pointer=pointer,
                )
            return self.matrix.copy(), list(self.warnings)
        order = name_indices(names, self.factors)
        if missing := [name for name, at in zip(names, order, strict=True) if at == UNKNOWN]:
            raise InvalidInput(
                f"The stored correlation matrix has no factor {listing(missing)}. Its factors are "
                f"{listing(self.factors, 40)}.",
                pointer=pointer,
            )
        if alike := [name for name, at in zip(names, order, strict=True) if order.count(at) > 1]:
            detail = f"{listing(alike)} name the same factor of the stored correlation matrix."
            raise InvalidInput(detail, pointer=pointer)
        return self.matrix[np.ix_(order, order)], list(self.warnings)


def load_correlation(store: Store, id: str, pointer: str | None) -> StoredCorrelation:
    """Load a correlation matrix by id. An unknown id is reported at the JSON pointer `pointer`."""
    stored = store.get(CORRELATIONS, id, pointer=pointer)
    factors = tuple(stored.document["factors"])
    return StoredCorrelation(factors, matrix_in(store, stored), tuple(stored.repeated_warnings))


def matrix_in(store: Store, stored: Stored) -> Floats:
    """A stored item's correlations, as a read-only array."""
    return store.decoded(stored, _decode)


def _decode(document: dict[str, Any], payload: bytes) -> Floats:
    return np.frombuffer(payload, _STORED_TYPE).reshape(document["size"], -1)
