"""The JSON schema of the factor model, and its conversion to the checked model."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing, located_at
from app.core.warnings import ResultWarning
from app.resources.models.kinds.base import MatrixField, ModelSchema, Name, Sectors, Table
from app.resources.models.kinds.factor_regression import FactorRegressionSchema
from app.resources.models.kinds.macro_driver import MacroDriverSchema
from app.risk.models.factor.link import MacroLink
from app.risk.models.factor.model import FactorModel
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import whole_months
from app.risk.ratings.transition_matrix import checked_correlation

Correlation = Annotated[float, Field(ge=0, le=0.999)]
ByRating = Correlation | list[Correlation]


class Copula(Choice):
    """The joint distribution of the obligors' latent variables: Gaussian or Student's t."""

    GAUSSIAN = "gaussian"
    T = "t"


class FactorSchema(ModelSchema):
    """A Gaussian or t copula on a transition matrix, with one systematic factor or one per
    sector."""

    kind: Literal["factor"]
    matrix: MatrixField
    """The transition probabilities for one period (a row per rating, and a column per rating and
    then default), or a stored matrix's id."""
    asset_correlation: ByRating | Literal["basel"] | dict[Name, ByRating]
    """The share of an obligor's latent variance that its systematic factor explains: one number, a
    list with one per rating, or `"basel"` for the Basel corporate formula. With `sectors`, it may
    also map each sector to a number or a list."""
    sectors: Sectors | None = None
    """The names of the sectors, each with a factor of its own. By default all obligors share one
    factor."""
    sector_correlation: Annotated[float, Field(ge=-1, le=1)] | Table | None = None
    """The correlation between the sectors' factors: one number for all pairs, or a matrix in the
    order of `sectors`. Required with two or more sectors; 1 makes a single factor."""
    copula: Copula = Copula.GAUSSIAN
    """`gaussian`, or `t`, which makes joint defaults likelier and needs `degrees_of_freedom`."""
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """The t copula's degrees of freedom. Fewer give a heavier tail."""
    macro: MacroDriverSchema | None = None
    """The macro covariates through which a macro scenario moves the factor. Needs `regression`."""
    regression: FactorRegressionSchema | None = None
    """The factor's linear dependence on the covariates in `macro`. Needs `macro`."""

    def build(self) -> tuple[FactorModel, list[ResultWarning]]:
        if (self.copula == Copula.T) != (self.degrees_of_freedom is not None):
            detail = 'Give `degrees_of_freedom` together with `"copula": "t"`.'
            raise InvalidInput(detail, pointer="/degrees_of_freedom")
        matrix, warnings = self.checked(self.matrix)
        link = self._link()
        model = FactorModel(
            ratings=tuple(self.ratings),
            sectors=tuple(self.sectors or ()),
            period=self.period,
            matrix=matrix,
            asset_correlation=self._asset_correlation(),
            sector_correlation=self._sector_correlation(),
            degrees_of_freedom=self.degrees_of_freedom,
            link=link,
        )
        return model, [*warnings, *(link.macro.warnings if link else ())]

    def _link(self) -> MacroLink | None:
        if self.macro is None and self.regression is None:
            return None
        if self.macro is None or self.regression is None:
            pointer = "/macro" if self.macro is None else "/regression"
            raise InvalidInput("Give `macro` and `regression` together.", pointer=pointer)
        if (self._sector_correlation() != 1).any():
            detail = "A `regression` explains a single factor, so the sectors' correlation is 1."
            raise InvalidInput(detail, pointer="/sector_correlation")
        whole_months(self.period, "period")
        return self.regression.build(self.macro)

    def _asset_correlation(self) -> Floats | None:
        given, pointer = self.asset_correlation, "/asset_correlation"
        if isinstance(given, str):
            return None
        if not isinstance(given, dict):
            rows = [given] * len(self.sectors or [None])
        elif self.sectors and set(given) == set(self.sectors):
            rows = [given[sector] for sector in self.sectors]
        else:
            detail = f"Its keys must be the model's `sectors`: {listing(self.sectors or ['none'])}."
            raise InvalidInput(detail, pointer=pointer)
        for row in rows:
            if isinstance(row, list) and len(row) != len(self.ratings):
                detail = f"Expected one for each of {len(self.ratings)} ratings, not {len(row)}."
                raise InvalidInput(detail, pointer=pointer)
        return np.array([np.broadcast_to(row, len(self.ratings)) for row in rows], dtype=float)

    def _sector_correlation(self) -> Floats:
        given, pointer = self.sector_correlation, "/sector_correlation"
        size = len(self.sectors or ())
        if (given is None and size > 1) or (given is not None and not size):
            detail = "Give `sectors` and `sector_correlation` together. 1 means a single factor."
            raise InvalidInput(detail, pointer=pointer)
        if isinstance(given, list):
            with located_at(pointer):
                return checked_correlation(given, size, "a row and a column per sector")
        return np.where(np.eye(size or 1, dtype=bool), 1.0, given or 0.0)
