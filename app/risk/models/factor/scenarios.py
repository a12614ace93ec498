"""Scenarios of the factor model: paths of the factors and, under a t copula, of its χ² scale."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.special import gammainccinv, gammaincinv, ndtr

from app.core.problems import InvalidInput
from app.risk.models.factor.directions import Directions, factor_variances
from app.risk.models.factor.parameters import FactorParameters, FactorPaths
from app.risk.models.factor.paths import NormalFactors
from app.risk.models.factor.probabilities import (
    default_curves,
    migration_probabilities,
    paired_curves,
)
from app.risk.numerics import costs
from app.risk.numerics.arrays import Floats, Ints, distinct
from app.risk.numerics.quadrature import normal_grid
from app.risk.scenarios import markov_moments
from app.risk.scenarios.cells import Cells
from app.risk.scenarios.interface import (
    Enumeration,
    ScenarioGenerator,
    ScenarioRequest,
)
from app.risk.scenarios.obligor_terms import (
    DefaultTerms,
    FactorRun,
    Origins,
    OwnPdCurves,
    OwnPdOutcomes,
    ProbitScores,
    RatingTerms,
    RunMaker,
    ScoreMaker,
)

MAX_SHOCKS = 12_000
"""The most named factors × periods in one scenario, which bounds the memory of a block of paths."""
MAX_ADVERSE_SHOCKS = 320
FACTORS_AT_ONCE = 2**18
"""About how many values of obligors' own factors are made at a time, to fit the cache."""


