"""The request schema of the coupled Markov chain."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.core.problems import InvalidInput, listing, located_at
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.web.schema import Schema
from app.resources.models.kinds.base import (
    MatrixField,
    ModelSchema,
    Name,
    Probability,
    Sectors,
    Table,
)
from app.risk.models.coupled.model import CoupledModel
from app.risk.models.coupled.parameters import Coupling, cell_names, steady_probability
from app.risk.models.coupled.tendency import (
    TendencyLaw,
    law_from_correlation,
    law_from_distribution,
)
from app.risk.models.interface import Model
from app.risk.numerics.arrays import Floats
from app.risk.ratings.transition_matrix import checked_correlation, checked_table


class TendencySchema(Schema):
    """The joint distribution of the tendencies: hidden variables that make each period favourable
    or adverse. Give either `correlation` or `distribution`.

    There is one tendency per rating (synchronous), or one per rating and sector (asynchronous),
    with all ratings of the first sector first.
    """

    correlation: Table | None = None
    """The correlation matrix of up to 12 tendencies, the hidden variables that make a period
    favourable or adverse for a rating. Of the joint distributions with these correlations, the
    model uses the one nearest to independence.
    """
    distribution: dict[str, float] | None = Field(None, min_length=1, max_length=100_000)
    """The probability of each combination of favourable (`1`) and adverse (`0`) periods, as in
    {"11": 0.95, "00": 0.05}. A key has one digit per rating, or one per rating and sector.
    """

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if (self.correlation is None) == (self.distribution is None):
            raise InvalidInput("Give either `correlation` or `distribution`.")
        return self


class CoupledSchema(ModelSchema):
    """A coupled Markov chain. Each obligor either moves independently by the transition matrix, or
    follows a hidden tendency that it shares with others: a downgrade in an adverse period, and none
    in a favourable one."""

    kind: Literal["coupled"]
    sectors: Sectors | None = None
    """The sectors' names, by default the keys of `matrices`. A model without sectors treats all
    positions alike."""
    matrix: MatrixField | None = None
    """The one-period transition matrix of all sectors: a row per rating, and a column per rating
    with default last. Or a stored matrix's id."""
    matrices: dict[Name, MatrixField] | None = None
    """A transition matrix, or a stored matrix's id, for each sector. Give this or `matrix`."""
    common_weight: list[list[Probability]]
    """The probability that an obligor follows the shared favourable or adverse state of the period
    (the tendency) instead of moving independently. It has a row per rating, and a column per sector
    (one column without sectors).
    """
    tendency: TendencySchema
    """The joint distribution of favourable and adverse periods across the ratings."""
    coupling: Coupling = Coupling.OBLIGOR
    """Which obligors share one draw of their next rating when they follow the period's common
    favourable or adverse state. With `obligor`, the default, each draws its own. With `cell`, those
    of one rating and sector share a draw, and with `class`, all those of one rating.
    """

    def build(self) -> tuple[CoupledModel, list[ResultWarning]]:
        sectors = tuple(self.sectors or self.matrices or ())
        matrices, warnings = self.sector_matrices(sectors)
        layout = "a row per rating, and a column per sector (one column without `sectors`)"
        shape = (len(self.ratings), len(matrices))
        with located_at("/common_weight"):
            weight = checked_table(self.common_weight, shape, layout)
        law, more = self._law(steady_probability(matrices), sectors)
        model = CoupledModel(
            tuple(self.ratings), sectors, self.period, matrices, weight.T.copy(), law, self.coupling
        )
        return model, warnings + more

    def derived_fields(self, model: Model) -> dict[str, Any]:
        """The extra field `tendency_law` of a stored model: the probability of each combination of
        favourable and adverse periods across the ratings (and sectors). It is omitted if no
        distribution has the correlations that the user gave.
        """
        assert isinstance(model, CoupledModel)
        return {} if model.tendency.obstacle else {"tendency_law": model.tendency.distribution()}

    def sector_matrices(self, sectors: tuple[str, ...]) -> tuple[Floats, list[ResultWarning]]:
        """Each sector's checked transition matrix, from `matrix` or `matrices`, and their warnings.

        The shape is (sectors or 1, ratings, ratings + 1).
        """
        if self.matrix is not None and self.matrices is None:
            matrix, warnings = self.checked(self.matrix)
            return np.tile(matrix, (len(sectors) or 1, 1, 1)), warnings
        if self.matrix is not None or not self.matrices:
            raise InvalidInput("Give either `matrix` or `matrices`.", pointer="/matrix")
        if set(self.matrices) != set(sectors):
            raise InvalidInput(
                f"There are matrices for {listing(self.matrices)}, but the sectors are"
                f" {listing(sectors)}.",
                pointer="/matrices",
            )
        checked = [self.checked(self.matrices[name], f"/matrices/{name}") for name in sectors]
        warnings = [warning for _, repairs in checked for warning in repairs]
        return np.array([matrix for matrix, _ in checked]), warnings

    def _law(
        self, steady: Floats, sectors: tuple[str, ...]
    ) -> tuple[TendencyLaw, list[ResultWarning]]:
        """Build the joint distribution of the tendencies, the hidden variables that make a period
        favourable or adverse for each rating, from the field `tendency`. Also returns warnings.

        `steady` holds the matrices' probabilities of no downgrade, of shape (sectors, ratings).
        """
        names, rows = cell_names(self.ratings, sectors), self.tendency.correlation
        if rows is None:
            return law_from_distribution(self.tendency.distribution or {}, steady, names)
        pointer = "/tendency/correlation"
        marginals = steady.ravel()
        if len(rows) != steady.size:
            marginals, names = steady[0], cell_names(self.ratings, ())
        layout = "a row and a column per rating, or per rating of sector after sector"
        with located_at(pointer):
            correlation = checked_correlation(rows, len(marginals), layout)
        if len(rows) != steady.size and np.ptp(steady, axis=0).max() > 1e-9:
            raise InvalidInput(
                "Sector matrices with different downgrade rates rule out synchronous tendencies."
                f" Give {steady.size} × {steady.size} correlations, sector after sector.",
                pointer=pointer,
            )
        law = law_from_correlation(correlation, marginals, names)
        detail = f"{law.obstacle} Only the method `normal` works with this model."
        return law, [ResultWarning(WarningCode.TENDENCY_INFEASIBLE, detail)] if law.obstacle else []
