"""What a finished fit gives at /v1/jobs/{id}/result."""

from typing import Any

from pydantic import ConfigDict, Field

from app.analyses.fits.default_schemas import DefaultCorrelations, DefaultRates
from app.infra.web.schema import Answer, Warnings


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
