"""What a finished fit gives at /v1/jobs/{id}/result."""

from typing import Any, Generic, TypeVar

from pydantic import ConfigDict, Field

from app.core.choices import Choice
from app.infra.web.schema import Answer, Warnings

Rates = list[float | None]
Values = TypeVar("Values")


class CycleSeries(Answer):
    """One line of the cycle's chart."""

    name: str
    values: list[float]
    """One for each period."""
    low: list[float] | None = Field(None, exclude_if=lambda band: band is None)
    """With `high`, a band around the values, where the fit gives one."""
    high: list[float] | None = Field(None, exclude_if=lambda band: band is None)


class Cycle(Answer):
    """The credit cycle as the model sees it, over the fitted window."""

    periods: list[str]
    """Each period's first day, or its label in a history of counts without dates."""
    series: list[CycleSeries]


class Sides(Answer, Generic[Values]):
    """Null where nobody was rated."""

    observed: Values
    model: Values
    """Expected at the period's start, given the macro path that came to pass."""
    fitted: Values | None = None
    """Given also the period's estimated factor, where the fit has one."""


class CumulativeRates(Answer):
    """By rating, over all the cohorts that the window follows for so many years."""

    years: int
    cohorts: int
    obligors: list[float]
    """Summed over the cohorts."""
    observed: Rates
    model: Rates
    model_sd: Rates
    """How much the model expects a large cohort's rate to vary."""


class ObservedBy(Choice):
    """How a cohort's observed default rate over several periods is found."""

    STATIC_POOLS = "static_pools"
    """By following the cohort's own obligors, which takes a history of events."""
    CHAINED_MATRICES = "chained_matrices"
    """By multiplying the periods' observed transition matrices."""


class DefaultRates(Answer):
    """The model's default rates beside the observed ones."""

    ratings: list[str]
    periods: list[str]
    by_period: Sides[list[Rates]]
    """By period and then rating."""
    overall: Sides[Rates]
    """By period, over all ratings."""
    observed_by: ObservedBy
    """A history of events follows each cohort's obligors. One of counts multiplies its matrices."""
    cumulative: list[CumulativeRates]


class PairCorrelations(Answer):
    """Null without a default or a pair, and for the grades where a rating is in neither."""

    by_rating: list[Rates]
    investment: float | None = None
    speculative: float | None = None
    crossed: float | None = None
    """Between an investment-grade obligor and a speculative one."""


class DefaultCorrelations(Answer):
    """Between the defaults, within so many years, of two obligors of the same cohort."""

    years: int
    observed: PairCorrelations
    model: PairCorrelations


class Diagnostics(Answer):
    """Also has the figures of the fit's kind, which its page in the manual lists."""

    model_config = ConfigDict(extra="allow")

    cycle: Cycle
    default_rates: DefaultRates | None = None
    """Null for the multivariate chain, which has no cohorts."""
    default_correlations: list[DefaultCorrelations] | None = None


class FitResult(Answer):
    """A fitted model, how well it fits, and what to beware of."""

    model_id: str
    """The stored model, ready for any loss request."""
    model: dict[str, Any]
    """Valid input to POST /v1/models."""
    converged: bool
    log_likelihood: float
    bic: float
    diagnostics: Diagnostics
    warnings: Warnings
    """Repeated in every result that uses the model."""
