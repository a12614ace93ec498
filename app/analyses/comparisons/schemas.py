"""A comparison in JSON."""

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
"""The fields of a loss request that may differ by model, and the fields that say how."""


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
    """Ids, or names of your choice for ids and models."""
    rating_maps: dict[Name, LabelMap] = Field(default_factory=dict)
    """By model name, in place of `rating_map`."""
    sector_maps: dict[Name, LabelMap] = Field(default_factory=dict)
    """By model name, in place of `sector_map`."""
    variable_maps: dict[Name, LabelMap] = Field(default_factory=dict)
    """By model name, in place of `variable_map`."""
    unrated_by_model: dict[Name, Label] = Field(default_factory=dict)
    """By model name, in place of `unrated`."""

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
        """The request as it applies to one of the models."""
        own = {
            field: getattr(self, by_model).get(name, getattr(self, field))
            for field, by_model in _BY_MODEL.items()
        }
        return self.model_copy(update=own)


class Range(Answer):
    low: float
    high: float
    lowest: str
    """The model that gives `low`."""
    highest: str
    ratio: float | None
    """`high` over `low`, where that is positive."""


class RiskSpread(Answer):
    confidence: float
    var: Range
    expected_shortfall: Range
    economic_capital: Range


class Spread(Answer):
    expected_loss: Range
    standard_deviation: Range
    risk: list[RiskSpread]


class Comparison(Answer):
    results: dict[str, LossResult]
    spread: Spread
    warnings: Warnings
    """Those of the results, each once. One that not all have names its models."""
