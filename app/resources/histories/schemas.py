"""The request and response schemas of `/v1/histories`."""

import datetime
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from app.core.choices import Choice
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
"""A rating scale: the name of a standard one, or a mapping from each rating (best first) to the
labels that it groups.
"""


class UnknownRatings(Choice):
    """Whether a label that is not a known rating fails the upload or has its row skipped."""

    REFUSE = "refuse"
    SKIP = "skip"


class PeriodDates(Choice):
    """Whether the date that labels a period of counts is its start or its end."""

    START = "start"
    END = "end"


class CovariateType(Choice):
    """Whether an obligor covariate is numeric or categorical."""

    NUMBER = "number"
    TEXT = "text"


class HistoryKind(Choice):
    """What a history holds: dated rating actions, transition counts or default counts."""

    EVENTS = "events"
    COUNTS = "counts"
    DEFAULTS = "defaults"


class HistoryOptions(TransitionOptions):
    """The query options of a rating history upload, which say how to read and clean it."""

    same_day: SameDay = SameDay.WORST
    """Which rating to keep when an obligor has several on one date. `worst` prefers default, then
    withdrawal, then the lowest rating, and so does not depend on the order of the rows.
    """
    valid_months: int | None = Field(None, ge=1, le=1200)
    """Stop observing (censor) an obligor whose rating is not renewed within this many months. Use
    it for periodic snapshots from which obligors simply disappear. By default ratings do not
    expire.
    """
    unknown_ratings: UnknownRatings = UnknownRatings.REFUSE
    """What to do with a label that is not a known rating: `refuse` the upload, or `skip` its row
    and count it in the summary.
    """
    cohort_size: int | None = Field(None, ge=1, le=10**9)
    """The number of obligors to assume for each rating and period, for a file that gives rates or
    defaults but no cohort sizes.
    """
    period_dates: PeriodDates = PeriodDates.START
    """For counts by period: whether the date that labels a period is its `start` or its `end`."""


class EventRecord(Schema):
    """One rating action: an obligor's rating from a given date."""

    obligor: str | int
    """The name or id of the rated borrower or issuer."""
    date: str | int
    """The date of the rating action. A month, quarter or year stands for its first day."""
    rating: str | int | None
    """The new rating, or a label for default (such as `D`) or withdrawal (such as `NR`)."""
    sector: str | None = None
    agency: str | None = None
    """The rating agency. Each agency's ratings of an obligor are followed separately."""
    covariates: dict[Label, float | str | None] = Field(default_factory=dict)
    """Further attributes of the obligor on this date, by name, for use as explanatory variables in
    a fit.
    """

    @model_validator(mode="after")
    def _covariates_are_no_fields(self) -> Self:
        if taken := self.covariates.keys() & type(self).model_fields.keys():
            raise InvalidInput(
                f"No covariate may be called {listing(taken)}.", pointer="/covariates"
            )
        return self


class CountRecord(Schema):
    """The number of obligors that moved from one rating to another in one period."""

    period: str | int
    """The year, quarter, month or day on which the period starts, or its number."""
    origin: str | int = Field(alias="from")
    """The rating at the start of the period."""
    to: str | int
    """The rating at the end of the period, or a label for default or withdrawal."""
    count: float = Field(ge=0)
    sector: str | None = None


class DefaultRecord(Schema):
    """The size of one cohort and its number of defaults in one period."""

    period: str | int
    """The year, quarter, month or day on which the period starts, or its number."""
    rating: str | int | None = None
    """The rating at the start of the period. Omit it if all obligors form a single pool."""
    obligors: float = Field(ge=0)
    """The number of obligors that held the rating at the start of the period."""
    defaults: float = Field(ge=0)
    """The number of those obligors that defaulted within the period."""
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
    """A rating history as JSON. Give exactly one of `events`, `counts` and `defaults`."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: str | None = Field(None, max_length=300)
    events: list[EventRecord] | None = Field(None, min_length=1)
    """Dated rating actions of individual obligors."""
    counts: list[CountRecord] | None = Field(None, min_length=1)
    """Numbers of transitions between ratings, by period."""
    defaults: list[DefaultRecord] | None = Field(None, min_length=1)
    """Numbers of obligors and defaults, by period and rating."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if [self.events, self.counts, self.defaults].count(None) != 2:
            raise InvalidInput("Give one of `events`, `counts` and `defaults`.")
        return self


class EventSummary(TableSummary):
    """How a history of rating actions was read and cleaned."""

    obligors: int
    """The number of obligors. One that is rated by several agencies counts once for each."""
    events: int
    """The number of rating events left after cleaning, at most one per obligor and date."""
    cleaning: dict[str, int]
    """The number of rows that each cleaning rule affected. Apart from `lapses` (ratings that
    expired under `valid_months`), the numbers add up to `rows`.
    """
    covariates: dict[str, CovariateType]
    """The other columns, which were kept as obligor covariates, and the type of each."""


class CountSummary(TableSummary):
    """How a history of transition counts or default counts was read."""

    periods: int
    """The number of periods."""
    period: float
    """The length of each period, in years."""
    obligor_periods: float
    """The sum of the cohort sizes over all periods, excluding obligors whose rating was withdrawn.
    """
    cleaning: dict[str, float]
    """Under `withdrawals`, the number of obligor-periods that ended in a withdrawn rating."""


