"""The JSON of a loss request. What-ifs, comparisons and stress tests extend it."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from app.core.problems import InvalidInput
from app.infra.web.schema import Schema
from app.resources.models.kinds import ModelIn
from app.resources.models.kinds.base import Probability
from app.resources.portfolios.schemas import Label, PortfolioIn
from app.risk.measures.estimate import Method
from app.risk.portfolio.cell_mapping import PdSource
from app.risk.portfolio.positions import Repayment
from app.risk.portfolio.valuation import LgdModel, LossKind

Factor = Annotated[float, Field(ge=-10, le=10)]
Value = Annotated[float, Field(ge=0, le=1000)]
Spread = Annotated[float, Field(ge=-0.1, le=2)]
Horizon = Annotated[float, Field(gt=0)]
Currency = Annotated[Label, Field(min_length=1)]
ExchangeRate = Annotated[float, Field(gt=0, le=1e12)]
LabelMap = dict[Label, Label]
GradeLoss = Annotated[float, Field(ge=-1e18, le=1e18)]
ByGrade = dict[Label, GradeLoss] | list[GradeLoss]

MAX_TRANCHES = 20
THINNEST_TRANCHE = 1e-6


class ScenarioPath(Schema):
    """A scenario given as the values of the model's systematic variables in each period. Give
    either `factor` or `tendency`.
    """

    factor: (
        list[Factor]
        | list[list[Factor]]
        | list[dict[Label, Factor]]
        | dict[Label, list[Factor]]
        | None
    ) = Field(None, min_length=1)
    """For a factor model: the systematic factor in each period, in standard deviations, or a list
    of them by sector or factor. A positive value is a bad period. To fix only some factors, name
    them: `{"energy": [2.3, 1]}` or `[{"energy": 2.3}, {"energy": 1}]`. The others then follow
    their distribution given those.
    """
    tendency: list[str] | None = Field(None, min_length=1)
    """For a coupled model: a string for each period, such as `"01"`, with a digit for each rating
    (or each sector and rating). `0` makes the period adverse for that rating, and `1` favourable.
    """

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if (self.factor is None) == (self.tendency is None):
            raise InvalidInput("Give either `factor` or `tendency`.")
        rows = self.factor.values() if isinstance(self.factor, dict) else self.factor or []
        shapes = {
            frozenset(row) if isinstance(row, dict) else len(row)
            for row in rows
            if not isinstance(row, float)
        }
        if len(shapes) > 1 or not all(shapes):
            detail = "Every period needs as many factors, the same ones, and at least one."
            raise InvalidInput(detail, pointer="/factor")
        return self

    def factors(self) -> tuple[list[Any], tuple[str, ...]]:
        """The factors' values by period, and their names if the scenario gives any."""
        given: Any = self.factor
        if isinstance(given, dict):
            return list(zip(*given.values(), strict=True)), tuple(given)
        if isinstance(given[0], dict):
            return [[row[name] for name in given[0]] for row in given], tuple(given[0])
        return given, ()


Scenario = str | ScenarioPath


