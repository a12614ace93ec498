"""The JSON of a loss result. The answers of what-ifs, comparisons and stress tests contain it."""

from enum import auto
from typing import Any, NotRequired

from pydantic import ConfigDict, Field
from typing_extensions import TypedDict

from app.core.choices import Choice
from app.infra.web.schema import Answer, Warnings
from app.risk.measures.estimate import Method, ScenarioAveraging
from app.risk.portfolio.cell_mapping import FallbackKind
from app.risk.portfolio.valuation import LossKind
from app.risk.ratings.scale import RatingScale


class Sparse(Answer):
    """The base of answers whose optional fields are left out of the JSON, not sent as null."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        for field in cls.__pydantic_fields__.values():
            if field.default is None:
                field.exclude_if = lambda value: value is None
        cls.model_rebuild(force=True)


class Risk(Sparse):
    """The tail measures at one confidence level, in the portfolio's amounts."""

    confidence: float
    var: float
    """Value at risk: the smallest loss that is not exceeded with this confidence."""
    expected_shortfall: float
    """The mean loss in the worst outcomes that together have probability 1 − `confidence`."""
    economic_capital: float
    """VaR less the expected loss."""
    var_interval: tuple[float, float] | None = None
    """The 95% confidence interval of `var` due to sampling. Absent if VaR was not sampled."""
    expected_shortfall_interval: tuple[float, float] | None = None
    """The 95% confidence interval of `expected_shortfall` due to sampling. Absent if the shortfall
    was not sampled.
    """


class TrancheLoss(Sparse):
    """What one tranche may lose: the part of the portfolio's loss between its two bounds."""

    attachment: float
    detachment: float
    total_exposure: float
    """What the bounds are fractions of: today's exposure of the long positions at risk, with their
    undrawn amounts × `ccf`. For a `count` loss, the number of obligors that have such a position.
    """
    attachment_amount: float
    detachment_amount: float
    expected_loss: float
    """The tranche's expected loss, as a fraction of its size."""
    expected_loss_interval: tuple[float, float] | None = None
    """The 95% confidence interval of `expected_loss`. Absent if nothing was sampled."""
    hit_probability: float
    """The probability that the portfolio loses more than `attachment_amount`."""
    hit_probability_interval: tuple[float, float] | None = None
    """The 95% confidence interval of `hit_probability`. Absent if nothing was sampled."""


class Measures(Sparse):
    """The risk measures of the loss up to one horizon, in the portfolio's amounts."""

    horizon: float
    """The time up to which losses are counted, in years."""
    expected_loss: float
    expected_loss_interval: tuple[float, float] | None = None
    """The 95% confidence interval of `expected_loss` due to sampling. Absent if the expected loss
    was not sampled.
    """
    standard_deviation: float
    standard_deviation_interval: tuple[float, float] | None = None
    """The 95% confidence interval of `standard_deviation` due to sampling. Absent if the standard
    deviation was not sampled.
    """
    risk: list[Risk]
    """The tail measures at each confidence level, in the request's order."""
    tranches: list[TrancheLoss] | None = None
    """The figures of each tranche that was asked for, in the request's order."""


class Curve(Answer):
    """The loss's distribution function at up to 2,048 points, which lie densest in the tail."""

    loss: list[float]
    """Losses, in increasing order."""
    cdf: list[float]
    """For each of `loss`, the probability of losing no more than that."""


class AlreadyDefaulted(Answer):
    """The positions that are in default at the start. They add nothing to the loss distribution."""

    positions: int
    exposure: float


