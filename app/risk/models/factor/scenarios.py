"""Scenarios of the factor model: paths of the factors and, under a t copula, of its χ² scale."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, gammaincinv, ndtr

from app.core.problems import InvalidInput
from app.core.warnings import ResultWarning
from app.risk.models.factor.parameters import FactorParameters, FactorPaths
from app.risk.models.factor.probabilities import (
    DefaultTerms,
    default_curves,
    migration_probabilities,
    paired_curves,
)
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints
from app.risk.numerics.quadrature import normal_grid
from app.risk.scenarios import markov_moments
from app.risk.scenarios.interface import (
    Cells,
    Enumeration,
    OwnPdCurves,
    OwnPdOutcomes,
    ScenarioGenerator,
    ScenarioRequest,
)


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
        by_period = self.loadings.T @ np.ascontiguousarray(shocks.T)
        by_period = by_period + self.centre[..., None] if self.centre.any() else by_period
        return by_period.transpose(2, 0, 1)


class FactorScenarios(ScenarioGenerator):
    """The factor model's scenario generator: migration and default probabilities given the factors.

    A scenario is a vector of standard normal numbers: those that drive the factors and then, under
    a t copula, one per period for the χ² scale. Obligors with their own PD instead of a rating can
    default but not migrate.
    """

    precision: type[np.floating[Any]] = np.float64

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
        self.cell_correlation = self.correlation[self.sector, cells.rating]
        self.cell_correlation[self.own] = self._own_correlation(
            self.sector[self.own], cells.own_pd[self.own]
        )
        self.terms = self._terms(self.sector, self.cell_correlation, self.period_pd)
        # Without migration on the way, a cell needs only its default threshold.
        self.migrates = len(rated) > 0 and (request.migration or request.periods > 1)
        self.seconds_per_scenario = self._seconds()

    def outcomes(self, paths: Floats) -> Floats:
        factors, scales = self._systematic(paths, self.precision)
        if not self.migrates:
            return self._default_curves(factors, scales, np.arange(len(self.own)))
        rated = self._migrations(factors, scales, self.rated)
        if not self.own.any():
            return rated
        return self._merged(rated, self._default_curves(factors, scales, np.flatnonzero(self.own)))

    def own_pd_outcomes(self, sector: Ints, pd: Floats, bucket: Ints) -> OwnPdOutcomes:
        local = np.searchsorted(self.used, sector)
        period_pd = 1 - (1 - pd) ** self.model.period
        terms = self._terms(local, self._own_correlation(local, pd), period_pd)
        terms = terms.in_precision(self.precision)
        starts = np.flatnonzero(np.diff(bucket, prepend=-1))
        lowest = DefaultTerms(*(np.minimum.reduceat(each, starts) for each in terms))
        steepest = np.maximum.reduceat(terms.slope, starts)

        def outcomes(paths: Floats, wanted: int) -> tuple[Floats, OwnPdCurves]:
            given, dates = (
                self._systematic(paths, self.precision),
                np.array(self.request.dates[:wanted]),
            )
            bounds = default_curves(*given, lowest, steepest, dates[-1:])[0]
            return bounds, partial(paired_curves, *given, terms, dates)

        return outcomes

    def for_simulation(self) -> "FactorScenarios":
        single = copy.copy(self)
        single.precision = np.float32
        single.seconds_per_scenario = single._seconds()
        return single

    def without_own_pds(self) -> "FactorScenarios":
        rated, kept = copy.copy(self), ~self.own
        rated.request, rated.own = self.rated, self.own[kept]
        rated.terms = self.terms.take(kept)
        rated.seconds_per_scenario = rated._seconds()
        return rated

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
        every = np.arange(sectors * ratings)
        cells = Cells(every % ratings, every // ratings, np.full(len(every), np.nan))
        given = self._systematic(np.repeat(nodes, self.request.periods, axis=1), np.float64)
        matrices = self._migrations(*given, ScenarioRequest(cells, (1,), migration=True))
        matrices = matrices.reshape(-1, *self._mean_matrices.shape)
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

    def _seconds(self) -> float:
        periods, (sectors, ratings) = self.request.periods, self.correlation.shape
        is_single = self.precision is np.float32
        if not self.migrates:
            return costs.factor_scenario_seconds((len(self.own) + sectors) * periods, 0, is_single)
        full = periods - 1 + self.request.migration
        values = sectors * (ratings * (ratings * full + 1) + periods) + self.own.sum() * periods
        products = len(self.rated.cells) * (ratings + 1) * (ratings + 2) * full
        return costs.factor_scenario_seconds(int(values), products, is_single)

    def _systematic(self, paths: Floats, real: type[np.floating[Any]]) -> tuple[Floats, Floats]:
        """The factors by (period, sector, scenario), and the t copula's scale √(χ²/ν) by (period,
        scenario). The scale is 1 under the Gaussian copula.
        """
        shape = (self.request.periods, len(self.used), len(paths))
        factors = self.factors.values(paths[:, : self.factors.dimension]).transpose(1, 2, 0)
        if factors.shape != shape:
            factors = np.broadcast_to(factors, shape).copy()
        scales = np.ones(shape[::2], real)
        if freedom := self.model.degrees_of_freedom:
            shocks = np.clip(paths[:, self.factors.dimension :].T, -12, 12)
            scales[:] = np.exp(_log_scale(freedom)(shocks))
        return np.ascontiguousarray(factors, real), scales

    def _own_correlation(self, sector: Ints, pd: Floats) -> Floats:
        """The asset correlation of obligors with these own PDs. `sector` indexes `used`."""
        correlation = np.empty(len(pd))
        for local in np.unique(sector):
            here = sector == local
            correlation[here] = self.model.own_pd_correlation(pd[here], self.used[local])
        return correlation

    def _terms(self, sector: Ints, correlation: Floats, period_pd: Floats) -> DefaultTerms:
        spread = np.sqrt(1 - correlation)
        threshold = self.model.threshold(period_pd) / spread
        return DefaultTerms(sector, np.sqrt(correlation) / spread, threshold)

    def _migrations(self, factors: Floats, scales: Floats, request: ScenarioRequest) -> Floats:
        """The outcomes of rated cells, whose sectors index `used`."""
        spread, cells = np.sqrt(1 - self.correlation), request.cells
        return migration_probabilities(
            factors,
            scales,
            np.ascontiguousarray(np.sqrt(self.correlation) / spread, scales.dtype),
            np.ascontiguousarray(self.thresholds / spread[..., None], scales.dtype),
            cells.sector,
            cells.rating,
            np.array(request.dates),
            len(self.thresholds) + 1 if request.migration else 1,
            request.per_period,
        ).transpose(3, 0, 1, 2)

    def _default_curves(self, factors: Floats, scales: Floats, cells: Ints) -> Floats:
        """The cumulative PDs in each scenario, ignoring migration, of the groups of obligors that
        `cells` indexes. Shape (scenarios, dates, cells, 1).
        """
        terms, dates = self.terms.take(cells).in_precision(self.precision), self.request.dates
        curves = default_curves(factors, scales, terms, terms.slope, np.array(dates))
        return curves.transpose(2, 0, 1)[..., None]

    def _merged(self, rated: Floats, own: Floats) -> Floats:
        """Combine the probabilities for groups of obligors that have a rating (`rated`) and for
        groups that have their own PD (`own`) into one array, with the groups in the request's
        order.
        """
        scenarios, dates, _, states = rated.shape
        outcomes = np.zeros((dates, len(self.own), states, scenarios)).transpose(3, 0, 1, 2)
        outcomes[:, :, ~self.own], outcomes[:, :, self.own, -1:] = rated, own
        return outcomes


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
