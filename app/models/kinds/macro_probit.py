"""The macro probit in JSON."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from app.models.kinds.base import MatrixField, ModelSchema
from app.models.kinds.macro_driver import MacroDriverSchema, MacroNumber
from app.problems import Notice, located_at
from app.risk.models.macro_probit.model import MacroProbitModel
from app.risk.months import whole_months
from app.risk.transition import checked_table

EXAMPLE: dict[str, Any] = {
    "kind": "macro_probit",
    "ratings": ["IG", "SG"],
    "matrix": [[0.97, 0.029, 0.001], [0.08, 0.88, 0.04]],
    "centre": [2.0],
    "slopes": [[-0.05], [-0.1]],
    "residual_sd": 0.15,
    "macro": {
        "covariates": ["GDP growth"],
        "history": {
            "start": "2015-01-01",
            "months_per_step": 12,
            "values": {"GDP growth": [2.9, 1.8, 2.5, 3.0, 0.4, -2.2, 3.8, 2.5, 2.9, 2.8]},
        },
    },
}


class MacroProbitSchema(ModelSchema):
    """An ordered probit on macro covariates, with a residual common factor."""

    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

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

    def build(self) -> tuple[MacroProbitModel, list[Notice]]:
        whole_months(self.period, "/period")
        matrix, notices = self.checked(self.matrix)
        with located_at("/macro"):
            macro = self.macro.build()
        shape = (len(self.ratings), len(macro.covariates))
        layout = "a row per rating, and a column per covariate"
        model = MacroProbitModel(
            ratings=tuple(self.ratings),
            period=self.period,
            matrix=matrix,
            centre=self.macro.per_covariate(self.centre, "/centre"),
            slopes=checked_table(self.slopes, shape, layout, "/slopes"),
            residual_sd=self.residual_sd,
            macro=macro,
        )
        return model, [*notices, *macro.notices]
