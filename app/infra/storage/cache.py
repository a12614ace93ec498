"""Finished answers, in this process and in Redis. Losing them costs only time."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.core.encoding import digest, json_bytes
from app.release import engine_version

log = logging.getLogger("app.storage.cache")

_LARGEST_ENTRY = 8 * 2**20
_TIMEOUT_SECONDS = 0.5
_REST_SECONDS = 2


class CacheBackend(Protocol):
    def get(self, key: str) -> bytes | None: ...
    def put(self, key: str, value: bytes) -> None: ...
    def discard(self, key: str) -> None: ...


class RedisBackend:
    """Acts as an empty shelf while Redis is down, without waiting for it on every call."""

    def __init__(self, url: str, lifetime: int) -> None:
        self._redis = redis.Redis.from_url(
            url,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), retries=0),
        )
        self._lifetime = lifetime
        self._resting_until = 0.0

    def get(self, key: str) -> bytes | None:
        return self._attempt(lambda: self._redis.get(key))

    def put(self, key: str, value: bytes) -> None:
        self._attempt(lambda: self._redis.set(key, value, ex=self._lifetime))

    def discard(self, key: str) -> None:
        self._attempt(lambda: self._redis.delete(key))

    def answers(self) -> bool:
        self._resting_until = 0.0
        return bool(self._attempt(self._redis.ping))

    def _attempt(self, command: Callable[[], Any]) -> Any:
        if time.monotonic() < self._resting_until:
            return None
        try:
            return command()
        except redis.RedisError as error:
            log.warning("cache unavailable", extra={"cause": str(error)})
            self._resting_until = time.monotonic() + _REST_SECONDS
            return None


class ResultCache:
    """A tenant's part of the shelves, nearest first. A key is any JSON that settles the answer."""

    def __init__(self, backends: Sequence[CacheBackend], tenant: str) -> None:
        self._backends = backends
        self._tenant = tenant

    def fetch(self, key: Any, produce: Callable[[], bytes]) -> tuple[bytes, bool]:
        """The answer, and whether it was there already."""
        place, lacking, found = self._place(key), [], None
        for backend in self._backends:
            if (found := backend.get(place)) is not None:
                break
            lacking.append(backend)
        answer = produce() if found is None else found
        if len(answer) <= _LARGEST_ENTRY:
            for backend in lacking:
                backend.put(place, answer)
        return answer, found is not None

    def discard(self, key: Any) -> None:
        for backend in self._backends:
            backend.discard(self._place(key))

    def _place(self, key: Any) -> str:
        return "creditloss:result:" + digest(json_bytes([self._tenant, engine_version(), key]))
