"""A factor model's link to macro covariates in JSON."""

from typing import Annotated

from pydantic import Field

from app.core.problems import located_at
from app.infra.web.schema import Schema
from app.resources.models.kinds.macro_driver import MacroDriverSchema, MacroNumber
from app.risk.models.factor.link import MacroLink


class FactorRegressionSchema(Schema):
    """Z = intercept + slopes · covariates + a normal residual, drawn anew each period."""

    intercept: MacroNumber
    slopes: list[MacroNumber]
    """One for each covariate. A positive slope makes a high value bad."""
    residual_sd: Annotated[float, Field(ge=0, le=10)]

    def build(self, macro: MacroDriverSchema) -> MacroLink:
        """Faults are placed relative to the model."""
        slopes = macro.per_covariate(self.slopes, "/regression/slopes")
        with located_at("/macro"):
            return MacroLink(self.intercept, slopes, self.residual_sd, macro.build())
