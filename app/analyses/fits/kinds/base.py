"""What every kind of fit takes and gives."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from app.analyses.fits.schemas import Cycle
from app.core.problems import InvalidInput, listing
from app.core.progress import Progress
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.infra.storage.store import Store
from app.infra.web.query import Day
from app.infra.web.schema import Schema
from app.resources.histories.schemas import Scale
from app.resources.histories.service import HISTORIES, upload_warnings
from app.resources.macro_series.service import MACRO_SERIES
from app.resources.models.kinds.base import ModelSchema, Name, Ratings, Sectors
from app.risk.history.observations import Observations, Selection, TransitionCounts
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import whole_months

FEW_PERIODS = 10
FEW_DEFAULTS = 20

Period = Annotated[float, Field(gt=0, le=100)]


@dataclass(frozen=True, kw_only=True)
class Fitted:
    model: ModelSchema
    """The job adds its name, a description and the warnings."""
    converged: bool
    log_likelihood: float
    bic: float
    cycle: Cycle
    diagnostics: dict[str, Any]
    """Anything that `json_bytes` encodes. NaN becomes null."""
    warnings: Sequence[ResultWarning]
    """Stored in the model, and so repeated in every result that uses it."""
    counts: TransitionCounts | None = None
    """The cohorts of the fitted window, to set the model's default rates against."""
    fitted_default_rates: Floats | None = None
    """Shape (periods, M): given each period's estimated factor, where the fit has one."""


Fit = Callable[[Progress], Fitted]


class FitRequest(Schema):
    history: str
    """A stored history's id."""
    name: Name | None = None
    """For the fitted model."""
    scale: Scale | None = None
    """A scale's name, or your own ordered groups {rating: [labels]}. By default `letters`."""
    start: Day | None = None
    """By default the history's first date."""
    end: Day | None = None
    """By default the history's last date."""

    @abstractmethod
    def prepare(self, store: Store) -> Fit:
        """Load and check everything, quickly: this runs before the 202, and again in the job."""

    def input_warnings(self, store: Store) -> list[ResultWarning]:
        """What the uploads of the history and of any macro series left in doubt."""
        macro = getattr(self, "macro", None)
        of_macro = store.get(MACRO_SERIES, macro).repeated_warnings if macro else []
        return [*upload_warnings(store.get(HISTORIES, self.history)), *of_macro]

    def selection(self, by_sector: bool = False) -> Selection:
        return Selection(self.scale, self.start, self.end, by_sector)


def period_months(period: float | None) -> int | None:
    return None if period is None else whole_months(period, "period")


def model_scale(observed: Observations) -> dict[str, Any]:
    """A fitted model's `ratings` and `rating_groups`. Refuses names that a model cannot hold."""
    check_names(Ratings, observed.ratings, "ratings", "/scale")
    if observed.sectors:
        check_names(Sectors, observed.sectors, "sectors", "/history")
    return {"ratings": observed.ratings, "rating_groups": observed.rating_groups}


def check_names(kind: Any, names: Sequence[str], noun: str, pointer: str) -> None:
    try:
        TypeAdapter(kind).validate_python(names)
    except ValidationError as error:
        detail = f"A model cannot hold the history's {noun}. {error.errors()[0]['msg']}."
        raise InvalidInput(detail, pointer=pointer) from None


def check_periods(periods: int, fewest: int) -> list[ResultWarning]:
    """Refuse a window with too few periods, and warn of one with few."""
    if periods < fewest:
        raise InvalidInput(
            f"This fit needs at least {fewest} periods with transitions, and the window has"
            f" {periods}. Use a longer history or window, or a shorter period.",
            pointer="/history",
        )
    detail = (
        f"The window has only {periods} periods. Dependence is read from the differences between"
        " periods, so it is poorly identified, and the tail of the losses with it."
    )
    return [ResultWarning(WarningCode.FEW_PERIODS, detail)] if periods < FEW_PERIODS else []


def default_warnings(
    ratings: Sequence[str], defaults: Floats, defaults_only: bool = False
) -> list[ResultWarning]:
    """For a fit that takes default rates from the history: `defaults` counts them by rating."""
    warnings = []
    if unseen := [rating for rating, count in zip(ratings, defaults, strict=True) if count == 0]:
        effect = (
            "never lets these ratings default, and their losses are zero. Use a longer history, or"
            " a `scale` that groups them with ratings that have defaults."
            if defaults_only
            else "lets these ratings default only after a downgrade, and their losses may be badly"
            " understated. Use a longer history, or a `coupled` fit with an agency's `matrix` held"
            " fixed."
        )
        detail = f"The history has no default from {listing(unseen, 60)}, so the model {effect}"
        warnings.append(ResultWarning(WarningCode.NO_OBSERVED_DEFAULT, detail))
    if defaults.sum() < FEW_DEFAULTS:
        detail = (
            f"The model's default rates rest on {defaults.sum():.3g} observed defaults in all, so"
            " its losses may be wrong many times over."
        )
        warnings.append(ResultWarning(WarningCode.FEW_DEFAULTS, detail))
    return warnings
