"""The JSON of each model kind. A new kind is a module here and a member of the union."""

from typing import Annotated

from pydantic import Field

from app.models.kinds.coupled import CoupledSchema
from app.models.kinds.factor import FactorSchema

ModelIn = Annotated[
    CoupledSchema | FactorSchema,
    Field(discriminator="kind"),
]
