"""The JSON schema of CreditRisk+, and its conversion to the checked model."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from app.core.problems import InvalidInput
from app.core.warnings import ResultWarning
from app.resources.models.kinds.base import (
    MAX_SECTORS,
    MatrixField,
    ModelSchema,
    Name,
    OptionalRatings,
    Probability,
)
from app.risk.models.creditrisk_plus.model import CreditRiskPlusModel
from app.risk.models.creditrisk_plus.parameters import Parameters
from app.risk.ratings.transition_matrix import ROW_TOLERANCE

Variance = Annotated[float, Field(ge=0, le=1000)]


class CreditRiskPlusSchema(ModelSchema):
    """CreditRisk+: Poisson defaults, whose intensities move with independent gamma sector
    factors."""

    needs_ratings: ClassVar[bool] = False

    kind: Literal["creditrisk_plus"]
    sector_variances: dict[Name, Variance] = Field(min_length=1, max_length=MAX_SECTORS)
    """The variance of each sector's factor, whose mean is 1. A position's `loadings` are its
    weights on these sectors; without any it has the weight 1 on its `sector`."""
    factor_tags: dict[Name, Probability] | None = Field(None, max_length=20)
    """{tag: weight}, such as `{"sector": 0.6, "country": 0.2}`. A position without loadings of its
    own has that weight on the sector that its value of the tag names."""
    ratings: OptionalRatings = Field(default_factory=list)
    """The non-default ratings, best first. They go with `matrix`, and default to those of a stored
    one. Without them every position needs a `pd`."""
    matrix: MatrixField | None = None
    """The transition probabilities for one period, or the id of a stored matrix or master scale.
    It gives the PDs of positions that have a rating."""

    def build(self) -> tuple[CreditRiskPlusModel, list[ResultWarning]]:
        matrix, warnings = self.optional_matrix(self.matrix)
        tags = self.factor_tags or {}
        if (total := sum(tags.values())) > 1 + ROW_TOLERANCE:
            detail = f"The weights may sum to at most 1. These sum to {total:.6g}."
            raise InvalidInput(detail, pointer="/factor_tags")
        parameters = Parameters(
            sectors=tuple(self.sector_variances),
            variances=np.array(list(self.sector_variances.values())),
            tags=tuple(tags.items()),
            matrix=matrix,
            period=self.period,
        )
        return CreditRiskPlusModel(parameters, tuple(self.ratings)), warnings
