"""The pydantic base classes of all request and response bodies."""

import re
from functools import cache
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from app.core.problems import InvalidInput
from app.core.warnings import ResultWarning, ranked

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")

Warnings = Annotated[list[ResultWarning], AfterValidator(ranked)]
"""The type of an answer's `warnings`: without repeats, and the most severe first."""


def is_unset(value: object) -> bool:
    """As a field's `exclude_if`, keeps None out of an object's JSON, and so out of its hash."""
    return value is None


class Schema(BaseModel):
    """The base of request bodies and their parts.

    It refuses unknown fields, NaN, infinity, booleans given as numbers, and text with a NUL or a
    lone surrogate. A validator may raise `InvalidInput`, with pointers relative to what it
    validates.
    """

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True
    )

    # Two validators, because one that wraps would make all branches of a union look alike.
    @model_validator(mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for name in _fields_without_booleans(cls):
                if name in given and _holds_boolean(given[name]):
                    detail = "True and false are not taken as numbers or text."
                    raise InvalidInput(detail, pointer=f"/{name}")
        return given

    @model_validator(mode="after")
    def _refuse_unstorable_text(self) -> Self:
        for name, value in self.__dict__.items():
            if value is not None and not _is_storable(value):
                raise InvalidInput(
                    "Text may hold neither a NUL character nor half a surrogate pair.",
                    pointer=f"/{name}",
                )
        return self


class Answer(BaseModel):
    """The base of response bodies and their parts. It can be validated from a dataclass."""

    model_config = ConfigDict(
        allow_inf_nan=False, frozen=True, from_attributes=True, use_attribute_docstrings=True
    )


def _is_storable(value: Any) -> bool:
    """Whether all text in a value can be written as UTF-8 and kept in a Postgres column."""
    if isinstance(value, str):
        return not _UNSTORABLE.search(value)
    if isinstance(value, dict):
        return all(map(_is_storable, value)) and all(map(_is_storable, value.values()))
    return not isinstance(value, list | tuple) or all(map(_is_storable, value))


@cache
def _fields_without_booleans(schema: type[BaseModel]) -> list[str]:
    fields = schema.model_fields.items()
    return [name for name, field in fields if not _takes_booleans(field.annotation)]


def _takes_booleans(annotation: Any) -> bool:
    if annotation in (bool, Any, object) or isinstance(annotation, bool):
        return True
    return any(map(_takes_booleans, get_args(getattr(annotation, "__value__", annotation))))


def _holds_boolean(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list) and any(map(_holds_boolean, value)))
