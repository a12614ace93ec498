"""A fitted model's defaults beside the observed ones, as a fit's result shows them."""

from typing import Generic, Literal, TypeVar

from app.infra.web.schema import Answer

Rates = list[float | None]
Values = TypeVar("Values")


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


class DefaultRates(Answer):
    """The model's default rates beside the observed ones."""

    ratings: list[str]
    periods: list[str]
    by_period: Sides[list[Rates]]
    """By period and then rating."""
    overall: Sides[Rates]
    """By period, over all ratings."""
    observed_by: Literal["static_pools", "chained_matrices"]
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
