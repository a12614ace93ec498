"""What the routes of histories take and give."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from app.core.problems import InvalidInput, listing
from app.infra.web.collections import StoredItem
from app.infra.web.query import Day, Label, QueryOptions, Years
from app.infra.web.schema import Answer, Schema, Warnings
from app.resources.matrices.schemas import Rows, TransitionOptions
from app.risk.history.cleaning import SameDay
from app.risk.history.estimators.correlations import Event
from app.risk.history.estimators.matrix import MatrixEstimator
from app.risk.history.observations import Selection
from app.risk.ratings.scale import ScaleName
from app.tables import TableSummary

Scale = ScaleName | Annotated[dict[Label, list[Label]], Field(min_length=1, max_length=100)]
"""A scale's name, or ordered groups of labels, best first."""


class HistoryOptions(TransitionOptions):
    same_day: SameDay = SameDay.WORST
    """Which of an obligor's different ratings on one date is kept. `worst` (default, then
    withdrawal, then the lowest rating) does not depend on the order of the rows."""
    valid_months: int | None = Field(None, ge=1, le=1200)
    """Censor a rating that is not renewed in so many months, as files of snapshots need."""
    unknown_ratings: Literal["refuse", "skip"] = "refuse"
    """Whether a label that is no rating is an error, or its row is left out and counted."""
    cohort_size: int | None = Field(None, ge=1, le=10**9)
    """The obligors of each rating in each period, for a file of rates that does not give them."""
    period_dates: Literal["start", "end"] = "start"
    """Whether a day or month that names a period of counts is its first or its last."""


class EventRecord(Schema):
    obligor: str | int
    date: str | int
    """A day, or a month, quarter or year, which stands for its first day."""
    rating: str | int | None
    sector: str | None = None
    agency: str | None = None
    covariates: dict[Label, float | str | None] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _covariates_are_no_fields(self) -> Self:
        if taken := self.covariates.keys() & type(self).model_fields.keys():
            raise InvalidInput(
                f"No covariate may be called {listing(taken)}.", pointer="/covariates"
            )
        return self


class CountRecord(Schema):
    period: str | int
    """The year, quarter, month or day on which the period starts, or its number."""
    origin: str | int = Field(alias="from")
    to: str | int
    count: float = Field(ge=0)
    sector: str | None = None


class DefaultRecord(Schema):
    period: str | int
    """The year, quarter, month or day on which the period starts, or its number."""
    rating: str | int | None = None
    """Left out for a single pool."""
    obligors: float = Field(ge=0)
    """Those who held the rating at the period's start."""
    defaults: float = Field(ge=0)
    """How many of them defaulted within the period."""
    sector: str | None = None


_EXAMPLE: dict[str, Any] = {
    "events": [
        {"obligor": "Alpha", "date": "2020-01-01", "rating": "BBB"},
        {"obligor": "Alpha", "date": "2021-06-15", "rating": "BB+"},
        {"obligor": "Beta", "date": "2020-01-01", "rating": "B"},
        {"obligor": "Beta", "date": "2021-12-31", "rating": "D"},
    ]
}


