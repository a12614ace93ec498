"""The request schema of the multivariate Markov chain."""

from typing import Any, Literal, Self

import numpy as np

from app.core.problems import InvalidInput, listing, located_at
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.resources.models.kinds.base import (
    MAX_SECTORS,
    ModelSchema,
    Name,
    Probability,
    Sectors,
    Table,
)
from app.risk.models.multivariate_chain.chain import MultivariateChain, parsimonious_links
from app.risk.models.multivariate_chain.model import ChainModel
from app.risk.numerics.arrays import Floats, Ints
from app.risk.ratings.scale import DEFAULT, place_on_scale
from app.risk.ratings.transition_matrix import checked_matrix, checked_table

MAX_SERIES = MAX_SECTORS
MAX_SERIES_GRADES = 2000
"""The limit on a multivariate chain's number of series times its number of grades."""

SeriesNames = Sectors
"""The names of a chain's series, which obey the same rules as sectors: distinct, and limited in
number."""


class ChainSchema(ModelSchema):
    """A multivariate Markov chain: a few rating series, such as large issuers, each of whose next
    grade depends on its own present grade and on those of the others."""

    kind: Literal["multivariate_chain"]
    series: SeriesNames
    """The names of the rated entities, such as large issuers, whose ratings the chain models
    together. A position is matched to a name by its `obligor`, or else by its `id`.
    """
    matrices: dict[Name, Table]
    """Each series' own one-period transition matrix. It is square: over `ratings`, or over
    `ratings` and then default."""
    cross_matrices: dict[Name, dict[Name, Table]] | None = None
    """Matrices between series: entry [j][k] gives the probabilities of series j's next grade
    (columns) for each present grade of series k (rows). By default the identity."""
    positive_weights: list[list[Probability]]
    """How strongly the rated entities (series) follow each other, with a row and a column for each.
    Entry [j][k] is the weight of series k's present grade in the mixture that gives the
    probabilities of series j's next grade.
    """
    negative_weights: list[list[Probability]] | None = None
    """How strongly the rated entities (series) move against each other, with a row and a column for
    each. Entry [j][k] is the weight with which series j's next grade avoids series k's present one.
    By default zero. Row j here and row j of `positive_weights` together sum to 1.
    """
    state: dict[Name, Name]
    """The present grade of each rated entity in `series`. In a loss request, a position's rating
    overrides it.
    """

    @classmethod
    def of(cls, chain: MultivariateChain, **scale: Any) -> Self:
        """The JSON of a fitted chain. `scale` gives its `ratings` and `rating_groups`."""
        names, size = chain.series, len(chain.series)
        given = (chain.positive + chain.negative > 0) & ~np.eye(size, dtype=bool)
        given &= (chain.links != np.eye(len(chain.grades))).any(axis=(2, 3))
        cross: dict[str, dict[str, Table]] = {}
        for j, k in np.argwhere(given):
            cross.setdefault(names[j], {})[names[k]] = chain.links[j, k].tolist()
        return cls(
            kind="multivariate_chain",
            **scale,
            period=chain.period,
            series=list(names),
            matrices=chain.by_series(chain.links[np.arange(size), np.arange(size)]),
            cross_matrices=cross or None,
            positive_weights=chain.positive.tolist(),
            negative_weights=chain.negative.tolist(),
            state=chain.by_series(np.array(chain.grades)[chain.state]),
        )

    def build(self) -> tuple[ChainModel, list[ResultWarning]]:
        for field in ("matrices", "state"):
            if set(getattr(self, field)) != set(self.series):
                detail = f"Give one for each of the series {listing(self.series)}, and no other."
                raise InvalidInput(detail, pointer=f"/{field}")
        warnings: list[ResultWarning] = []
        grades = self._grades()
        positive, negative = self._weights(warnings)
        chain = MultivariateChain(
            series=tuple(self.series),
            grades=grades,
            links=self._links(grades, warnings),
            positive=positive,
            negative=negative,
            state=self._state(grades),
            period=self.period,
        )
        if leaving := chain.leaving_default():
            detail = (
                f"In this chain {listing(leaving)} can leave default again, so a loss counts only"
                " if the series is in default at the horizon. That understates default losses"
                " over several periods."
            )
            warnings.append(ResultWarning(WarningCode.DEFAULT_NOT_ABSORBING, detail))
        return ChainModel(chain), warnings

    def _grades(self) -> tuple[str, ...]:
        if DEFAULT in self.ratings:
            detail = "`ratings` lists only the non-default ratings: leave out 'D'."
            raise InvalidInput(detail, pointer="/ratings")
        has_default = len(self.matrices[self.series[0]]) == len(self.ratings) + 1
        grades = (*self.ratings, *[DEFAULT] * has_default)
        if len(grades) < 2:
            raise InvalidInput("A chain needs at least two grades.", pointer="/ratings")
        check_size(len(self.series), len(grades), "/series")
        return grades

    def _links(self, grades: tuple[str, ...], warnings: list[ResultWarning]) -> Floats:
        def square(rows: Table, pointer: str) -> Floats:
            layout = f"a row and a column for each of {listing(grades, 30)}"
            with located_at(pointer):
                table = checked_table(rows, (len(grades), len(grades)), layout)
                padded = np.pad(table, ((0, 0), (0, 1)))
                matrix, repairs = checked_matrix(padded, grades, self.normalize, pointer[1:])
            warnings.extend(repairs)
            return matrix[:, :-1]

        own = [square(self.matrices[name], f"/matrices/{name}") for name in self.series]
        links = parsimonious_links(np.array(own))
        for follower, leaders in (self.cross_matrices or {}).items():
            for leader, rows in leaders.items():
                pointer = f"/cross_matrices/{follower}/{leader}"
                if follower == leader or not {follower, leader} <= set(self.series):
                    detail = f"Name two different series of {listing(self.series)}."
                    raise InvalidInput(detail, pointer=pointer)
                links[self.series.index(follower), self.series.index(leader)] = square(
                    rows, pointer
                )
        return links

    def _weights(self, warnings: list[ResultWarning]) -> tuple[Floats, Floats]:
        shape, layout = (len(self.series),) * 2, "a row and a column per series"
        with located_at("/positive_weights"):
            positive = checked_table(self.positive_weights, shape, layout)
        negative = np.zeros(shape)
        if self.negative_weights is not None:
            with located_at("/negative_weights"):
                negative = checked_table(self.negative_weights, shape, layout)
        # Laid out as a transition matrix, the weights are held to the same rule for their sums.
        totals = (positive + negative).sum(axis=1, keepdims=True)
        table = np.hstack([np.zeros(shape), totals])
        with located_at("/positive_weights"):
            warnings += checked_matrix(table, self.series, self.normalize, "positive_weights")[1]
        return positive / totals, negative / totals

    def _state(self, grades: tuple[str, ...]) -> Ints:
        labels = [self.state[name] for name in self.series]
        places = place_on_scale(labels, self.ratings, self.rating_groups).indices
        for name, label, place in zip(self.series, labels, places, strict=True):
            if place is None or place >= len(grades):
                detail = f"{label!r} is none of the chain's grades, {listing(grades, 30)}."
                raise InvalidInput(detail, pointer=f"/state/{name}")
        return np.array(places)


def check_size(series: int, grades: int, pointer: str) -> None:
    """Refuse a multivariate Markov chain if its number of rated entities (`series`) times its
    number of `grades` exceeds 2,000. The error is reported at the JSON `pointer`.
    """
    if series * grades > MAX_SERIES_GRADES:
        raise InvalidInput(
            f"Series × grades may be at most {MAX_SERIES_GRADES:,}, not {series} × {grades}.",
            pointer=pointer,
        )