class _RatedGroups(NamedTuple):
    """The rated cells in groups that have one conditional transition matrix."""

    of_cell: Ints
    direction: Ints
    slopes: Floats
    """√(ρ / (1 − ρ)) for the asset correlation ρ, by (group, rating)."""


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
        directions = Directions.of(model, cells)
        self._direction, self._given_correlation = directions.of_cell, directions.correlation
        self.thresholds = model.threshold(np.cumsum(model.matrix[:, :0:-1], axis=1)[:, ::-1])
        self._arrange_cells()

        linked = None
        if model.link and fixed_scenario.factor is None:
            linked = model.link.factor_paths(request, model.period)
        self.standard = linked is None and fixed_scenario.factor is None
        self._weights, self._direction_count = directions.weights, directions.weights.shape[0]
        self._mixing: Floats | sparse.csr_array | None = None
        self.factors: FactorPaths = linked or self._own_factors(directions)
        self.warnings = (*self.factors.warnings, *directions.warnings)
        self.dimension = self.factors.dimension + request.periods * bool(model.degrees_of_freedom)
        self.seconds_per_scenario = self._seconds()

    def outcomes(self, paths: Floats) -> Floats:
        if not len(self.own):
            return np.zeros((len(paths), len(self.request.dates), 0, 1))
        factors, scales = self._all_factors(paths, self.precision)
        if not self.migrates:
            return self._default_curves(factors, scales, np.arange(len(self.own)))
        rated = self._migrations(factors, scales, self._groups, self.rated)
        if not self.own.any():
            return rated
        return self._merged(rated, self._default_curves(factors, scales, np.flatnonzero(self.own)))

    @property
    def first_probit_cell(self) -> int:
        return len(self.rated.cells) * self.migrates

    def own_pd_outcomes(self, cell: Ints, pd: Floats, bucket: Ints) -> OwnPdOutcomes:
        terms = self._terms(cell, pd).in_precision(self.precision)
        starts = np.flatnonzero(np.diff(bucket, prepend=-1))
        lowest = DefaultTerms(*(np.minimum.reduceat(each, starts) for each in terms))
        steepest = np.maximum.reduceat(terms.slope, starts)

        def outcomes(paths: Floats, wanted: int) -> tuple[Floats, OwnPdCurves]:
            given = self._all_factors(paths, self.precision)
            dates = np.array(self.request.dates[:wanted])
            bounds = default_curves(*given, lowest, steepest, dates[-1:])[0]
            return bounds, partial(paired_curves, *given, terms, dates)

        return outcomes

    def probit_scores(self, cell: Ints, pd: Floats) -> ScoreMaker:
        terms = self._terms(cell, pd).in_precision(self.precision)
        runs = self._runs(cell)

        def scores(paths: Floats, wanted: int) -> Iterator[ProbitScores]:
            dates = np.array(self.request.dates[:wanted])
            for obligors, factor, factors, scales in runs(paths, dates[-1]):
                own = DefaultTerms(factor, terms.slope[obligors], terms.threshold[obligors])
                curves = partial(paired_curves, factors, scales, own, dates)
                yield ProbitScores(factors, scales, own, curves)

        return scores

    def rating_terms(self, cell: Ints) -> tuple[RatingTerms, RunMaker]:
        rating, groups = self.request.cells.rating[cell], self._groups
        terms = RatingTerms(rating, groups.of_cell[cell], groups.slopes, self.thresholds)
        return terms, self._runs(cell)

    def origins(self, paths: Floats) -> Origins:
        factors, scales = self._all_factors(paths, self.precision)
        groups = self._groups
        earlier = ScenarioRequest(self.rated.cells, tuple(range(1, self.request.periods)), True)
        held = self._migrations(factors, scales, groups, earlier).transpose(1, 2, 3, 0)
        thresholds = np.hypot(1, groups.slopes) * self.thresholds[:, -1]
        direction = np.repeat(groups.direction, len(self.thresholds))
        terms = DefaultTerms(direction, groups.slopes.ravel(), thresholds.ravel())
        terms, once = terms.in_precision(self.precision), np.ones(1, np.int64)
        pds = np.array(
            [
                default_curves(factors[period:], scales[period:], terms, terms.slope, once)
                for period in range(len(scales))
            ]
        )
        by_rating = pds.reshape(len(pds), *groups.slopes.shape, -1)
        return Origins(earlier.cells.rating, held, groups.of_cell, by_rating)

    def adverse_shocks(self) -> Floats:
        if not isinstance(self.factors, NormalFactors):
            return super().adverse_shocks()
        weights = np.eye(self.factors.loadings.shape[1])
        if self._mixing is not None and self._direction_count <= 2 * len(weights):
            weights = self._mixing @ weights
        elif self._mixing is not None:
            signs = [(sign * self._mixing > 0).sum(axis=0) > 0 for sign in (1, -1)]
            weights = np.vstack([weights[signs[0]], -weights[signs[1]]])
        shocks = self.factors.leading_to(weights, MAX_ADVERSE_SHOCKS)
        return np.pad(shocks, ((0, 0), (0, self.dimension - shocks.shape[1])))

    def gaussian_terms(self) -> DefaultTerms | None:
        return self.terms if self.standard and not self.model.degrees_of_freedom else None

    def factor_shares(self) -> sparse.csr_array:
        shares = factor_variances(self._weights, self.model.between_factors)[self._direction]
        return sparse.csr_array(sparse.diags_array((self._given_correlation != 0) * 1.0) @ shares)

    def for_simulation(self) -> "FactorScenarios":
        single = copy.copy(self)
        single.precision = np.float32
        if self._mixing is not None:
            single._mixing = self._mixing.astype(np.float32)
        single.seconds_per_scenario = single._seconds()
        return single

    def for_cells(self, chosen: Ints) -> "FactorScenarios":
        if len(chosen) == len(self.own):
            return self
        some = copy.copy(self)
        some.request = replace(self.request, cells=self.request.cells.take(chosen))
        some._direction = self._direction[chosen]
        if self._mixing is not None:
            used, some._direction = np.unique(some._direction, return_inverse=True)
            some._mixing, some._direction_count = self._mixing[used], len(used)
        some._given_correlation = self._given_correlation[chosen]
        some._arrange_cells()
        some.seconds_per_scenario = some._seconds()
        return some

    def enumerate(self, limit: int, spacing: float) -> Enumeration | None:
        """Scenarios on a quadrature grid over the model's standard normal inputs, with their
        weights, or None if the grid would have more than `limit` nodes.

        The spacing is refined under a high asset correlation, where a conditional probability goes
        from 0 to 1 within a narrow band of the factor.
        """
        if self.factors.dimension and self._steepest:
            spacing = min(spacing, 1 / self._steepest)
        return super().enumerate(limit, spacing)

    def mean(self) -> Floats | None:
        request, cells = self.request, self.rated.cells
        singly = request.periods == 1 or (
            request.per_period and len(request.dates) == request.periods
        )
        if not self.standard or (self.model.persistence and self._steepest and not singly):
            return None
        years = self.model.period * np.array(request.dates)[:, None]
        own = 1 - (1 - request.cells.own_pd[self.own]) ** years
        alike = replace(self.rated, cells=Cells(cells.rating, 0 * cells.sector, cells.own_pd))
        rated = markov_moments.mean_outcomes(self.model.matrix[None], alike)
        return self._merged(rated[None], own[None, :, :, None])[0]

    def second_moments(self) -> Floats | None:
        periods, groups, matrix = self.request.periods, self._groups, self.model.matrix
        single_factor = self.standard and self.factors.dimension == periods
        if not single_factor or self.own.any() or (self.model.persistence and periods > 1):
            return None
        count, ratings = groups.slopes.shape
        if not markov_moments.pairs_are_affordable(count, ratings, self.request):
            return None
        heavy = self.model.degrees_of_freedom is not None
        spacing = min(0.5 / math.hypot(1, groups.slopes.max()), 0.2)
        grid = normal_grid(1 + heavy, spacing, 5_000_000 // (count * matrix.size))
        if grid is None:
            return None
        nodes, weights, _ = grid
        every = np.arange(count * ratings)
        cells = Cells(every % ratings, every // ratings, np.full(len(every), np.nan))
        matrices = self._migrations(
            *self._all_factors(np.repeat(nodes, periods, axis=1), np.float64),
            groups._replace(of_cell=cells.sector),
            ScenarioRequest(cells, (1,), migration=True),
        )
        means = np.tile(matrix, (count, 1, 1))
        centred = (matrices.reshape(-1, *means.shape) - means).reshape(len(nodes), -1)
        covariance = ((centred.T * weights) @ centred).reshape(means.shape * 2)
        by_group = Cells(self.rated.cells.rating, groups.of_cell, self.rated.cells.own_pd)
        return markov_moments.second_moments(means, covariance, replace(self.rated, cells=by_group))

    @property
    def _steepest(self) -> float:
        """The largest slope of any probit on its factor."""
        return float(
            max(self.terms.slope.max(), self.migrates * self._groups.slopes.max(initial=0))
        )

    def _arrange_cells(self) -> None:
        request, cells = self.request, self.request.cells
        self.own = cells.rating < 0
        self.rated = replace(request, cells=cells.take(np.flatnonzero(~self.own)))
        self.terms = self._terms(np.arange(len(cells)), np.nan_to_num(cells.own_pd, nan=-1))
        # Without migration on the way, a cell needs only its default threshold.
        self.migrates = not self.own.all() and (request.migration or request.periods > 1)
        self._groups = self._rated_groups()

    def _own_factors(self, directions: Directions) -> NormalFactors:
        """The factors without a macro link: standard normal, or as the request fixes them."""
        weights, self._mixing = directions.basis()
        # A factor that no obligor loads on would only multiply the scenarios.
        factors = NormalFactors.of(self.model, self.request, weights * bool(self._steepest))
        if self.request.marginal:
            factors, self._mixing = factors.marginal(self._mixing), None
        if self.model.factor_names and factors.dimension > MAX_SHOCKS:
            detail = (
                f"The portfolio's factors × the periods may be at most {MAX_SHOCKS:,}, not"
                f" {factors.dimension:,}. Use a shorter horizon, or a model with longer periods."
            )
            raise InvalidInput(detail, field="horizon")
        return factors

    def _rated_groups(self) -> _RatedGroups:
        rated = np.flatnonzero(~self.own)
        leader, of_cell = distinct(self.request.cells.groups[rated])
        given = self._given_correlation[rated[leader], None]
        by_model = self.model.rating_correlation()[self.rated.cells.sector[leader]]
        correlation = np.where(np.isnan(given), by_model, given)
        slopes = np.sqrt(correlation / (1 - correlation))
        return _RatedGroups(of_cell, self._direction[rated[leader]], slopes)

    def _seconds(self) -> float:
        periods, (groups, ratings) = self.request.periods, self._groups.slopes.shape
        rated, mixed = len(self.rated.cells), 0 if self._mixing is None else self._mixing.size
        values, products = (len(self.own) + self._direction_count) * periods, mixed * periods // 4
        if self.migrates:
            # The first period needs only the cells' own rows, and the last perhaps only default.
            full = periods - 1 + self.request.migration
            rows = min(rated, groups * ratings) + groups * ratings * (full - 1)
            values += ratings * (rows + groups) - rated * periods
            products += rated * (ratings + 1) * (ratings + 2) * full
        values, products = (each * bool(len(self.own)) for each in (values, products))
        return costs.factor_scenario_seconds(values, products, self.precision is np.float32)

    def _systematic(self, paths: Floats, real: type[np.floating[Any]]) -> tuple[Floats, Floats]:
        """The variables that `_mixed` takes, by (period, variable, scenario), and the t copula's
        scale √(χ²/ν) by (period, scenario). The scale is 1 under the Gaussian copula.
        """
        variables = self.factors.values(paths[:, : self.factors.dimension]).transpose(1, 2, 0)
        if self._mixing is None and variables.shape[1] < self._direction_count:
            variables = np.repeat(variables, self._direction_count, axis=1)
        scales = np.ones((self.request.periods, len(paths)), real)
        if freedom := self.model.degrees_of_freedom:
            shocks = np.clip(paths[:, self.factors.dimension :].T, -12, 12)
            scales[:] = np.exp(_log_scale(freedom)(shocks))
        return np.ascontiguousarray(variables, real), scales

    def _all_factors(self, paths: Floats, real: type[np.floating[Any]]) -> tuple[Floats, Floats]:
        """As `_systematic`, with every direction's factor in place of the variables."""
        variables, scales = self._systematic(paths, real)
        return self._mixed(variables, slice(0, self._direction_count)), scales

    def _runs(self, cell: Ints) -> RunMaker:
        """Makes the factors of obligors in these cells, a few directions at a time."""
        direction = self._direction[cell]

        def runs(paths: Floats, periods: int) -> Iterator[FactorRun]:
            variables, scales = (each[:periods] for each in self._systematic(paths, self.precision))
            width, start = max(FACTORS_AT_ONCE // scales.size, 32), 0
            while start < len(direction):
                first = direction[start]
                own = slice(start, start := int(direction.searchsorted(first + width)))
                factors = self._mixed(variables, slice(first, direction[start - 1] + 1))
                yield FactorRun(own, direction[own] - first, factors, scales)

        return runs

    def _mixed(self, variables: Floats, directions: slice) -> Floats:
        """The factors of these directions, by (period, direction, scenario)."""
        if self._mixing is None:
            return np.ascontiguousarray(variables[:, directions])
        mixing = self._mixing[directions].astype(variables.dtype, copy=False)
        if isinstance(mixing, np.ndarray):
            return np.ascontiguousarray(mixing @ variables)
        return np.array([mixing @ each for each in variables])

    def _terms(self, cell: Ints, pd: Floats) -> DefaultTerms:
        """The terms of obligors in these cells, with these own PDs or, if negative, the rating's.

        With the asset correlation ρ, the slope is √(ρ / (1 − ρ)), and the threshold is the latent
        variable's divided by √(1 − ρ).
        """
        model, cells, own = self.model, self.request.cells, pd >= 0
        sector, rating = cells.sector[cell], cells.rating[cell]
        by_model, threshold = np.empty((2, len(cell)))
        if not own.all():
            by_model = model.rating_correlation()[sector, rating]
            threshold = self.thresholds[rating, -1]
        for each in np.unique(sector[own]):
            here = own & (sector == each)
            by_model[here] = model.own_pd_correlation(pd[here], each)
        threshold[own] = model.threshold(1 - (1 - pd[own]) ** model.period)
        given = self._given_correlation[cell]
        correlation = np.where(np.isnan(given), by_model, given)
        spread = np.sqrt(1 - correlation)
        return DefaultTerms(
            self._direction[cell], np.sqrt(correlation) / spread, threshold / spread
        )

    def _migrations(
        self, factors: Floats, scales: Floats, groups: _RatedGroups, request: ScenarioRequest
    ) -> Floats:
        """The outcomes of the rated cells of `request`, which lie in these `groups`."""
        return migration_probabilities(
            factors,
            scales,
            groups.slopes.astype(scales.dtype),
            self.thresholds,
            groups.direction,
            groups.of_cell,
            request.cells.rating,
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
