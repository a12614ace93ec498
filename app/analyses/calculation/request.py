"""What a loss request may say."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from app.core.problems import InvalidInput
from app.infra.web.schema import Schema
from app.resources.models.kinds import ModelIn
from app.resources.models.kinds.base import Probability
from app.resources.portfolios.schemas import Label, PortfolioIn
from app.risk.measures.estimate import Method
from app.risk.portfolio.cell_mapping import PdSource
from app.risk.portfolio.valuation import LossKind

Factor = Annotated[float, Field(ge=-10, le=10)]
Value = Annotated[float, Field(ge=0, le=1000)]
Spread = Annotated[float, Field(ge=-0.1, le=2)]
Horizon = Annotated[float, Field(gt=0)]
LabelMap = dict[Label, Label]
GradeLoss = Annotated[float, Field(ge=-1e18, le=1e18)]
ByGrade = dict[Label, GradeLoss] | list[GradeLoss]


class ScenarioPath(Schema):
    factor: list[Factor] | list[list[Factor]] | None = Field(None, min_length=1)
    """Z in each period, or a list by sector in each. A positive Z is a bad period."""
    tendency: list[str] | None = Field(None, min_length=1)
    """A key of the tendency law for each period, such as `"01"`."""

    @model_validator(mode="after")
    def _one_of_the_two(self) -> Self:
        if (self.factor is None) == (self.tendency is None):
            raise InvalidInput("Give either `factor` or `tendency`.")
        if len({len(row) for row in self.factor or () if isinstance(row, list)}) > 1:
            raise InvalidInput("Every period needs as many factors.", pointer="/factor")
        return self


Scenario = str | ScenarioPath


class LossOptions(Schema):
    """All of a loss request but its model."""

    portfolio: str | PortfolioIn
    """An id, or the portfolio itself."""
    method: Method | None = None
    """By default `auto` inline, and `monte_carlo` as a job. `monte_carlo` runs only as a job."""
    loss: LossKind = LossKind.DEFAULT
    """Exposure × LGD of defaults, the number of obligors in default, or the change in value."""
    horizon: Horizon = 1
    """In years: a whole number of the model's periods."""
    confidence: list[Annotated[float, Field(ge=0.001, le=0.999999)]] = Field(
        [0.95, 0.99, 0.999], min_length=1, max_length=20
    )
    lgd: Probability | None = None
    """For positions that have none."""
    rating_map: LabelMap = Field(default_factory=dict)
    """The portfolio's ratings onto the model's, where notation does not settle it."""
    unrated: Label | None = None
    """A rating for the positions that have neither one nor a usable `pd`, or `exclude`."""
    sector_map: LabelMap = Field(default_factory=dict)
    """The portfolio's sectors onto the model's. The empty key stands for no sector."""
    pd_source: PdSource = PdSource.RATING
    """Which of the two decides for a position that has both a rating and a `pd`."""
    paths: Annotated[int, Field(ge=1)] = 100_000
    """For the methods that simulate."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] | None = None
    """By default drawn and reported for a job, and 0 inline."""
    importance_sampling: bool = False
    """Draw more of `monte_carlo`'s scenarios from the tail. Other methods always do."""
    target_precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Add `monte_carlo` paths until every interval is within ± this fraction of its figure."""
    max_paths: Annotated[int, Field(ge=1)] = 10_000_000
    """Where `target_precision` gives up."""
    contributions: list[Label] | None = Field(None, max_length=20)
    """What to split the measures by: `position`, `obligor`, `rating`, `sector` or a tag's name."""
    contribution_limit: Annotated[int, Field(ge=1, le=100_000)] = 10_000
    """The most rows of each list in the result. The rest can be paged or exported."""
    rating_values: dict[Label, Value] | list[Value] | None = None
    """For `migration`: the value of a unit of exposure in each rating."""
    spreads: dict[Label, Spread] | list[Spread] | None = None
    """For `migration`: each rating's spread as a fraction, used with positions' `duration`."""
    grade_losses: ByGrade | dict[Label, ByGrade] | None = Field(None, min_length=1)
    """For a multivariate chain: the loss per unit of exposure in each grade at the horizon, for
    all series or by series. It makes the loss a `migration`."""
    term_structure: bool = False
    """Also give the measures at the end of each year up to the horizon."""
    expected_credit_loss: bool = False
    """Also give the twelve-month and lifetime expected credit loss."""
    discount_rate: Annotated[float, Field(ge=-0.1, le=1)] | None = None
    """Yearly, for the expected credit loss, which it turns on. By default 0."""
    scenario: Scenario | None = None
    """Holds the economy fixed: a macro series' id, a path of factors, or one of tendencies."""
    variable_map: LabelMap = Field(default_factory=dict)
    """A macro scenario's variable names onto the model's."""
    as_of: date | None = None
    """Where the forecast starts: by default the scenario's start, or the fitted window's end."""

    @property
    def wants_credit_loss(self) -> bool:
        return self.expected_credit_loss or self.discount_rate is not None

    @model_validator(mode="before")
    @classmethod
    def _grade_losses_are_migration(cls, given: Any) -> Any:
        by_grade = isinstance(given, dict) and given.get("grade_losses") is not None
        return {"loss": "migration"} | given if by_grade else given

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        valuations = ("rating_values", "spreads", "grade_losses")
        given = [name for name in valuations if getattr(self, name) is not None]
        if self.loss == LossKind.MIGRATION and len(given) != 1:
            detail = "A `migration` loss needs either `rating_values` or `spreads`."
            raise InvalidInput(detail, pointer="/rating_values")
        if self.loss != LossKind.MIGRATION and given:
            detail = f'`{given[0]}` applies only with `"loss": "migration"`.'
            raise InvalidInput(detail, pointer=f"/{given[0]}")
        return self


class LossRequest(LossOptions):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"portfolio": "oecd-1200", "model": "oecd-coupled", "horizon": 7}]
        }
    )

    model: str | ModelIn
    """An id, or the model itself."""
