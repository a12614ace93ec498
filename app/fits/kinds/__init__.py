"""The request of each kind of fit. A new kind is a module here and a member of the union."""

from typing import Annotated

from pydantic import Field

from app.fits.kinds.coupled import CoupledFitRequest
from app.fits.kinds.factor import FactorFitRequest
from app.fits.kinds.macro_probit import MacroProbitFitRequest
from app.fits.kinds.multivariate_chain import ChainFitRequest

FitIn = Annotated[
    CoupledFitRequest | ChainFitRequest | FactorFitRequest | MacroProbitFitRequest,
    Field(discriminator="kind"),
]
