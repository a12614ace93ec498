"""The JSON of each model kind. A new kind is a module here and a member of the union."""

from typing import Annotated

from pydantic import Field

from app.models.kinds.coupled import CoupledSchema
from app.models.kinds.factor import FactorSchema
from app.models.kinds.macro_probit import MacroProbitSchema
from app.models.kinds.multivariate_chain import ChainSchema

ModelIn = Annotated[
    CoupledSchema | FactorSchema | ChainSchema | MacroProbitSchema,
    Field(discriminator="kind"),
]