class Accuracy(Sparse):
    """What the method approximated, and by how much. Only the fields that apply are given."""

    model_config = ConfigDict(extra="allow")

    scenarios: ScenarioAveraging | None = None
    """How the loss was averaged over the model's scenarios (the outcomes of its systematic
    variables): by a formula (`closed_form`), by listing them (`enumerated`), on a grid of factor
    values (`quadrature`), or from a random sample (`sampled`).
    """
    scenario_count: int | None = None
    """The number of scenarios (outcomes of the model's systematic variables) averaged over."""
    dropped_mass: float | None = None
    """The total probability of the scenarios (outcomes of the model's systematic variables) that
    were left out as too unlikely.
    """
    quadrature_step: float | None = None
    """The spacing of the grid on which the systematic factors were integrated out, in standard
    deviations.
    """
    loss_step: float | None = None
    """For `exact`: the spacing of the grid of losses around the VaRs, in the portfolio's amounts.
    """
    losses_rounded: bool | None = None
    """Whether losses had to be rounded to the grid on which the distribution is computed. If false,
    every loss is a whole multiple of that grid's step.
    """
    approximation_error: float | None = None
    """For `conditional_normal`: roughly the relative error in VaR from taking the loss in each
    scenario as normal.
    """
    paths: int | None = None
    """The number of Monte Carlo paths that were simulated."""
    importance_sampling: bool | None = None
    """Whether bad scenarios were drawn more often and weighted down."""
    relative_error: float | None = None
    """The widest 95% half-interval of any VaR or shortfall, as a fraction of its figure."""
    target_precision_met: bool | None = None
    """Whether `relative_error` came down to the request's `target_precision`."""


class Provenance(Sparse):
    """What it takes to reproduce a result: hashes of its inputs' content, its seed and the code."""

    portfolio_hash: str
    model_hash: str
    scenario_hash: str | None = None
    seed: int
    versions: dict[str, str]
    """The versions of the service, its code and its numerical libraries. A seed gives the same
    digits only under the same versions.
    """


class FallbackUsed(Sparse):
    """An assumption or mapping that was applied to some positions, such as an LGD for those without
    one, with the number and the exposure of those positions.
    """

    kind: FallbackKind
    value: float | str | dict[str, str] | None = None
    """What was assumed: a number such as an LGD, a name such as a rating, or a map from the
    portfolio's ratings, sectors or currencies to the model's labels or to exchange rates.
    """
    positions: int
    exposure: float
    undrawn: float | None = None
    """Their undrawn amounts × `ccf`, if they have any."""
    hedged: float | None = None
    """The exposure of the hedges among them, if there are any. It is no part of `exposure`."""


class LeftOutCause(Choice):
    """Why some positions are in none of a result's figures."""

    UNRATED = auto()
    ALREADY_DEFAULTED = auto()
    MATURED = auto()
    FILTERED = auto()
    NEGATIVE = auto()


class ExposureLeftOut(Sparse):
    """Positions whose risk is in none of the figures, with their number and exposure."""

    cause: LeftOutCause
    """Why the positions were left out. `filtered` (by a row filter) and `negative` (a negative
    exposure) happened when the portfolio was uploaded. `matured` occurs only in results of earlier
    releases.
    """
    positions: int
    exposure: float
    undrawn: float | None = None
    """Their undrawn amounts × `ccf`, if they have any."""
    hedged: float | None = None
    """The exposure of the hedges among them, if there are any. It is no part of `exposure`."""


class ModelAssumptions(Answer):
    """The model, scenario and options behind a result. An unnamed input is shown by the start of
    its hash.
    """

    model: str
    scenario: str | None
    options: dict[str, Any]
    """The request's modelling choices: the horizon, and all that differ from their defaults."""


class Assumptions(ModelAssumptions):
    """What a loss result's figures rest on. Here a position with a `count` of n counts n times."""

    portfolio: str
    currency: str | None
    """The currency of all amounts. Null if it is unknown, or if several were added up."""
    amount_unit: str | None = None
    """The unit of all amounts, such as `millions`, where the portfolio's file states one."""
    rating_scale: RatingScale | None
    """Whether the portfolio's ratings are an agency's or the bank's own, where that was stated."""
    positions: int
    """The number of positions at risk, which are all but those in `left_out`."""
    exposure: float
    """The drawn exposure of the long positions at risk. Hedges neither add to it nor net it."""
    undrawn: float = 0
    """The undrawn amounts × `ccf` of the long positions at risk, on top of `exposure`."""
    hedged: float = 0
    """The exposure of the short positions at risk, as a positive number."""
    fallbacks: list[FallbackUsed]
    left_out: list[ExposureLeftOut]