class TrancheBounds(Schema):
    """A layer of the portfolio's loss, between two fractions of its total exposure."""

    attachment: Annotated[float, Field(ge=0, json_schema_extra={"maximum": 1})]
    """The loss above which the tranche starts to lose, such as 0.03."""
    detachment: Annotated[float, Field(ge=0, json_schema_extra={"maximum": 1})]
    """The loss at which the tranche has lost everything, such as 0.07."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        for name, value in self:
            if value > 1:
                detail = f"`{name}` is a fraction of the total exposure, so at most 1."
                hint = f" For {value:g}%, give {value / 100:g}." if value <= 100 else ""
                raise InvalidInput(detail + hint, pointer=f"/{name}")
        if self.detachment - self.attachment < THINNEST_TRANCHE * (1 - 1e-9):
            detail = (
                f"`detachment` ({self.detachment:.9g}) must be above `attachment`"
                f" ({self.attachment:.9g}), by at least {THINNEST_TRANCHE:f}."
            )
            raise InvalidInput(detail, pointer="/detachment")
        return self


class LossOptions(Schema):
    """Every field of a loss request except its model."""

    portfolio: str | PortfolioIn
    """The id of a stored portfolio, or the portfolio itself."""
    method: Method | None = None
    """How to compute the loss distribution. The default is `auto` for an immediate answer, and
    `monte_carlo` for a background job. `monte_carlo` runs only as a job.
    """
    loss: LossKind = LossKind.DEFAULT
    """What counts as a loss: exposure × LGD of the defaults (`default`), the number of obligors
    that default (`count`), or the fall in value from defaults and rating changes (`migration`).
    """
    horizon: Horizon = 1
    """How far ahead to look, in years. It must be a whole number of the model's periods."""
    confidence: list[Annotated[float, Field(ge=0.001, le=0.999999)]] = Field(
        [0.95, 0.99, 0.999], min_length=1, max_length=20
    )
    """The confidence levels of VaR and expected shortfall, as fractions."""
    lgd: Probability | None = None
    """The loss given default, as a fraction, of the positions that have none. By default 1, with a
    warning.
    """
    lgd_model: LgdModel = LgdModel.INDEPENDENT
    """`independent`, or `frye_jacobs` for LGDs that rise in periods with many defaults. That keeps
    the expected loss, and raises the tail and the loss under stress.
    """
    rating_map: LabelMap = Field(default_factory=dict)
    """The model's rating for each of the portfolio's labels. Agency notations need no entry."""
    unrated: Label | None = None
    """The rating to assume for positions that have neither a rating nor a usable `pd`, or `exclude`
    to leave them out.
    """
    sector_map: LabelMap = Field(default_factory=dict)
    """The model's sector for each of the portfolio's. The empty key stands for positions without a
    sector.
    """
    pd_source: PdSource = PdSource.RATING
    """For a position that has both: whether its `rating` or its own `pd` (`position`) gives its
    probability of default.
    """
    currency: Currency | None = None
    """The reporting currency, such as `EUR`. It converts nothing without `exchange_rates`."""
    exchange_rates: dict[Currency, ExchangeRate] | Literal["position"] | None = None
    """The reporting currency's units for one unit of each other currency, or `position` for each
    position's own `exchange_rate`. By default amounts are added up as they stand.
    """
    ccf: Probability | None = None
    """The credit conversion factor of the positions that have an `undrawn` amount and no factor. By
    default those amounts are left out, with a warning.
    """
    repayment: Repayment | None = None
    """How the positions repay that have neither a `repayment` nor a `schedule`. By default
    `bullet`. Those without a maturity stay `bullet`.
    """
    paths: Annotated[int, Field(ge=1)] = 100_000
    """The number of Monte Carlo paths, for the methods that simulate."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] | None = None
    """The seed of the random numbers. By default a job draws one and reports it, and an inline
    answer uses 0.
    """
    importance_sampling: bool = False
    """For `monte_carlo`: draw more bad scenarios and weight them down, which narrows the tail's
    intervals. The other methods always do this when they sample scenarios. A multivariate chain has
    no scenarios, and does not take it.
    """
    target_precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    """For `monte_carlo`: add paths until the 95% interval of every VaR and shortfall is within ±
    this fraction of its figure.
    """
    max_paths: Annotated[int, Field(ge=1)] = 10_000_000
    """The number of paths at which `target_precision` gives up."""
    contributions: list[Label] | None = Field(None, max_length=20)
    """Groupings by which to split the measures: `position`, `obligor`, `rating`, `sector`, a
    tag's name, or `factor` under a model with named factors.
    """
    contribution_limit: Annotated[int, Field(ge=1, le=100_000)] = 10_000
    """The most rows of each list of contributions in the result. The rest can be paged or exported.
    """
    rating_values: dict[Label, Value] | list[Value] | None = None
    """For a `migration` loss: the value of a unit of exposure in each rating, by name or best
    first. A position's own `rating_values` come before these, and before `spreads`.
    """
    spreads: dict[Label, Spread] | list[Spread] | None = None
    """For a `migration` loss: each rating's credit spread as a fraction, by name or best first.
    Positions then need a `duration`, which runs off evenly until their maturity.
    """
    grade_losses: ByGrade | dict[Label, ByGrade] | None = Field(None, min_length=1)
    """For a `multivariate_chain` model: the loss per unit of exposure for each grade in which an
    obligor can end at the horizon. Give one set of losses for all the model's rating series, or a
    set for each series by name. The kind of loss is then `migration`.
    """
    term_structure: bool = False
    """Also give the measures at the end of each year up to the horizon."""
    tranches: list[TrancheBounds] | None = Field(None, max_length=MAX_TRANCHES)
    """Also give the expected loss and the hit probability of these tranches. Their bounds are
    fractions of the long exposure at risk, with converted undrawn amounts; for a `count` loss, of
    the number of obligors.
    """
    expected_credit_loss: bool = False
    """Also give the twelve-month and lifetime expected credit loss, and the allowance by stage."""
    discount_rate: Annotated[float, Field(ge=-0.1, le=1)] | Literal["position"] | None = None
    """The yearly rate at which the expected credit loss is discounted, as a fraction; by default 0.
    `position` takes each position's `interest_rate`. Giving it turns `expected_credit_loss` on.
    """
    scenario: Scenario | None = None
    """An economic scenario on which to condition the loss: the id of a stored macro series, or each
    period's systematic factors or tendencies (good or bad states). By default the loss is taken
    over all scenarios, weighted by their probability.
    """
    variable_map: LabelMap = Field(default_factory=dict)
    """The model's name for each of a macro scenario's variables, where they differ."""
    as_of: date | None = None
    """The date on which the horizon starts: by default the scenario's start, or the end of the
    history that the model was fitted to. A model without a calendar ignores it, with a warning.
    """

    @property
    def wants_credit_loss(self) -> bool:
        """Whether the expected credit loss is asked for, directly or through a discount rate."""
        return self.expected_credit_loss or self.discount_rate is not None

    @model_validator(mode="before")
    @classmethod
    def _grade_losses_are_migration(cls, given: Any) -> Any:
        by_grade = isinstance(given, dict) and given.get("grade_losses") is not None
        return {"loss": "migration"} | given if by_grade else given

    @model_validator(mode="after")
    def _check_exchange_rates(self) -> Self:
        rates = self.exchange_rates if isinstance(self.exchange_rates, dict) else {}
        known = {self.currency.upper(): 1.0} if self.currency else {}
        for key, rate in rates.items():
            if known.setdefault(key.upper(), rate) != rate:
                detail = (
                    f"{key!r} already has the rate {known[key.upper()]:g}: it is the reporting"
                    " currency, or is listed twice."
                )
                raise InvalidInput(detail, field=("exchange_rates", key))
        return self

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        valuations = ("rating_values", "spreads", "grade_losses")
        given = [name for name in valuations if getattr(self, name) is not None]
        if self.loss == LossKind.MIGRATION and len(given) > 1:
            detail = "A `migration` loss takes either `rating_values` or `spreads`, not both."
            raise InvalidInput(detail, pointer="/rating_values")
        if self.loss != LossKind.MIGRATION and given:
            detail = f'`{given[0]}` applies only with `"loss": "migration"`.'
            raise InvalidInput(detail, pointer=f"/{given[0]}")
        return self


class LossRequest(LossOptions):
    """A request for the loss distribution of one portfolio under one model."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"portfolio": "oecd-1200", "model": "oecd-coupled", "horizon": 7}]
        }
    )

    model: str | ModelIn
    """The id of a stored or built-in model, or the model itself."""
