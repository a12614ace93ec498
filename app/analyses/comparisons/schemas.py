"""The JSON of a comparison's request and answer."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from app.analyses.calculation.request import LabelMap, LossOptions
from app.analyses.calculation.result import LossResult
from app.core.problems import InvalidInput, listing
from app.infra.web.schema import Answer, Warnings
from app.resources.models.kinds import ModelIn
from app.resources.models.kinds.base import Name
from app.resources.portfolios.schemas import Label

_HOW_MANY = Field(min_length=2, max_length=12)
_BY_MODEL = {
    "rating_map": "rating_maps",
    "sector_map": "sector_maps",
    "variable_map": "variable_maps",
    "unrated": "unrated_by_model",
}
"""Maps each loss option that may differ between the compared models to the request field that gives
its value by model name.
"""


class ComparisonRequest(LossOptions):
    """A loss request with `models` in place of `model`."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"portfolio": "example-loan-book", "models": ["sp-factor", "oecd-coupled"]}
            ]
        }
    )

    models: Annotated[list[Name], _HOW_MANY] | Annotated[dict[Name, str | ModelIn], _HOW_MANY]
    """The models to compare: a list of ids, or ids and models under names of your choice."""
    rating_maps: dict[Name, LabelMap] = Field(default_factory=dict)
    """By model name, a map from the portfolio's rating labels to that model's ratings. It replaces
    `rating_map` for that model.
    """
    sector_maps: dict[Name, LabelMap] = Field(default_factory=dict)
    """By model name, a map from the portfolio's sectors to that model's sectors. It replaces
    `sector_map` for that model.
    """
    variable_maps: dict[Name, LabelMap] = Field(default_factory=dict)
    """By model name, a map from the macro scenario's variables to that model's variables. It
    replaces `variable_map` for that model.
    """
    unrated_by_model: dict[Name, Label] = Field(default_factory=dict)
    """By model name, the rating to assume for unrated positions, or `exclude`. It replaces
    `unrated` for that model.
    """

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len(set(self.models)) < len(self.models):
            raise InvalidInput("Each model may appear once.", pointer="/models")
        for field in _BY_MODEL.values():
            if unknown := [name for name in getattr(self, field) if name not in self.models]:
                detail = f"{listing(unknown)} is not among the models {listing(self.models)}."
                raise InvalidInput(detail, pointer=f"/{field}")
        return self

    def under(self, name: str) -> Self:
        """A copy of the request for the model `name`, in which that model's own maps and rating for
        unrated positions replace the shared ones.
        """
        own = {
            field: getattr(self, by_model).get(name, getattr(self, field))
            for field, by_model in _BY_MODEL.items()
        }
        return self.model_copy(update=own)


class Range(Answer):
    """The lowest and the highest value of one measure among the models."""

    low: float
    high: float
    lowest: str
    """The name of the model that gives `low`."""
    highest: str
    """The name of the model that gives `high`."""
    ratio: float | None
    """`high` divided by `low`. Null unless `low` is positive."""


class RiskSpread(Answer):
    """How far apart the models' tail measures lie at one confidence level."""

    confidence: float
    var: Range
    expected_shortfall: Range
    economic_capital: Range


class Spread(Answer):
    """How far apart the models' risk measures lie."""

    expected_loss: Range
    standard_deviation: Range
    risk: list[RiskSpread]


class Comparison(Answer):
    """One portfolio's loss under each of several models, and the range of each measure."""

    results: dict[str, LossResult]
    """Each model's loss result, under the model's name."""
    spread: Spread
    warnings: Warnings
    """The warnings of all the results, each once. One that applies to only some names its models.
    """
