"""The JSON of each model kind. A new kind is a module here and a member of the union."""

from typing import Annotated

from pydantic import Field

from app.resources.models.kinds.coupled import CoupledSchema
from app.resources.models.kinds.factor import FactorSchema
from app.resources.models.kinds.intensity import IntensitySchema
from app.resources.models.kinds.macro_probit import MacroProbitSchema
from app.resources.models.kinds.multivariate_chain import ChainSchema

ModelIn = Annotated[
    CoupledSchema | FactorSchema | ChainSchema | MacroProbitSchema | IntensitySchema,
    Field(discriminator="kind"),
]
