"""The factor model's parameters: a transition matrix, correlations and the choice of copula."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri, stdtrit

from app.core.warnings import ResultWarning
from app.risk.numerics.arrays import Floats
from app.risk.scenarios.interface import ScenarioRequest

MAX_CORRELATION = 0.999


class FactorPaths(Protocol):
    """A rule that turns independent standard normal shocks into paths of the systematic factors."""

    @property
    def dimension(self) -> int: ...

    @property
    def warnings(self) -> tuple[ResultWarning, ...]: ...

    def values(self, shocks: Floats) -> Floats:
        """The factors for shocks of shape (scenarios, dimension), as (scenarios, periods, factors).

        The last axis may have one entry for all factors.
        """


class FactorLink(Protocol):
    """A model of the systematic factor in terms of other variables, such as macro covariates."""

    def factor_paths(self, request: ScenarioRequest, period: float) -> FactorPaths | None:
        """The factor's paths over the request's periods, each `period` years long; None if the link
        has no data to work from, so that the factor stays standard normal."""


@dataclass(frozen=True, eq=False)
class FactorParameters:
    """The checked parameters of a factor model with M non-default ratings."""

    ratings: tuple[str, ...]
    sectors: tuple[str, ...]
    period: float
    matrix: Floats
    """The unconditional transition matrix for one period, shape (M, M + 1) with default last."""
    asset_correlation: Floats | None
    """The asset correlation ρ by sector and rating, shape (sectors, M), with one row if the model
    names no sectors, and one column if it has no ratings. None means that the Basel formula gives
    it from the PD."""
    between_factors: Floats
    """The correlation matrix of the named factors, or else of the sectors'. All ones means a single
    common factor."""
    degrees_of_freedom: float | None = None
    """The t copula's degrees of freedom; None for the Gaussian copula."""
    link: FactorLink | None = None
    """The factor's dependence on macro covariates, if the model has one."""
    factor_names: tuple[str, ...] = ()
    """The factors on which obligors have loadings. A model with these has no sectors."""
    tag_weights: tuple[tuple[str, float], ...] = ()
    """Pairs of a tag and the weight of the factor that a position's value of it names."""
    has_correlation: bool = True
    """If False, an obligor without an asset correlation of its own gets that of its loadings."""
    autocorrelation: float = 0.0
    """The correlation between a factor and itself one year later."""

    @property
    def persistence(self) -> float:
        """The correlation between a factor and itself one period later."""
        return float(self.autocorrelation**self.period)

    def threshold(self, probability: Floats) -> Floats:
        """The value that the latent variable exceeds with this probability."""
        probability = np.where(probability > 1 - 1e-14, 1.0, probability)
        if self.degrees_of_freedom is None:
            return -ndtri(probability)
        inside = -stdtrit(self.degrees_of_freedom, np.clip(probability, 1e-100, 1 - 1e-14))
        return np.where(probability == 0, np.inf, np.where(probability == 1, -np.inf, inside))

    def rating_correlation(self) -> Floats:
        """The asset correlation by (sector, rating): as given, or else by the Basel formula."""
        if self.asset_correlation is not None:
            return self.asset_correlation
        return np.tile(basel_correlation(self._yearly_pd()), (len(self.sectors) or 1, 1))

    def own_pd_correlation(self, pd: Floats, sector: int) -> Floats:
        """The asset correlation of obligors that have their own one-year PD instead of a rating.

        It is interpolated in log PD between the sector's ratings, or given by the Basel formula.
        """
        if self.asset_correlation is None:
            return basel_correlation(pd)
        if not self.ratings:
            return np.full(len(pd), self.asset_correlation[sector, 0])
        own, rated = (np.log(np.maximum(each, 1e-6)) for each in (pd, self._yearly_pd()))
        order = np.argsort(rated, kind="stable")
        return np.interp(own, rated[order], self.asset_correlation[sector, order])

    def _yearly_pd(self) -> Floats:
        return 1 - (1 - self.matrix[:, -1]) ** (1 / self.period)


def basel_correlation(pd: Floats) -> Floats:
    """The asset correlation of corporate, bank and sovereign exposures with a one-year PD.

    Basel Committee on Banking Supervision (2005), "An explanatory note on the Basel II IRB risk
    weight functions".
    """
    weight = np.expm1(-50 * pd) / np.expm1(-50)
    return 0.12 * weight + 0.24 * (1 - weight)
