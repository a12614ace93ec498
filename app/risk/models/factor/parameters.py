"""The factor model's parameters.

An obligor's latent variable is √ρ Z + √(1 − ρ) ε, divided by √(χ²/ν) under a t copula. Its row of
the matrix cuts that variable's range into grades, with default on top: a positive Z is a bad
period. Z is drawn anew each period, one for all or one per sector.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri, stdtrit

from app.core.problems import InvalidInput
from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.interface import ScenarioRequest


class FactorPaths(Protocol):
    """Where the factors come from."""

    @property
    def dimension(self) -> int: ...

    @property
    def warnings(self) -> tuple[ResultWarning, ...]: ...

    def values(self, shocks: Floats) -> Floats:
        """Shape (scenarios, periods, 1 or the sectors in the question, in increasing order)."""


class FactorLink(Protocol):
    """Explains the factor by something else, such as macro variables."""

    def factor_paths(self, request: ScenarioRequest, period: float) -> FactorPaths | None:
        """None where the factor keeps its standard normal law."""


@dataclass(frozen=True, eq=False)
class FactorParameters:
    ratings: tuple[str, ...]
    sectors: tuple[str, ...]
    period: float
    matrix: Floats
    asset_correlation: Floats | None
    """Shape (sectors, M), with one sector where the model names none. None: the Basel formula."""
    sector_correlation: Floats
    """Between the sectors' factors. All ones is a single factor."""
    degrees_of_freedom: float | None = None
    """Of the t copula. None is Gaussian."""
    link: FactorLink | None = None

    def __post_init__(self) -> None:
        smallest = np.linalg.eigvalsh(self.sector_correlation)[0]
        if smallest < -1e-8:
            raise InvalidInput(
                "No factors have these correlations: the matrix is not positive semidefinite"
                f" (its smallest eigenvalue is {smallest:.3g}).",
                field="sector_correlation",
            )

    def threshold(self, probability: Floats) -> Floats:
        """The value that the latent variable exceeds with this probability."""
        probability = np.where(probability > 1 - 1e-14, 1.0, probability)
        if self.degrees_of_freedom is None:
            return -ndtri(probability)
        inside = -stdtrit(self.degrees_of_freedom, np.clip(probability, 1e-100, 1 - 1e-14))
        return np.where(probability == 0, np.inf, np.where(probability == 1, -np.inf, inside))

    def rating_correlation(self) -> Floats:
        """Shape (sectors, M)."""
        if self.asset_correlation is not None:
            return self.asset_correlation
        return np.tile(basel_correlation(self._yearly_pd()), (len(self.sector_correlation), 1))

    def own_pd_correlation(self, pd: Floats, sector: int) -> Floats:
        """For obligors with their own one-year PD: between the ratings with the nearest PDs."""
        if self.asset_correlation is None:
            return basel_correlation(pd)
        own, rated = (np.log(np.maximum(each, 1e-6)) for each in (pd, self._yearly_pd()))
        order = np.argsort(rated, kind="stable")
        return np.interp(own, rated[order], self.asset_correlation[sector, order])

    def _yearly_pd(self) -> Floats:
        return 1 - (1 - self.matrix[:, -1]) ** (1 / self.period)


def basel_correlation(pd: Floats) -> Floats:
    """The Basel formula for corporate, bank and sovereign exposures."""
    weight = np.expm1(-50 * pd) / np.expm1(-50)
    return 0.12 * weight + 0.24 * (1 - weight)
