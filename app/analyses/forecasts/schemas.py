"""What a forecast takes and gives."""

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
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"model": "sp-factor", "horizon": 3, "scenario": {"factor": [2, 1, 0]}}]
        }
    )

    model: str | ModelIn
    """An id, or the model itself."""
    horizon: Horizon = 1
    """In years: a whole number of the model's periods."""
    scenario: Scenario | None = None
    """Holds the economy fixed: a macro series' id, a path of factors, or one of tendencies."""
    variable_map: LabelMap = Field(default_factory=dict)
    """A macro scenario's variable names onto the model's."""
    as_of: date | None = None
    """Where the forecast starts: by default the scenario's start, or the fitted window's end."""
    sectors: Sectors | None = None
    """Some of the model's sectors. By default all."""


class DefaultCurves(Answer):
    """A row for each rating held at the start, and a column for each of `years`."""

    cumulative_pd: Matrix
    """The probability of default by then."""
    marginal_pd: Matrix
    """The probability of default within that period."""


class Transitions(Sparse):
    """Means over whatever the scenario leaves random. Each matrix is M × (M + 1), default last."""

    matrices: list[Matrix]
    """For each period on its own."""
    cumulative_matrices: list[Matrix]
    """From the start to each period's end. Where bad periods cluster, these are not the products
    of `matrices`."""
    pd_curves: DefaultCurves


class Outlook(Transitions):
    """For a model with sectors, the figures outside `by_sector` are plain means over them."""

    ratings: list[str]
    years: list[float]
    """The end of each period."""
    by_sector: dict[str, Transitions] | None = None


class EventCorrelations(Answer):
    """Between two obligors' events by the horizon. Null where an event never or always happens."""

    cells: list[str]
    """The rows and columns: the ratings held at the start, sector after sector."""
    default: Correlations
    downgrade: Correlations
    """Default included."""
    upgrade: Correlations


class Forecast(Outlook):
    """A model's expected transitions, period by period."""

    horizon: float
    event_correlations: EventCorrelations | None = None
    """Left out, with a warning, where there are too many cells."""
    warnings: Warnings = Field(default_factory=list)
    assumptions: ModelAssumptions


class SeriesForecast(Answer):
    """One series. Every law runs over the forecast's `grades`."""

    start: str
    """Its grade in the model's `state`."""
    distributions: list[list[float]]
    """Its law at each of `years`."""
    default_probability: list[float] | None
    """That it is in default at each of `years`. Null if the chain has no default grade."""
    stationary: list[float] | None
    """Its long-run law. Null where the chain's depends on the start."""


class ChainForecast(Answer):
    """The forecast of a `multivariate_chain`."""

    horizon: float
    grades: list[str]
    """Best first, with `D` last if the chain has a default grade."""
    years: list[float]
    by_series: dict[str, SeriesForecast]
    warnings: Warnings = Field(default_factory=list)
    assumptions: ModelAssumptions
