"""The bases of every request and answer."""

import re
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, model_validator

from app.problems import InvalidInput

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


class Schema(BaseModel):
    """A request, or part of one: no unknown field, NaN, infinity, NUL or lone surrogate.

    A validator may raise `InvalidInput`; its pointers are taken as relative to what it validates.
    """

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True
    )

    @model_validator(mode="after")
    def _refuse_unstorable_text(self) -> Self:
        for name, value in self.__dict__.items():
            if value is not None and not is_storable(value):
                raise InvalidInput(
                    "Text may hold neither a NUL character nor half a surrogate pair.",
                    pointer=f"/{name}",
                )
        return self


class Answer(BaseModel):
    """An answer, or part of one. It can be validated straight from a dataclass."""

    model_config = ConfigDict(
        allow_inf_nan=False, frozen=True, from_attributes=True, use_attribute_docstrings=True
    )


def is_storable(value: Any) -> bool:
    """Whether all text in a value can be written as UTF-8 and kept in a Postgres column."""
    if isinstance(value, str):
        return not _UNSTORABLE.search(value)
    if isinstance(value, dict):
        return all(map(is_storable, value)) and all(map(is_storable, value.values()))
    return not isinstance(value, list | tuple) or all(map(is_storable, value))
