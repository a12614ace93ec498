"""A model's whole forecast: its expected transition matrices, and the correlations it implies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from app.core.problems import InvalidInput, listing
from app.core.progress import Progress
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.analytics.forecast.forecaster import Forecaster
from app.risk.models.interface import Model, OwnLawModel, SeriesLaws
from app.risk.numerics.arrays import Floats, Ints, distinct, sum_by
from app.risk.numerics.costs import TooMuchWork
from app.risk.portfolio.valued import ValuedPortfolio
from app.risk.scenarios.cells import OwnDependence
from app.risk.scenarios.interface import FixedScenario

MAX_ENTRIES = 500_000
"""The most numbers in a forecast's matrices, over all its periods and sectors."""
MAX_MATRICES = 256
"""The most obligors × periods over whose own loadings a stress test averages its matrices."""
MAX_CORRELATED_CELLS = 150
"""The most (rating, sector) combinations for which a forecast gives correlation matrices."""


@dataclass(frozen=True)
class ExpectedMatrices:
    """Expected transition matrices of shape (periods, M, M + 1), for M ratings and default."""

    per_period: Floats
    """Each period's matrix on its own."""
    cumulative: Floats
    """The matrix from the start to the end of each period."""
    cumulative_pd: Floats
    """The probability of default by each period's end, of shape (M, periods)."""
    marginal_pd: Floats
    """The probability of default within each period, of shape (M, periods)."""

    @classmethod
    def of(cls, per_period: Floats, cumulative: Floats) -> Self:
        curves = cumulative[:, :, -1].T
        return cls(per_period, cumulative, curves, np.diff(curves, prepend=0).clip(0))


@dataclass(frozen=True)
class TransitionForecast:
    """A model's expected rating transition matrices and correlations, averaged over its
    scenarios."""

    overall: ExpectedMatrices
    """The expected transition matrices averaged over the sectors, with equal weights."""
    by_sector: dict[str, ExpectedMatrices]
    """Each sector's expected transition matrices. It is empty for a model without sectors."""
    warnings: list[ResultWarning]
    correlated_cells: Sequence[str] = ()
    """The names of the rows and columns of `correlations`, such as `energy/BBB`."""
    correlations: dict[str, Floats] | None = None
    """A correlation matrix for each of default, downgrade and upgrade: the correlation between two
    obligors having that event by the horizon. `correlated_cells` names the rows and columns.
    """


def forecast(
    model: Model,
    periods: int,
    fixed_scenario: FixedScenario,
    sectors: Sequence[str] | None,
    seconds: float,
) -> TransitionForecast | SeriesLaws:
    """The forecast of any model over so many periods, within an estimated time of `seconds`.

    `sectors` names those that are wanted, or is None for all.
    """
    if isinstance(model, OwnLawModel):
        return model.series_laws(periods, fixed_scenario, sectors, MAX_ENTRIES)
    if not model.ratings:
        raise InvalidInput("This model has no ratings to forecast.", field="model")
    indices = _sector_indices(model, sectors)
    forecaster = Forecaster(
        model.require_scenarios(), periods, fixed_scenario, indices, seconds / 3
    )
    try:
        check_forecast_size(model, periods, sectors)
        return _with_correlations(_transitions(forecaster), forecaster)
    except TooMuchWork:
        detail = "This forecast is too large. Shorten the horizon, or name fewer `sectors`."
        raise InvalidInput(detail, field="horizon") from None


