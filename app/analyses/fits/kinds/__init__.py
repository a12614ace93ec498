"""The request schema of each kind of fit. To add a kind, add a module here and a member to
`FitIn`."""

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
"""A request to fit a model of any kind, told apart by its `kind` field."""