class Contribution(TypedDict):
    """The amount of each risk measure that is allocated to one position or group of positions."""

    key: str | None
    """The position, obligor, rating, sector or tag value. Null for the positions that have none."""
    exposure: float
    """The drawn exposure, in which a hedge counts as negative."""
    expected_loss: float
    standard_deviation: float
    var: list[float]
    """The contribution to VaR, as an amount, at each of the request's `confidence` levels."""
    expected_shortfall: list[float]
    """The contribution to expected shortfall, as an amount, at each of the request's `confidence`
    levels.
    """
    var_interval: NotRequired[tuple[tuple[float, float], ...]]
    """Where anything was sampled: the 95% interval of each of `var`, with the total's error."""
    expected_shortfall_interval: NotRequired[tuple[tuple[float, float], ...]]
    """Where anything was sampled: the 95% interval of each of `expected_shortfall`."""
    stage: NotRequired[int]
    """With the expected credit loss, in a list by position: the stage that decided `allowance`."""
    twelve_month: NotRequired[float]
    """With the expected credit loss: this row's part of the figure of that name."""
    lifetime: NotRequired[float]
    """With the expected credit loss: this row's part of the figure of that name."""
    allowance: NotRequired[float]
    """With the expected credit loss: this row's part of the figure of that name."""


class RatingShare(Answer):
    """The number of obligors and the exposure that are expected in one rating at the horizon."""

    rating: str
    """A rating of the model, or `D` for default."""
    obligors: float
    exposure: float


class Stage(Sparse):
    """The positions in one IFRS 9 stage, and their part of the expected credit loss."""

    stage: int
    """1, which includes the positions that have no stage; 2; or 3, which is all that is in default.
    """
    positions: int
    exposure: float
    undrawn: float | None = None
    """Their undrawn amounts × `ccf`, if they have any."""
    hedged: float | None = None
    """The exposure of the hedges among them, if there are any. It is no part of `exposure`."""
    twelve_month: float
    lifetime: float
    allowance: float
    """`twelve_month` in stage 1, `lifetime` in stage 2, and exposure × LGD in stage 3."""


class CreditLoss(Sparse):
    """The expected credit loss: exposure × LGD × probability of default, discounted to today."""

    twelve_month: float
    """The expected credit loss from defaults in the next twelve months."""
    lifetime: float
    """The expected credit loss from defaults until each position's maturity. A position without a
    maturity is counted until the horizon, but for at least a year.
    """
    discount_rate: float
    """The request's rate or, for `position`, the positions' mean rate weighted by exposure."""
    defaulted: float | None = None
    """Exposure × LGD of the positions that are in default, which is in neither `twelve_month` nor
    `lifetime`. Like `allowance`, it is missing only from results that an earlier release stored.
    """
    allowance: float | None = None
    """Twelve months for stage 1 (or none), the lifetime for stage 2, and `defaulted`."""
    by_stage: list[Stage] | None = None
    """Stages 1, 2 and 3, whose figures add up to these. Absent if all is in stage 1."""


class LossResult(Measures):
    """A portfolio's loss distribution and risk measures, with what they rest on."""

    method: Method
    """The method that was used, which is never `auto`."""
    loss: LossKind
    distribution: Curve
    already_defaulted: AlreadyDefaulted
    contributions: dict[str, list[Contribution]] | None = None
    """For each grouping that was asked for, the amount of each measure that is allocated to each of
    its members, with the largest shortfall at the highest level first. Each whole list adds up to
    the totals.
    """
    term_structure: list[Measures] | None = None
    """The measures of the loss up to the end of each year, and up to the horizon."""
    rating_mix: list[RatingShare] | None = None
    """For a `migration` loss: the expected number of obligors and the expected exposure in each
    rating at the horizon. A `multivariate_chain` model does not give it.
    """
    expected_credit_loss: CreditLoss | None = None
    accuracy: Accuracy
    warnings: Warnings = Field(default_factory=list)
    assumptions: Assumptions | None = None
    """What the figures rest on. It is missing only from results that an earlier release stored."""
    provenance: Provenance
