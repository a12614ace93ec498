"""The JSON of a forecast's request and answer."""

from datetime import date

from pydantic import ConfigDict, Field

from app.analyses.calculation.request import Horizon, LabelMap, Scenario
from app.analyses.calculation.result import ModelAssumptions, Sparse
from app.infra.web.schema import Answer, Schema, Warnings
from app.resources.models.kinds import ModelIn
from app.resources.models.kinds.base import Sectors

Matrix = list[list[float]]
Correlations = list[list[float | None]]


class ForecastRequest(Schema):
    """A request for a model's expected rating transitions, which needs no portfolio."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"model": "sp-factor", "horizon": 3, "scenario": {"factor": [2, 1, 0]}}]
        }
    )

    model: str | ModelIn
    """The id of a stored or built-in model, or the model itself."""
    horizon: Horizon = 1
    """How far ahead to look, in years. It must be a whole number of the model's periods."""
    scenario: Scenario | None = None
    """An economic scenario on which to condition the forecast: the id of a stored macro series, or
    each period's systematic factors or tendencies (good or bad states). By default the forecast
    averages over all scenarios, weighted by their probability.
    """
    variable_map: LabelMap = Field(default_factory=dict)
    """The model's name for each of a macro scenario's variables, where they differ."""
    as_of: date | None = None
    """The date on which the forecast starts: by default the scenario's start, or the end of the
    history that the model was fitted to.
    """
    sectors: Sectors | None = None
    """The model's sectors to forecast. By default all."""


class DefaultCurves(Answer):
    """Probabilities of default, with a row for each starting rating and a column for each of
    `years`.
    """

    cumulative_pd: Matrix
    """The probability of default by each period's end: a row per starting rating, and a column per
    period.
    """
    marginal_pd: Matrix
    """The probability, seen from the start, of defaulting within each period: a row per starting
    rating, and a column per period.
    """


class Transitions(Sparse):
    """Expected transition matrices. Each has a row for each rating, and a column for each rating
    and then default.
    """

    matrices: list[Matrix]
    """The matrix of each period on its own."""
    cumulative_matrices: list[Matrix]
    """The matrix from the start to each period's end. Where bad periods cluster, these are not the
    products of `matrices`.
    """
    pd_curves: DefaultCurves


class Outlook(Transitions):
    """A model's expected transitions. If it has sectors, the figures outside `by_sector` are plain
    means over them.
    """

    ratings: list[str]
    """The model's non-default ratings, best first, which label the matrices."""
    years: list[float]
    """The end of each period, in years from the start."""
    by_sector: dict[str, Transitions] | None = None


class EventCorrelations(Answer):
    """The correlations between two obligors' defaults, downgrades or upgrades by the horizon. An
    entry is null where an event never or always happens.
    """

    cells: list[str]
    """The labels of the correlation matrices' rows and columns: the starting ratings, or for a
    model with sectors each sector's ratings in turn, such as `energy/BBB`.
    """
    default: Correlations
    downgrade: Correlations
    """The correlations between two obligors' downgrades. A default counts as a downgrade."""
    upgrade: Correlations


class Forecast(Outlook):
    """A model's expected transitions, period by period."""

    horizon: float
    event_correlations: EventCorrelations | None = None
    """The correlations between two obligors' defaults, downgrades or upgrades. They are left out,
    with a warning, if ratings × sectors exceeds 150.
    """
    warnings: Warnings = Field(default_factory=list)
    assumptions: ModelAssumptions


class SeriesForecast(Answer):
    """The forecast of one rating series of a multivariate chain. Each distribution has a
    probability for each of the forecast's `grades`.
    """

    start: str
    """The grade of this rating series when the forecast starts, from the model's `state`."""
    distributions: list[list[float]]
    """The probability that this rating series is in each grade: a row for each of the forecast's
    `years`, and a column for each of its `grades`.
    """
    default_probability: list[float] | None
    """The probability of being in default at each of `years`. Null if the chain has no default
    grade.
    """
    stationary: list[float] | None
    """The series' long-run distribution. Null where that depends on the start."""


class ChainForecast(Answer):
    """The forecast of a `multivariate_chain` model, which follows several linked rating series,
    such as one per obligor: the probability that each series is in each grade, period by period.
    """

    horizon: float
    grades: list[str]
    """The chain's grades, best first, with `D` last if it has a default grade."""
    years: list[float]
    """The end of each period, in years from the start."""
    by_series: dict[str, SeriesForecast]
    warnings: Warnings = Field(default_factory=list)
    assumptions: ModelAssumptions
