"""The base of every closed set of words, such as the methods or the kinds of loss."""

from enum import StrEnum
from typing import Any

from pydantic_core import CoreSchema, core_schema


class Choice(StrEnum):
    """An enum whose members are the words of the API, and behave as those words.

    The OpenAPI document lists the words in each field that takes them, so the enum's own name is
    no part of the contract.
    """

    def __repr__(self) -> str:
        """The quoted value, such as `'auto'`, so that error messages show the API's word."""
        return repr(self.value)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> CoreSchema:
        words = core_schema.literal_schema([member.value for member in cls])
        return core_schema.no_info_after_validator_function(cls, words)
