"""Scenarios of the factor model: paths of the factors and, under a t copula, of its χ² scale."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, gammaincinv, ndtr

from app.core.problems import InvalidInput
from app.core.warnings import ResultWarning
from app.risk.models.factor.normal_table import exceedances
from app.risk.models.factor.parameters import FactorParameters, FactorPaths
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.quadrature import normal_grid
from app.risk.scenarios import markov_moments
from app.risk.scenarios.interface import (
    Cells,
    Enumeration,
    ScenarioGenerator,
    ScenarioRequest,
    chain_matrices,
)

Columns = tuple[Ints, Floats, Floats]
"""A flat list of events "a latent variable exceeds a threshold", as three arrays: each event's
sector, its slope √(ρ / (1 − ρ)) on that sector's factor, and its threshold divided by √(1 − ρ)."""


@dataclass(frozen=True)
class NormalFactors:
    """Normal systematic factors that are independent from period to period."""

    centre: Floats
    """The factors' means, shape (periods, sectors or 1)."""
    loadings: Floats
    """The matrix that turns a period's independent standard normal draws into the sectors'
    correlated factors, shape (draws, sectors). It has no rows if a stress scenario fixes the
    factors.
    """
    warnings: tuple[ResultWarning, ...]

    @property
    def dimension(self) -> int:
        return len(self.centre) * len(self.loadings)

    def values(self, shocks: Floats) -> Floats:
        shocks = shocks.reshape(len(shocks), len(self.loadings), len(self.centre))
        return self.centre + np.einsum("nkt,ks->nts", shocks, self.loadings)


