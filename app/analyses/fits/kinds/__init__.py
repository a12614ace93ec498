"""The request of each kind of fit. A new kind is a module here and a member of the union."""

from typing import Annotated

from pydantic import Field

from app.analyses.fits.kinds.coupled import CoupledFitRequest
from app.analyses.fits.kinds.factor import FactorFitRequest
from app.analyses.fits.kinds.intensity import IntensityFitRequest
from app.analyses.fits.kinds.macro_probit import MacroProbitFitRequest
from app.analyses.fits.kinds.multivariate_chain import ChainFitRequest

FitIn = Annotated[
    CoupledFitRequest
    | ChainFitRequest
    | FactorFitRequest
    | MacroProbitFitRequest
    | IntensityFitRequest,
    Field(discriminator="kind"),
]
