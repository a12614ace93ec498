"""Reading request bodies within limits of size and time, and parsing JSON strictly."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import anyio
from starlette.requests import Request
from starlette.types import Message

from app.core.problems import InvalidInput, listing
from app.core.refusals import Busy, TooLarge, TooSlow

SMALL_BODY_BYTES = 64 * 1024
_SILENCE_SECONDS = 60


class BodyBudget:
    """Limits the size of each request body, and the total bytes of all bodies being handled.

    It is not thread-safe: use it only on the event loop.
    """

    def __init__(self, capacity: int) -> None:
        self._left = capacity

    @contextmanager
    def limited(self, request: Request, limit: int, advice: str) -> Iterator[Request]:
        """The same request, whose body raises a refusal as soon as it passes a limit.

        Over `limit` bytes it is a 413 that ends in `advice`. Over the shared total it is a 429.
        """
        too_large = TooLarge(f"The body is larger than the limit of {limit:,} bytes. {advice}")
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > limit:
            raise too_large
        size = 0

        async def receive() -> Message:
            nonlocal size
            message = await _next_message(request)
            arrived = len(message.get("body", b""))
            size += arrived
            self._left -= arrived
            if size > limit:
                raise too_large
            if self._left < 0 and size > SMALL_BODY_BYTES:
                raise Busy("Too many large bodies are being handled. Try again shortly.")
            return message

        try:
            yield Request(request.scope, receive)
        finally:
            self._left += size


async def _next_message(request: Request) -> Message:
    with anyio.move_on_after(_SILENCE_SECONDS):
        return await request.receive()
    raise TooSlow(f"No more of the body came for {_SILENCE_SECONDS} seconds.")


def parse_json(data: bytes, max_depth: int) -> Any:
    """Parse a JSON body in UTF-8, -16 or -32, refusing repeated keys and deep nesting.

    NaN is let through, so that the schema can refuse it and name the field.
    """
    too_deep = InvalidInput(f"The JSON is nested more than {max_depth} levels deep.", pointer="")
    try:
        value = json.loads(data, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise too_deep from None
    except InvalidInput:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidInput(f"The body is not JSON: {error.msg} ({place}).", pointer="") from None
    except UnicodeDecodeError:
        raise InvalidInput("The body is not JSON: it is not UTF-8 text.", pointer="") from None
    except ValueError:
        raise InvalidInput("The JSON holds a number that is too long.", pointer="") from None
    if _is_deeper(value, max_depth):
        raise too_deep
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        raise InvalidInput(f"An object gives {listing(repeated)} more than once.", pointer="")
    return members


def _is_deeper(value: Any, depth: int) -> bool:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(depth):
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in members for item in group if isinstance(item, dict | list)]
    return bool(level)
