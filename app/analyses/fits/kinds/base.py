"""The request fields, the result and the checks that all kinds of fit share."""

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
"""A fit to fewer periods than this gets a warning."""
FEW_DEFAULTS = 20
"""A fit whose default rates rest on fewer observed defaults than this gets a warning."""

Period = Annotated[float, Field(gt=0, le=100)]


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """What a fit of any kind returns. The job stores its model and builds the `FitResult` from
    it."""

    model: ModelSchema
    """The fitted model's JSON, to which the job adds a name, a description and the warnings."""
    converged: bool
    log_likelihood: float
    bic: float
    cycle: Cycle
    diagnostics: dict[str, Any]
    """The diagnostics that are particular to this kind of fit. They may hold NumPy values, and NaN
    becomes null."""
    warnings: Sequence[ResultWarning]
    """The fit's warnings. They are stored in the model, so every result that uses it repeats
    them."""
    counts: TransitionCounts | None = None
    """The cohort counts of the fitted window, with which the model's default rates are compared.
    None skips the comparison."""
    fitted_default_rates: Floats | None = None
    """The default rates given each period's estimated systematic factor, of shape (periods,
    ratings). None if the fit estimates no factor."""


Fit = Callable[[Progress], Fitted]
"""A fit whose inputs are loaded and checked. Calling it runs the estimation."""


class FitRequest(Schema):
    """The fields that a fit of any kind takes: the history, and the part of it to use."""

    history: str
    """The id of the stored rating history to fit to."""
    name: Name | None = None
    """A name for the fitted model."""
    scale: Scale | None = None
    """The model's rating scale: a built-in scale's name, or your own groups {rating: [labels]},
    best first. By default `letters` for agency ratings, and otherwise the history's own grades."""
    start: Day | None = None
    """The start of the window to fit to. By default the history's first date."""
    end: Day | None = None
    """The end of the window to fit to. By default the history's last date."""

    @abstractmethod
    def prepare(self, store: Store) -> Fit:
        """Load and check the inputs, and return the function that runs the fit.

        It must be quick, since it runs before the job is queued and again in the job.
        """

    def input_warnings(self, store: Store) -> list[ResultWarning]:
        """The warnings from the uploads of the history and of any macro series, for the model to
        repeat."""
        macro = getattr(self, "macro", None)
        of_macro = store.get(MACRO_SERIES, macro).repeated_warnings if macro else []
        return [*upload_warnings(store.get(HISTORIES, self.history)), *of_macro]

    def selection(self, by_sector: bool = False) -> Selection:
        """The window and the scale that the request chooses, with sectors kept apart if
        `by_sector`."""
        return Selection(self.scale, self.start, self.end, by_sector)


def period_months(period: float | None) -> int | None:
    """A request's `period` in years as whole months, or None if not given. Refuses a part of a
    month."""
    return None if period is None else whole_months(period, "period")


def model_scale(observed: Observations) -> dict[str, Any]:
    """A fitted model's `ratings` and `rating_groups`. Refuses names that a model cannot hold."""
    check_names(Ratings, observed.ratings, "ratings", "/scale")
    if observed.sectors:
        check_names(Sectors, observed.sectors, "sectors", "/history")
    return {"ratings": observed.ratings, "rating_groups": observed.rating_groups}


def check_names(kind: Any, names: Sequence[str], noun: str, pointer: str) -> None:
    """Refuse the history's `names` unless they are valid as `kind`, the type of a model's field.

    The error calls them `noun`, and is reported at the JSON `pointer`.
    """
    try:
        TypeAdapter(kind).validate_python(names)
    except ValidationError as error:
        detail = f"A model cannot hold the history's {noun}. {error.errors()[0]['msg']}."
        raise InvalidInput(detail, pointer=pointer) from None


def check_periods(periods: int, minimum: int) -> list[ResultWarning]:
    """Refuse a window with fewer than `minimum` periods, and warn of one with fewer than
    `FEW_PERIODS`."""
    if periods < minimum:
        raise InvalidInput(
            f"This fit needs at least {minimum} periods with transitions, and the window has"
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
    """Warnings about ratings without an observed default, and about few defaults in all.

    `defaults` counts them by rating. `defaults_only` says that the history has no migrations.
    """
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
