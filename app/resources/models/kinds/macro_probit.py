"""The macro probit in JSON."""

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
    """An ordered probit on macro covariates, with a residual common factor."""

    kind: Literal["macro_probit"]
    matrix: MatrixField
    """With the covariates at `centre`: M × (M + 1) with default last, or a stored matrix's id."""
    centre: list[MacroNumber]
    """A value for each covariate. A fit takes their means."""
    slopes: list[list[MacroNumber]]
    """By rating and then covariate. A positive slope makes a high value bad."""
    residual_sd: Annotated[float, Field(ge=0, le=10)]
    """The loading of a common factor that the covariates do not explain. With 0, obligors are
    independent under a fixed scenario."""
    macro: MacroDriverSchema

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