class FactorScenarios(ScenarioGenerator):
    """The factor model's scenario generator: migration and default probabilities given the factors.

    A scenario is a vector of standard normal numbers: those that drive the factors and then, under
    a t copula, one per period for the χ² scale. Obligors with their own PD instead of a rating can
    default but not migrate.
    """

    def __init__(self, model: FactorParameters, request: ScenarioRequest) -> None:
        fixed_scenario, cells = request.fixed_scenario, request.cells
        fixed_scenario.accept_only("factor", "factor", *(["macro"] if model.link else []))
        self.model, self.request = model, request
        self.used, self.sector = np.unique(cells.sector, return_inverse=True)
        self.own = cells.rating < 0
        rated = Cells(cells.rating[~self.own], self.sector[~self.own], cells.own_pd[~self.own])
        self.rated = replace(request, cells=rated)

        linked = None
        if model.link and fixed_scenario.factor is None:
            linked = model.link.factor_paths(request, model.period)
        self.standard = linked is None and fixed_scenario.factor is None
        self.factors: FactorPaths = linked or self._own_factors()
        self.warnings = self.factors.warnings
        self.dimension = self.factors.dimension + request.periods * bool(model.degrees_of_freedom)

        self.thresholds = model.threshold(np.cumsum(model.matrix[:, :0:-1], axis=1)[:, ::-1])
        self.correlation = model.rating_correlation()[self.used]
        self.period_pd = np.where(
            self.own, 1 - (1 - cells.own_pd) ** model.period, model.matrix[cells.rating, -1]
        )
        self.default_threshold = model.threshold(self.period_pd)
        self.cell_correlation = self.correlation[self.sector, cells.rating]
        for local, sector in enumerate(self.used):
            here = self.own & (self.sector == local)
            self.cell_correlation[here] = model.own_pd_correlation(cells.own_pd[here], sector)
        # Without migration on the way, a cell needs only its default threshold.
        self.migrates = len(rated) > 0 and (request.migration or request.periods > 1)
        values = len(cells) + self.migrates * 2 * len(self.used) * (self.thresholds.size + 6)
        self.seconds_per_scenario = costs.factor_scenario_seconds(values, request.periods)

    def outcomes(self, paths: Floats) -> Floats:
        request = self.request
        factors = self.factors.values(paths[:, : self.factors.dimension])
        factors = np.broadcast_to(factors, (len(paths), request.periods, len(self.used)))
        scales = self._scales(paths[:, self.factors.dimension :])
        if not self.migrates:
            return self._default_curves(factors, scales, np.arange(len(self.own)))
        rated = chain_matrices(lambda t: self._matrices(factors[:, t], scales[:, t]), self.rated)
        if not self.own.any():
            return rated
        return self._merged(rated, self._default_curves(factors, scales, np.flatnonzero(self.own)))

    def enumerate(self, limit: int, spacing: float) -> Enumeration | None:
        """Scenarios on a quadrature grid over the model's standard normal inputs, with their
        weights, or None if the grid would have more than `limit` nodes.

        The spacing is refined under a high asset correlation, where a conditional probability goes
        from 0 to 1 within a narrow band of the factor.
        """
        highest = max(self.cell_correlation.max(), self.migrates * self.correlation.max())
        if self.factors.dimension and highest:
            spacing = min(spacing, math.sqrt((1 - highest) / highest))
        return super().enumerate(limit, spacing)

    def mean(self) -> Floats | None:
        if not self.standard:
            return None
        own = 1 - (1 - self.period_pd[self.own]) ** np.array(self.request.dates)[:, None]
        rated = markov_moments.mean_outcomes(self._mean_matrices, self.rated)
        return self._merged(rated[None], own[None, :, :, None])[0]

    def second_moments(self) -> Floats | None:
        sectors, ratings = self.correlation.shape
        single_factor = self.factors.dimension == self.request.periods
        if not (self.standard and single_factor) or self.own.any():
            return None
        if not markov_moments.pairs_are_affordable(sectors, ratings, self.request):
            return None
        heavy = self.model.degrees_of_freedom is not None
        spacing = min(0.5 * np.sqrt(1 - self.correlation.max()), 0.2)
        grid = normal_grid(1 + heavy, spacing, 5_000_000 // self._mean_matrices.size)
        if grid is None:
            return None
        nodes, weights, _ = grid
        factors = self.factors.values(np.repeat(nodes[:, :1], self.request.periods, axis=1))
        matrices = self._matrices(factors[:, 0], self._scales(nodes[:, 1:])[:, 0])
        centred = (matrices - self._mean_matrices).reshape(len(nodes), -1)
        covariance = ((centred.T * weights) @ centred).reshape(self._mean_matrices.shape * 2)
        return markov_moments.second_moments(self._mean_matrices, covariance, self.rated)

    @cached_property
    def _mean_matrices(self) -> Floats:
        return np.tile(self.model.matrix, (len(self.used), 1, 1))

    def _own_factors(self) -> NormalFactors:
        """The factors without a macro link: standard normal, or as the request fixes them."""
        fixed, periods = self.request.fixed_scenario.factor, self.request.periods
        warnings = self.request.fixed_scenario.undated_warnings()
        if fixed is None:
            between = self.model.sector_correlation[np.ix_(self.used, self.used)]
            variances, axes = np.linalg.eigh(between)
            # A factor that no obligor loads on would only multiply the scenarios.
            matters = self.model.rating_correlation()[self.used].any()
            kept = np.flatnonzero((variances > 1e-9) & matters)[::-1]
            loadings = (axes[:, kept] * np.sqrt(variances[kept])).T
            signs = np.where(loadings.sum(axis=1, keepdims=True) < 0, -1, 1)
            return NormalFactors(np.zeros((periods, 1)), signs * loadings, warnings)
        sectors = len(self.model.sector_correlation)
        fixed = fixed.reshape(len(fixed), -1)
        if len(fixed) < periods or fixed.shape[1] not in (1, sectors):
            each = f", each one number or one for each of {sectors} sectors" * (sectors > 1)
            raise InvalidInput(
                f"The scenario needs a factor for each of the horizon's {periods} periods{each}.",
                field=("scenario", "factor"),
            )
        centre = np.broadcast_to(fixed[:periods], (periods, sectors))[:, self.used]
        return NormalFactors(centre, np.zeros((0, len(self.used))), warnings)

    def _scales(self, shocks: Floats) -> Floats:
        """The t copula's scale √(χ²/ν) by (scenario, period); ones under the Gaussian copula."""
        if self.model.degrees_of_freedom is None:
            return np.ones((1, self.request.periods))
        return np.exp(_log_scale(self.model.degrees_of_freedom)(np.clip(shocks, -12, 12)))

    @cached_property
    def _grade_columns(self) -> Columns:
        # Infinite thresholds at both ends make P(this grade or worse) run from 1 down to 0.
        thresholds = np.pad(self.thresholds, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        sector = np.arange(len(self.used))[:, None, None]
        return _columns(sector, self.correlation[..., None], thresholds)

    def _matrices(self, factors: Floats, scales: Floats) -> Floats:
        """One period's conditional transition matrices, shape (scenarios, sectors, M, M + 1)."""
        sectors, ratings = self.correlation.shape
        or_worse = _exceedances(factors, scales, self._grade_columns)
        or_worse = or_worse.reshape(-1, sectors, ratings, ratings + 2)
        return or_worse[..., :-1] - or_worse[..., 1:]

    def _default_curves(self, factors: Floats, scales: Floats, cells: Ints) -> Floats:
        """The cumulative PDs in each scenario, ignoring migration, of the groups of obligors that
        `cells` indexes. Shape (scenarios, dates, cells, 1).
        """
        terms = self.sector[cells], self.cell_correlation[cells], self.default_threshold[cells]
        columns = _columns(*terms)
        curves = [_exceedances(factors[:, 0], scales[:, 0], columns)]
        for period in range(1, factors.shape[1]):
            pd = _exceedances(factors[:, period], scales[:, period], columns)
            curves.append(curves[-1] + (1 - curves[-1]) * pd)
        return np.stack([curves[date - 1] for date in self.request.dates], axis=1)[..., None]

    def _merged(self, rated: Floats, own: Floats) -> Floats:
        """Combine the probabilities for groups of obligors that have a rating (`rated`) and for
        groups that have their own PD (`own`) into one array, with the groups in the request's
        order.
        """
        outcomes = np.zeros((*rated.shape[:2], len(self.own), rated.shape[3]))
        outcomes[:, :, ~self.own], outcomes[:, :, self.own, -1:] = rated, own
        return outcomes


def _columns(sector: Ints, correlation: Floats, thresholds: Floats) -> Columns:
    spread = np.sqrt(1 - correlation)
    sector, slopes, thresholds = np.broadcast_arrays(
        sector, np.sqrt(correlation) / spread, thresholds / spread
    )
    return sector.flatten(), slopes.flatten(), thresholds.flatten()


def _exceedances(factors: Floats, scales: Floats, columns: Columns) -> Floats:
    """The probability that each latent variable exceeds its threshold, by (scenario, variable)."""
    return exceedances(np.array(factors, order="C"), np.full(len(factors), scales), *columns)


@lru_cache(maxsize=32)
def _log_scale(degrees_of_freedom: float) -> CubicSpline:
    """The t copula's log scale, ln √(χ²/ν), as a function of a standard normal shock.

    A large shock gives a small scale, which makes defaults likelier.
    """
    shocks, shape = np.linspace(-12, 12, 961), degrees_of_freedom / 2
    gamma = np.where(
        shocks > 0, gammaincinv(shape, ndtr(-shocks)), gammainccinv(shape, ndtr(shocks))
    )
    return CubicSpline(shocks, np.log(gamma / shape) / 2)
