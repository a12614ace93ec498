"""The coupled Markov chain in JSON."""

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
    """One tendency per rating (synchronous), or per rating of sector after sector."""

    correlation: Table | None = None
    """Between up to 12 tendencies. The law is the one nearest to independence that has them."""
    distribution: dict[str, float] | None = Field(None, min_length=1, max_length=100_000)
    """Probabilities by key: a character per tendency, `1` meaning not deteriorating."""

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if (self.correlation is None) == (self.distribution is None):
            raise InvalidInput("Give either `correlation` or `distribution`.")
        return self


class CoupledSchema(ModelSchema):
    """Obligors mix their own moves with a common component, which hidden tendencies drive."""

    kind: Literal["coupled"]
    sectors: Sectors | None = None
    """Without them there is one column of weights, for all positions."""
    matrix: MatrixField | None = None
    """M × (M + 1) with default last, or a stored matrix's id."""
    matrices: dict[Name, MatrixField] | None = None
    """One for each sector, in place of `matrix`."""
    common_weight: list[list[Probability]]
    """By rating and then sector: the probability of following the common component."""
    tendency: TendencySchema
    coupling: Coupling = Coupling.OBLIGOR
    """Who shares the common component's destination: nobody, the cell, or the rating class."""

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
        """`tendency_law`: the tendencies' distribution, unless none has the given correlations."""
        assert isinstance(model, CoupledModel)
        return {} if model.tendency.obstacle else {"tendency_law": model.tendency.distribution()}

    def sector_matrices(self, sectors: tuple[str, ...]) -> tuple[Floats, list[ResultWarning]]:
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
