"""The JSON schema of a factor model's regression on macro covariates."""

from typing import Annotated

from pydantic import Field

from app.core.problems import located_at
from app.infra.web.schema import Schema
from app.resources.models.kinds.macro_driver import MacroDriverSchema, MacroNumber
from app.risk.models.factor.link import MacroLink


class FactorRegressionSchema(Schema):
    """The systematic factor as intercept + slopes · macro covariates + a normal residual that is
    drawn anew each period. A positive factor is a bad period."""

    intercept: MacroNumber
    """The factor's mean when every covariate is zero."""
    slopes: list[MacroNumber]
    """The change in the factor per unit of each covariate, in the order of `macro.covariates`. A
    positive slope means that a high value is adverse."""
    residual_sd: Annotated[float, Field(ge=0, le=10)]
    """The residual's standard deviation. The residual stays random under a macro scenario."""

    def build(self, macro: MacroDriverSchema) -> MacroLink:
        """The checked link to `macro`. An error's JSON pointer is relative to the whole model."""
        slopes = macro.per_covariate(self.slopes, "/regression/slopes")
        with located_at("/macro"):
            return MacroLink(self.intercept, slopes, self.residual_sd, macro.build())
