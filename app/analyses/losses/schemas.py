"""A page of contributions. The loss request and its result are in `analyses.calculation`."""

from enum import auto

from app.analyses.calculation.result import Contribution
from app.core.choices import Choice
from app.infra.web.schema import Answer


class ExportFormat(Choice):
    """The form in which a list of contributions is sent."""

    JSON = auto()
    CSV = auto()
    XLSX = auto()


class ContributionPage(Answer):
    """Part of a list of contributions, the largest expected shortfall first."""

    items: list[Contribution]
    total: int
    """The number of rows in the whole list."""
    next: str | None
    """The URL of the next page, relative to the host; null on the last."""
