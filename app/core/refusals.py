"""Why a well-formed request can be turned down. Bad input is `app.core.problems.InvalidInput`."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import ClassVar


class Refusal(Exception):
    """A request that is turned down with an HTTP status. The message is written for the caller."""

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
    """The request's body arrived too slowly."""

    status = 408


class Conflict(Refusal):
    """The job is not in a state that allows the request."""

    status = 409


class TooLarge(Refusal):
    status = 413


class Busy(Refusal):
    """A limit on concurrent or queued work was reached."""

    status = 429
    headers = MappingProxyType({"Retry-After": "1"})


class Unavailable(Refusal):
    """A part of the service, such as the database, is down."""

    status = 503
    headers = MappingProxyType({"Retry-After": "2"})