class HistoryBody(Schema):
    """One of `events`, `counts` and `defaults`."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: str | None = Field(None, max_length=300)
    events: list[EventRecord] | None = Field(None, min_length=1)
    counts: list[CountRecord] | None = Field(None, min_length=1)
    defaults: list[DefaultRecord] | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.events, self.counts, self.defaults].count(None) != 2:
            raise InvalidInput("Give one of `events`, `counts` and `defaults`.")
        return self


class EventSummary(TableSummary):
    obligors: int
    """With several agencies, an obligor counts once for each."""
    events: int
    """What is left of the rows: one per obligor and date."""
    cleaning: dict[str, int]
    """How many rows each rule touched. But for `lapses`, they add up to `rows`."""
    covariates: dict[str, Literal["number", "text"]]


class CountSummary(TableSummary):
    periods: int
    period: float
    """The length of each, in years."""
    obligor_periods: float
    """The sum of all counts, without the withdrawn."""
    cleaning: dict[str, float]


class StoredHistory(StoredItem):
    kind: Literal["events", "counts", "defaults"]
    """`defaults` are counts without migrations."""
    start: datetime.date | None
    """Null where the periods are only numbered."""
    end: datetime.date | None
    ratings: list[str]
    """The grades that the history tells apart, best first; agencies' in S&P's spelling."""
    sectors: list[str]
    summary: EventSummary | CountSummary


class WindowQuery(QueryOptions):
    scale: ScaleName | None = None
    """By default `letters` (AAA to CCC), or a bank's own grades."""
    start: Day | None = None
    """By default the history's first date. What happens on this day sets the starting ratings."""
    end: Day | None = None
    """By default the history's last date. What happens on this day counts."""
    sector: str | None = None
    """Use this sector alone."""

    def selection(self, by_sector: bool = False) -> Selection:
        return Selection(self.scale, self.start, self.end, by_sector, self.sector)


class MatrixQuery(WindowQuery):
    estimator: MatrixEstimator = MatrixEstimator.COHORT
    """`cohort` compares ratings at the ends of periods. The others use every dated move."""
    horizon: Years = 1
    """In years: any for `duration`, and otherwise whole months."""
    confidence: float = Field(0.95, ge=0.5, le=0.999999)
    """Of the intervals."""


class CountsQuery(WindowQuery):
    period: Years | None = None
    """In years, of whole months. By default 1, or the period of a history of counts."""
    by_sector: bool = False
    """Keep the sectors apart."""


class CorrelationQuery(CountsQuery):
    event: Event = Event.DEFAULT
    """What happens to the first obligor. A default is a downgrade too."""
    other_event: Event | None = None
    """What happens to the second; by default the same."""
    self_pairs: bool = False
    """De Servigny and Renault's variant, which also pairs each obligor with itself."""


class EstimatedMatrixAnswer(Answer):
    estimator: MatrixEstimator
    horizon: float
    start: datetime.date | None
    """With `end`, the part of the history that was used."""
    end: datetime.date | None
    ratings: list[str]
    matrix: Rows
    """A row per rating, and a column per rating with default last."""
    counts: Rows
    """The transitions observed. Only the cohort estimator counts those who stay."""
    at_risk: list[float]
    """By rating, the cohorts' size, or else the obligor-years divided by the horizon."""
    confidence: float
    lower: Rows
    """With `upper`, each entry's interval, if obligors move independently."""
    upper: Rows
    generator: Rows | None
    """The duration estimator's rates per year."""
    defaults_only: bool
    """If true, only the last column was observed, and the diagonal holds all the survivors."""
    warnings: Warnings


class PeriodCounts(Answer):
    ratings: list[str]
    sectors: list[str]
    """Empty where they are pooled."""
    period: float
    periods: list[str]
    """Each period's first day, or its number."""
    counts: list[list[Rows]]
    """By period, sector, starting rating, and final rating with default last."""
    withdrawn: float
    """The obligor-periods left out for a withdrawal."""
    defaults_only: bool
    """If true, only the last column was observed, and the diagonal holds all the survivors."""
    warnings: Warnings


class Cell(Answer):
    rating: str
    sector: str | None
    obligor_periods: float
    frequency: float
    """Of `event`, per period."""
    other_frequency: float
    """Of `other_event`."""


class Correlations(Answer):
    event: Event
    other_event: Event
    period: float
    periods: int
    cells: list[Cell]
    """The ratings, or sectors and ratings, that anybody held."""
    correlation: list[list[float | None]]
    """Between `event` in the row's cell and `other_event` in the column's, for two different
    obligors in one period. Null where an event never or always happened, or there was no pair."""
    warnings: Warnings
