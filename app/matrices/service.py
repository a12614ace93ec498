"""Matrices in the store, where the document holds everything."""

from dataclasses import dataclass

import numpy as np

from app.problems import Notice
from app.risk.arrays import Floats
from app.storage.store import Collection, Store, Stored

MATRICES = Collection("matrices", "matrix")


@dataclass(frozen=True)
class StoredMatrix:
    ratings: tuple[str, ...]
    matrix: Floats
    """Shape (M, M + 1), default last."""
    period: float
    """In years."""
    notices: tuple[Notice, ...]

    @classmethod
    def of(cls, stored: Stored) -> "StoredMatrix":
        document = stored.document
        notices = tuple(Notice(**notice) for notice in document["warnings"])
        matrix = np.array(document["matrix"], dtype=float)
        return cls(tuple(document["ratings"]), matrix, document["period"], notices)


def load_matrix(store: Store, id: str, pointer: str | None = "/matrix") -> StoredMatrix:
    return StoredMatrix.of(store.get(MATRICES, id, pointer=pointer))
