"""The request schema of each kind of model. To add a kind, add a module here and a member to
`ModelIn`."""

from typing import Annotated

from pydantic import Field

from app.resources.models.kinds.coupled import CoupledSchema
from app.resources.models.kinds.creditrisk_plus import CreditRiskPlusSchema
from app.resources.models.kinds.factor import FactorSchema
from app.resources.models.kinds.intensity import IntensitySchema
from app.resources.models.kinds.macro_probit import MacroProbitSchema
from app.resources.models.kinds.multivariate_chain import ChainSchema

ModelIn = Annotated[
    CoupledSchema
    | FactorSchema
    | ChainSchema
    | MacroProbitSchema
    | IntensitySchema
    | CreditRiskPlusSchema,
    Field(discriminator="kind"),
]
"""A model of any kind, told apart by its `kind` field."""