class StoredHistory(StoredItem):
    """A stored rating history, with a summary of how it was read."""

    kind: HistoryKind
    """What the history holds: dated rating actions (`events`), transition counts by period
    (`counts`), or default counts by period without migrations (`defaults`).
    """
    start: datetime.date | None
    """The first date of the history. Null if its periods are numbered and not dated."""
    end: datetime.date | None
    """The last date of the history. Null if its periods are numbered and not dated."""
    ratings: list[str]
    """The non-default ratings in the history, best first. Agency ratings are given in S&P's
    notation.
    """
    sectors: list[str]
    summary: EventSummary | CountSummary


class WindowQuery(QueryOptions):
    """The query options that select the dates, the sector and the rating scale of an estimate."""

    scale: ScaleName | None = None
    """The rating scale onto which the ratings are grouped. By default `letters` (AAA to CCC) for
    agency ratings; a bank's own grades stay as they are.
    """
    start: Day | None = None
    """The first day of the estimation window; by default the history's first date. Rating actions
    on this day set the starting ratings and do not count as transitions.
    """
    end: Day | None = None
    """The last day of the estimation window, inclusive; by default the history's last date."""
    sector: str | None = None
    """Use only the obligors in this sector. By default all are used."""

    def selection(self, by_sector: bool = False) -> Selection:
        return Selection(self.scale, self.start, self.end, by_sector, self.sector)


class MatrixQuery(WindowQuery):
    """The query options for estimating a transition matrix from a history."""

    estimator: MatrixEstimator = MatrixEstimator.COHORT
    """The estimation method. `cohort` compares ratings at the start and end of each period. The
    others use the date of every rating change.
    """
    horizon: Years = 1
    """The time that the matrix covers, in years. It must be a whole number of months, except for
    the `duration` estimator.
    """
    confidence: float = Field(0.95, ge=0.5, le=0.999999)
    """The confidence level of the intervals `lower` and `upper`."""


class CountsQuery(WindowQuery):
    """The query options for counting a history's transitions by period."""

    period: Years | None = None
    """The length of each period in years, which must be a whole number of months. By default 1, or
    for a history of counts its own period.
    """
    by_sector: bool = False
    """Count each sector separately. By default the sectors are pooled."""


class CorrelationQuery(CountsQuery):
    """The query options for estimating correlations between obligors' rating events."""

    event: Event = Event.DEFAULT
    """The event for the first obligor of a pair. A default also counts as a downgrade."""
    other_event: Event | None = None
    """The event for the second obligor of a pair; by default the same as `event`."""
    self_pairs: bool = False
    """Also pair each obligor with itself when estimating joint frequencies, as de Servigny and
    Renault do.
    """


class EstimatedMatrixAnswer(Answer):
    """A transition matrix estimated from a rating history, with confidence intervals."""

    estimator: MatrixEstimator
    horizon: float
    """The time that the matrix covers, in years."""
    start: datetime.date | None
    """The first day of the part of the history that was used. Null for undated periods."""
    end: datetime.date | None
    """The last day of the part of the history that was used."""
    ratings: list[str]
    """The non-default ratings that label the rows and columns, best first."""
    matrix: Rows
    """The transition probabilities: a row for each starting rating, and a column for each final
    rating with default last.
    """
    counts: Rows
    """The observed transitions, laid out like `matrix`. Only the cohort estimator counts obligors
    that kept their rating.
    """
    at_risk: list[float]
    """The sample size for each rating: the total size of its cohorts for the cohort estimator, and
    otherwise the obligor-years spent in it divided by the horizon.
    """
    confidence: float
    """The confidence level of `lower` and `upper`."""
    lower: Rows
    """The lower confidence bound of each entry of `matrix`, assuming that obligors move
    independently.
    """
    upper: Rows
    """The upper confidence bound of each entry of `matrix`."""
    generator: Rows | None
    """The transition rates per year, laid out like `matrix`. Only the duration estimator gives
    them.
    """
    defaults_only: bool
    """True if the history records defaults but no migrations. All survivors are then on the
    diagonal.
    """
    warnings: Warnings


class PeriodCounts(Answer):
    """A history's transition counts for each period."""

    ratings: list[str]
    """The non-default ratings, best first."""
    sectors: list[str]
    """The sectors, in the order of `counts`. Empty if the sectors are pooled."""
    period: float
    """The length of each period, in years."""
    periods: list[str]
    """A label for each period: its first day, or its number if it has no date."""
    counts: list[list[Rows]]
    """The number of obligors, indexed by period, sector, starting rating and final rating (default
    last).
    """
    withdrawn: float
    """The number of obligor-periods excluded because the rating was withdrawn during the period."""
    defaults_only: bool
    """True if the history records defaults but no migrations. All survivors are then on the
    diagonal.
    """
    warnings: Warnings


class Cell(Answer):
    """A group of obligors with the same rating (and sector), and how often its events occurred."""

    rating: str
    sector: str | None
    """The group's sector. Null if the sectors are pooled."""
    obligor_periods: float
    """The size of the group, summed over all periods."""
    frequency: float
    """The observed frequency of `event` per obligor and period, as a fraction."""
    other_frequency: float
    """The observed frequency of `other_event` per obligor and period, as a fraction."""


class Correlations(Answer):
    """Empirical correlations between the rating events of two obligors in one period."""

    event: Event
    other_event: Event
    period: float
    """The length of each period, in years."""
    periods: int
    """The number of periods with observations."""
    cells: list[Cell]
    """The groups of obligors that label the rows and columns of `correlation`: each rating, or each
    sector and rating, that occurs in the history.
    """
    correlation: list[list[float | None]]
    """The correlation between `event` for an obligor in the row's group and `other_event` for
    another obligor in the column's group, in the same period. Null if an event never or always
    happened, or if there was no such pair of obligors.
    """
    warnings: Warnings
