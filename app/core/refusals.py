"""Why a well-formed request can be turned down. Bad input is `app.core.problems.InvalidInput`."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import ClassVar


class Refusal(Exception):
    """Its message is written for the caller."""

    status: ClassVar[int]
    headers: ClassVar[Mapping[str, str]] = MappingProxyType({})


class Unauthorized(Refusal):
    status = 401
    headers = MappingProxyType({"WWW-Authenticate": "Bearer"})


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class TooSlow(Refusal):
    status = 408


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Busy(Refusal):
    status = 429
    headers = MappingProxyType({"Retry-After": "1"})


class Unavailable(Refusal):
    status = 503
    headers = MappingProxyType({"Retry-After": "2"})
