"""Cells: groups of obligors that have the same probabilities in every scenario."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from app.core.problems import InvalidInput
from app.risk.numerics.arrays import Floats, Ints, combinations, distinct


@dataclass(frozen=True)
class OwnDependence:
    """The factor loadings and asset correlations that obligors bring with them.

    All fields but the first have one value for each cell.
    """

    directions: sparse.csr_array
    """The distinct rows of loadings on the model's named factors, each scaled to a length of 1. A
    row may be empty.
    """
    direction: Ints
    """The cell's row in `directions`."""
    length: Floats
    """What to multiply that row by to get the cell's loadings; NaN if it states none."""
    correlation: Floats
    """The cell's own asset correlation, or NaN."""

    def take(self, chosen: Ints) -> "OwnDependence":
        own = self.direction[chosen], self.length[chosen], self.correlation[chosen]
        return OwnDependence(self.directions, *own)

    def groups(self, sector: Ints) -> Ints:
        """Number the cells that have the same `sector` and dependence, by sector and direction."""
        own = (np.nan_to_num(each, nan=-1) for each in (self.length, self.correlation))
        return combinations(sector, self.direction, *own)


@dataclass(frozen=True)
class Cells:
    """Groups of obligors that have the same default and migration probabilities in every scenario.

    Each array has one value for each cell. In a portfolio's cells, those of own PDs come last.
    """

    rating: Ints
    """Each obligor group's index into the model's ratings; -1 where the portfolio gives its PD."""
    sector: Ints
    """Each obligor group's index into the model's sectors; 0 where the model has no sectors."""
    own_pd: Floats
    """Each obligor group's one-year PD, where the portfolio gives one; NaN where its rating
    decides.
    """
    obligor_covariates: tuple[tuple[str | None, ...], ...] = ()
    """For each obligor attribute that the model uses, such as a region, its value in each group of
    obligors. The value is spelled as in the portfolio, and is None where it is missing.
    """
    dependence: OwnDependence | None = None
    """Present if the model takes loadings or asset correlations, and the portfolio gives them."""

    def __len__(self) -> int:
        return len(self.rating)

    @cached_property
    def groups(self) -> Ints:
        """A number for each cell, shared by those that depend on the scenario in the same way and
        so differ at most in their rating, PD and covariates.
        """
        return self.dependence.groups(self.sector) if self.dependence else self.sector

    def take(self, chosen: Ints) -> "Cells":
        """The cells with these indices."""
        return Cells(
            self.rating[chosen],
            self.sector[chosen],
            self.own_pd[chosen],
            tuple(tuple(labels[at] for at in chosen) for labels in self.obligor_covariates),
            self.dependence and self.dependence.take(chosen),
        )

    def each_rating(self, ratings: int, shared: bool = True) -> tuple["Cells", Ints, Ints]:
        """Cells for starting anew from any of so many ratings. A cell of an own PD needs only one.

        Cells that differ only in their rating have the same ones, if `shared`. Also returns the new
        cell by (cell, rating), and for each new cell one of these that it comes from.
        """
        kinds = combinations(self.groups, np.nan_to_num(self.own_pd, nan=-1))
        sample, kind = distinct(kinds if shared else np.arange(len(self)))
        count = np.where(self.rating[sample] < 0, 1, ratings)
        origin, first = np.repeat(sample, count), np.cumsum(count) - count
        starts = self.take(origin)
        rating = np.where(starts.rating < 0, -1, np.arange(len(origin)) - np.repeat(first, count))
        start_of = first[kind, None] + np.arange(ratings) % count[kind, None]
        return replace(starts, rating=rating), start_of, origin


class UnfitCells(InvalidInput):
    """A model cannot take some cells. Whoever knows their positions can name those instead."""

    def __init__(self, detail: str, field: str, cells: Ints) -> None:
        """`field` is the positions' field that is at fault, and `cells` has the cells' indices."""
        super().__init__(detail, field="model")
        self.position_field, self.cells = field, cells