def expected_transitions(
    model: Model,
    periods: int,
    fixed_scenario: FixedScenario,
    valued: ValuedPortfolio,
    seconds: float,
    progress: Progress,
) -> TransitionForecast:
    """The matrices of all sectors, without correlations. Raises TooMuchWork beyond `seconds`.

    Under named factors they are the mean over the portfolio's obligors, weighted by exposure.
    """
    indices, with_scenarios = _sector_indices(model, None), model.require_scenarios()
    forecaster = Forecaster(with_scenarios, periods, fixed_scenario, indices, seconds / 2, progress)
    obligors = valued.obligors
    if not (model.factors and obligors.cells.dependence and model.ratings):
        return _transitions(forecaster)
    if not len(obligors.position):
        # Nothing is at risk, so any obligor will do, and an independent one needs no loadings.
        alone = OwnDependence(sparse.csr_array((1, len(model.factors))), indices, *np.zeros((2, 1)))
        return _transitions(replace(forecaster, dependence=alone))

    leader, group = distinct(obligors.cells.groups)
    exposure = valued.live_column("exposure") * valued.live_column("count")
    weights, warnings = sum_by(group[obligors.cell[obligors.obligor]], exposure + 1e-300), []
    if len(leader) > (limit := max(MAX_MATRICES // periods, 16)):
        steps = (np.arange(limit) + 0.5) / limit * weights.sum()
        picked, times = np.unique(np.cumsum(weights).searchsorted(steps), return_counts=True)
        leader, weights = leader[picked], times.astype(float)
        detail = f"The matrices are means over {limit} obligors, picked in proportion to exposure."
        warnings.append(ResultWarning(WarningCode.FORECAST_SAMPLED, detail))
    dependence = obligors.cells.dependence.take(leader)
    found = _transitions(replace(forecaster, sectors=0 * leader, dependence=dependence), weights)
    return replace(found, warnings=found.warnings + warnings)


def check_forecast_size(model: Model, periods: int, sectors: Sequence[str] | None = None) -> None:
    """Raise TooMuchWork if the matrices would hold too many numbers for one answer."""
    ratings, count = len(model.ratings), len(sectors or model.sectors) or 1
    if periods * count * ratings * (ratings + 1) > MAX_ENTRIES:
        raise TooMuchWork(float("inf"))


def _transitions(forecaster: Forecaster, weights: Floats | None = None) -> TransitionForecast:
    names = forecaster.model.sectors
    cumulative = forecaster.matrices(cumulative=True)
    each = forecaster.matrices(cumulative=False) if forecaster.periods > 1 else cumulative
    shares = np.full(len(each), 1 / len(each)) if weights is None else weights / weights.sum()
    by_sector = {
        names[sector]: ExpectedMatrices.of(each[place], cumulative[place])
        for place, sector in enumerate(forecaster.sectors if names else ())
    }
    overall = ExpectedMatrices.of(*(np.tensordot(shares, one, 1) for one in (each, cumulative)))
    return TransitionForecast(overall, by_sector, forecaster.warnings)


def _with_correlations(
    transitions: TransitionForecast, forecaster: Forecaster
) -> TransitionForecast:
    ratings = forecaster.model.ratings
    cells = [f"{name}/{rating}" for name in transitions.by_sector for rating in ratings] or ratings
    if len(cells) > MAX_CORRELATED_CELLS:
        detail = (
            f"Event correlations are given for up to {MAX_CORRELATED_CELLS} pairs of a rating and"
            f" a sector, and there are {len(cells)}. Name fewer `sectors`."
        )
        left_out = ResultWarning(WarningCode.CORRELATIONS_LEFT_OUT, detail)
        return replace(transitions, warnings=[*transitions.warnings, left_out])
    tables = {str(event): table for event, table in forecaster.event_correlations().items()}
    return replace(
        transitions, warnings=forecaster.warnings, correlated_cells=cells, correlations=tables
    )


def _sector_indices(model: Model, names: Sequence[str] | None) -> Ints:
    if names is None:
        return np.arange(max(len(model.sectors), 1))
    if unknown := [name for name in names if name not in model.sectors]:
        known = (
            f"Its sectors are {listing(model.sectors, 20)}." if model.sectors else "It has none."
        )
        raise InvalidInput(f"The model has no sector {listing(unknown)}. {known}", field="sectors")
    return np.array([model.sectors.index(name) for name in names])
