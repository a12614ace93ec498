"""The result of a fit. The request bodies, one for each kind of model, are in `kinds`."""

from typing import Any, Generic, TypeVar

from pydantic import ConfigDict, Field

from app.core.choices import Choice
from app.infra.web.schema import Answer, Warnings

Rates = list[float | None]
Values = TypeVar("Values")


class CycleSeries(Answer):
    """One indicator of the credit cycle over the fitted periods, such as the estimated systematic
    factor."""

    name: str
    """What the values measure."""
    values: list[float]
    """The indicator's value in each of the cycle's `periods`."""
    low: list[float] | None = Field(None, exclude_if=lambda band: band is None)
    """The lower end of an uncertainty band around each value. Absent if the fit gives none."""
    high: list[float] | None = Field(None, exclude_if=lambda band: band is None)
    """The upper end of an uncertainty band around each value. Absent if the fit gives none."""


class Cycle(Answer):
    """The credit cycle that the fit infers: how good or bad each period of the history was."""

    periods: list[str]
    """Each period's first day, or its label in a history of counts without dates."""
    series: list[CycleSeries]
    """The indicators of the cycle, which depend on the kind of model."""


class Sides(Answer, Generic[Values]):
    """Observed one-period default rates beside the model's, as fractions. Null where nobody was
    rated."""

    observed: Values
    """The default rates in the history."""
    model: Values
    """The default rates that the model expects at each period's start, given the macro path that
    came to pass."""
    fitted: Values | None = None
    """The model's default rates given also each period's estimated systematic factor. Null if the
    fit estimates none."""


class CumulativeRates(Answer):
    """Observed and modelled cumulative default rates over one horizon, for each starting rating.

    They pool all the cohorts (the obligors rated at a period's start) that the history follows for
    that long.
    """

    years: int
    """The horizon, in years."""
    cohorts: int
    """The number of cohorts behind these rates. A cohort is the obligors rated at one period's
    start.
    """
    obligors: list[float]
    """The obligors in each starting rating, summed over the cohorts."""
    observed: Rates
    """The fraction of each rating's obligors that defaulted within the horizon."""
    model: Rates
    """The fraction of each rating's obligors that the model expects to default within the
    horizon."""
    model_sd: Rates
    """The standard deviation of a large cohort's cumulative default rate under the model, by
    rating."""


class ObservedBy(Choice):
    """How a cohort's observed default rate over several periods is found."""

    STATIC_POOLS = "static_pools"
    """By following the cohort's own obligors, which takes a history of events."""
    CHAINED_MATRICES = "chained_matrices"
    """By multiplying the periods' observed transition matrices."""


class DefaultRates(Answer):
    """The fitted model's default rates beside those observed in its history."""

    ratings: list[str]
    """The ratings, best first, in the order of every list by rating."""
    periods: list[str]
    """Each period's first day, or its label in a history of counts without dates."""
    by_period: Sides[list[Rates]]
    """One-period default rates: a row per period, and a column per rating."""
    overall: Sides[Rates]
    """Each period's default rate over all ratings together."""
    observed_by: ObservedBy
    """How the observed cumulative rates were found: by following each cohort's obligors
    (`static_pools`), or, for a history of counts, by multiplying its periods' matrices
    (`chained_matrices`)."""
    cumulative: list[CumulativeRates]
    """Cumulative default rates over 1, 2 and 5 years, as far as the history allows."""


class PairCorrelations(Answer):
    """Default correlations between two obligors, by their starting ratings.

    A value is null where there was no default or no such pair. The three by grade are also null if
    some rating is neither investment nor speculative grade.
    """

    by_rating: list[Rates]
    """The default correlation for each pair of ratings: a row and a column per rating."""
    investment: float | None = None
    """The default correlation between two investment-grade obligors."""
    speculative: float | None = None
    """The default correlation between two speculative-grade obligors."""
    crossed: float | None = None
    """The default correlation between an investment-grade and a speculative-grade obligor."""


class DefaultCorrelations(Answer):
    """Observed and modelled correlations between the defaults, within one horizon, of two obligors
    that were rated on the same date."""

    years: int
    """The horizon, in years."""
    observed: PairCorrelations
    """The default correlations in the history."""
    model: PairCorrelations
    """The default correlations that the fitted model implies."""


class Diagnostics(Answer):
    """Figures by which to judge a fit. Each kind of model adds further fields, which its page in
    the manual lists."""

    model_config = ConfigDict(extra="allow")

    cycle: Cycle
    """How good or bad each period of the history was, according to the fit."""
    default_rates: DefaultRates | None = None
    """The model's default rates beside the observed ones. Null for the multivariate chain, which is
    not fitted to cohorts."""
    default_correlations: list[DefaultCorrelations] | None = None
    """The model's default correlations beside the observed ones, for each horizon. Null for the
    multivariate chain."""


class FitResult(Answer):
    """A fitted model, with its goodness of fit, diagnostics and warnings."""

    model_id: str
    """The id under which the fitted model is stored, ready for any loss request."""
    model: dict[str, Any]
    """The fitted model's parameters, in the form that POST /v1/models takes."""
    converged: bool
    """Whether the estimation converged. If not, the parameters are the best that it found."""
    log_likelihood: float
    """The log-likelihood of the history under the fitted model."""
    bic: float
    """The Bayesian information criterion. Among fits of one kind to the same data, lower is
    better."""
    diagnostics: Diagnostics
    warnings: Warnings
    """What limits the model's reliability. Every result that uses the model repeats these."""
