"""The coupled Markov chain of Boreiko, Kaniovski and Pflug.

A move mixes two laws. With probability `common_weight` it must go the way of the period's tendency,
which cuts the matrix's row down to no downgrade (1) or to downgrades alone (0). Otherwise the whole
row applies. Tendencies belong to ratings, or to ratings within sectors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.choices import Choice
from app.core.problems import InvalidInput
from app.risk.models.coupled.tendency import TendencyLaw
from app.risk.numerics.arrays import Floats


class Coupling(Choice):
    """Which of the obligors that follow the common component all move to the same rating."""

    OBLIGOR = "obligor"
    """None: they share the tendency, and each draws its own destination."""
    CELL = "cell"
    """Those of the same rating and sector."""
    CLASS = "class"
    """Those of the same rating, in any sector."""


@dataclass(frozen=True, eq=False)
class CoupledParameters:
    ratings: tuple[str, ...]
    sectors: tuple[str, ...]
    period: float
    matrices: Floats
    """Shape (sectors, M, M + 1); one sector where the model names none."""
    common_weight: Floats
    """Shape (sectors, M): the transpose of the JSON field."""
    tendency: TendencyLaw
    coupling: Coupling = Coupling.OBLIGOR

    def __post_init__(self) -> None:
        one_matrix = (self.matrices == self.matrices[0]).all()
        if self.coupling == Coupling.CLASS and not (one_matrix and self.synchronous):
            raise InvalidInput(
                "`class` coupling needs one matrix and synchronous tendencies (one per rating).",
                field="coupling",
            )

    @property
    def synchronous(self) -> bool:
        return len(self.tendency.marginals) == len(self.ratings)


def steady_probability(matrices: Floats) -> Floats:
    """P(no downgrade) of each row: shape (..., M)."""
    return np.clip(1 - np.triu(matrices, 1).sum(axis=-1), 0, 1)


def common_rows(matrices: Floats) -> Floats:
    """The common component given tendency 0 and given 1: shape (..., M, 2, M + 1).

    A row that never, or always, downgrades has a constant tendency and stays as it is.
    """
    parts = np.stack([np.triu(matrices, 1), np.tril(matrices)], axis=-2)
    mass = parts.sum(axis=-1, keepdims=True)
    return np.where(mass > 0, parts / np.where(mass > 0, mass, 1), matrices[..., None, :])


def cell_names(ratings: Sequence[str], sectors: Sequence[str]) -> list[str]:
    """For messages, sector after sector."""
    places = [f" in {sector!r}" for sector in sectors] or [""]
    return [f"{rating!r}{place}" for place in places for rating in ratings]
