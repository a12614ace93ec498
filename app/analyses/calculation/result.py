"""What a loss result holds."""

from enum import auto
from typing import Any, Literal

from pydantic import ConfigDict, Field
from typing_extensions import TypedDict

from app.core.choices import Choice
from app.infra.web.schema import Answer, Warnings
from app.risk.measures.estimate import Method
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.valuation import LossKind
from app.risk.ratings.scale import RatingScale


class Sparse(Answer):
    """Leaves out the optional fields that do not apply."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        for field in cls.__pydantic_fields__.values():
            if field.default is None:
                field.exclude_if = lambda value: value is None
        cls.model_rebuild(force=True)


class Risk(Sparse):
    confidence: float
    var: float
    """The smallest loss that is not exceeded with this confidence."""
    expected_shortfall: float
    """The mean loss in the worst 1 − confidence of outcomes."""
    economic_capital: float
    """VaR less the expected loss."""
    var_interval: tuple[float, float] | None = None
    """95%, where the figure was sampled."""
    expected_shortfall_interval: tuple[float, float] | None = None


class Measures(Sparse):
    horizon: float
    expected_loss: float
    expected_loss_interval: tuple[float, float] | None = None
    standard_deviation: float
    standard_deviation_interval: tuple[float, float] | None = None
    risk: list[Risk]


class Curve(Answer):
    """At most 2,048 points, dense in the tail."""

    loss: list[float]
    cdf: list[float]


class AlreadyDefaulted(Answer):
    """Left out of the distribution."""

    positions: int
    exposure: float


class Accuracy(Sparse):
    """What was approximated, and by how much."""

    model_config = ConfigDict(extra="allow")

    scenarios: Literal["closed_form", "enumerated", "quadrature", "sampled"] | None = None
    scenario_count: int | None = None
    dropped_mass: float | None = None
    """The probability of the scenarios that were left out."""
    quadrature_step: float | None = None
    loss_step: float | None = None
    """The loss grid's step around the VaRs."""
    losses_rounded: bool | None = None
    """False where every loss is a whole number of steps."""
    approximation_error: float | None = None
    """A rough relative error of VaR from taking each scenario's loss as normal."""
    paths: int | None = None
    importance_sampling: bool | None = None
    relative_error: float | None = None
    """The widest 95% half-interval of a VaR or shortfall, as a fraction of it."""
    target_precision_met: bool | None = None


class Provenance(Sparse):
    portfolio_hash: str
    model_hash: str
    scenario_hash: str | None = None
    seed: int
    versions: dict[str, str]
    """Of the service, its code and its numerical libraries. The same seed needs the same."""


class FallbackUsed(Sparse):
    """Something that stood in for what some positions do not say themselves."""

    kind: FallbackKind
    value: float | str | dict[str, str] | None = None
    """What was assumed: an LGD, a rating, years, or what each label was taken for."""
    positions: int
    exposure: float


class LeftOutCause(Choice):
    """Why some positions are in none of a result's figures."""

    UNRATED = auto()
    ALREADY_DEFAULTED = auto()
    MATURED = auto()
    FILTERED = auto()
    NEGATIVE = auto()


class ExposureLeftOut(Answer):
    """Positions whose risk is in no figure. `filtered` and `negative` were left out at upload."""

    cause: LeftOutCause
    positions: int
    exposure: float


class ModelAssumptions(Answer):
    """An input without a name is told by the start of its hash."""

    model: str
    scenario: str | None
    options: dict[str, Any]
    """The request's modelling choices: the horizon, and all that differ from their defaults."""


class Assumptions(ModelAssumptions):
    """What the figures rest on. Here a position with a `count` is that many positions."""

    portfolio: str
    currency: str | None
    """Where the portfolio names one."""
    amount_unit: str | None = None
    """What all amounts are in, such as `millions`, where the portfolio's file says so."""
    rating_scale: RatingScale | None
    positions: int
    exposure: float
    """Of the positions at risk, which are all but those in `left_out`."""
    fallbacks: list[FallbackUsed]
    left_out: list[ExposureLeftOut]


class Contribution(TypedDict):
    key: str | None
    """Null for the positions that have none."""
    exposure: float
    expected_loss: float
    standard_deviation: float
    var: list[float]
    """In the order of `confidence`."""
    expected_shortfall: list[float]


class RatingShare(Answer):
    rating: str
    """`D` is default."""
    obligors: float
    exposure: float


class CreditLoss(Answer):
    twelve_month: float
    lifetime: float
    """To each position's maturity, or to the horizon where it has none."""
    discount_rate: float


class LossResult(Measures):
    method: Method
    """The one that was used, which is never `auto`."""
    loss: LossKind
    distribution: Curve
    already_defaulted: AlreadyDefaulted
    contributions: dict[str, list[Contribution]] | None = None
    """Largest shortfall at the highest level first. Each whole list adds up to the totals."""
    term_structure: list[Measures] | None = None
    rating_mix: list[RatingShare] | None = None
    """For a migration loss: what is expected in each rating at the horizon."""
    expected_credit_loss: CreditLoss | None = None
    accuracy: Accuracy
    warnings: Warnings = Field(default_factory=list)
    assumptions: Assumptions | None = None
    """Missing only from jobs' results that an earlier release stored."""
    provenance: Provenance
