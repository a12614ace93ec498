"""The JSON schema of the macro probit, and its conversion to the checked model."""

from typing import Annotated, Literal

from pydantic import Field

from app.core.problems import located_at
from app.core.warnings import ResultWarning
from app.resources.models.kinds.base import MatrixField, ModelSchema
from app.resources.models.kinds.macro_driver import MacroDriverSchema, MacroNumber
from app.risk.models.macro_probit.model import MacroProbitModel
from app.risk.numerics.months import whole_months
from app.risk.ratings.transition_matrix import checked_table


class MacroProbitSchema(ModelSchema):
    """An ordered probit model in which macro covariates, and a common factor that they do not
    explain, shift each rating's transition probabilities."""

    kind: Literal["macro_probit"]
    matrix: MatrixField
    """The transition probabilities for one period with the covariates at `centre` (a row per
    rating, and a column per rating and then default), or a stored matrix's id."""
    centre: list[MacroNumber]
    """The value of each covariate at which `matrix` holds. A fit uses the covariates' means."""
    slopes: list[list[MacroNumber]]
    """The shift of the probit's latent variable per unit of each covariate: a row per rating, and a
    column per covariate. A positive slope means that a high value is adverse."""
    residual_sd: Annotated[float, Field(ge=0, le=10)]
    """The standard deviation of the common shift that the covariates do not explain, drawn anew
    each period. With 0, obligors are independent under a fixed macro scenario."""
    macro: MacroDriverSchema
    """The macro covariates, and the data from which their future paths are drawn."""

    def build(self) -> tuple[MacroProbitModel, list[ResultWarning]]:
        whole_months(self.period, "period")
        matrix, warnings = self.checked(self.matrix)
        with located_at("/macro"):
            macro = self.macro.build()
        shape = (len(self.ratings), len(macro.covariates))
        layout = "a row per rating, and a column per covariate"
        centre = self.macro.per_covariate(self.centre, "/centre")
        with located_at("/slopes"):
            slopes = checked_table(self.slopes, shape, layout)
        model = MacroProbitModel(
            ratings=tuple(self.ratings),
            period=self.period,
            matrix=matrix,
            centre=centre,
            slopes=slopes,
            residual_sd=self.residual_sd,
            macro=macro,
        )
        return model, [*warnings, *macro.warnings]
