"""The cache of finished responses, in this process and in Redis. Losing it costs only time."""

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

_MAX_ENTRY_BYTES = 8 * 2**20
_TIMEOUT_SECONDS = 0.5
_RETRY_AFTER_SECONDS = 2


class CacheBackend(Protocol):
    """A key-value store of bytes that may drop any entry at any time."""

    def get(self, key: str) -> bytes | None: ...
    def put(self, key: str, value: bytes) -> None: ...
    def discard(self, key: str) -> None: ...


class RedisBackend:
    """A cache backend in Redis, whose entries expire after `lifetime` seconds.

    After an error it acts as an empty cache for two seconds, so that requests do not each wait for
    a Redis that is down.
    """

    def __init__(self, url: str, lifetime: int) -> None:
        self._redis = redis.Redis.from_url(
            url,
            socket_timeout=_TIMEOUT_SECONDS,
            socket_connect_timeout=_TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), retries=0),
        )
        self._lifetime = lifetime
        self._skip_until = 0.0

    def get(self, key: str) -> bytes | None:
        return self._attempt(lambda: self._redis.get(key))

    def put(self, key: str, value: bytes) -> None:
        self._attempt(lambda: self._redis.set(key, value, ex=self._lifetime))

    def discard(self, key: str) -> None:
        self._attempt(lambda: self._redis.delete(key))

    def is_up(self) -> bool:
        """Whether Redis answers a ping, which is sent even just after an error."""
        self._skip_until = 0.0
        return bool(self._attempt(self._redis.ping))

    def _attempt(self, command: Callable[[], Any]) -> Any:
        """The result of a Redis command, or None if Redis fails or has just failed."""
        if time.monotonic() < self._skip_until:
            return None
        try:
            return command()
        except redis.RedisError as error:
            log.warning("cache unavailable", extra={"cause": str(error)})
            self._skip_until = time.monotonic() + _RETRY_AFTER_SECONDS
            return None


class ResultCache:
    """One tenant's cached response bodies, looked up in each backend in turn, fastest first.

    A key is any JSON value that holds everything that determines the response. The tenant and the
    version of the code are added to it here.
    """

    def __init__(self, backends: Sequence[CacheBackend], tenant: str) -> None:
        self._backends = backends
        self._tenant = tenant

    def fetch(self, key: Any, produce: Callable[[], bytes]) -> tuple[bytes, bool]:
        """The cached body for `key`, or else `produce()`, and whether it was a cache hit.

        The body is copied to the backends that missed, unless it is over 8 MiB.
        """
        backend_key, lacking, found = self._backend_key(key), [], None
        for backend in self._backends:
            if (found := backend.get(backend_key)) is not None:
                break
            lacking.append(backend)
        answer = produce() if found is None else found
        if len(answer) <= _MAX_ENTRY_BYTES:
            for backend in lacking:
                backend.put(backend_key, answer)
        return answer, found is not None

    def discard(self, key: Any) -> None:
        for backend in self._backends:
            backend.discard(self._backend_key(key))

    def _backend_key(self, key: Any) -> str:
        return "creditloss:result:" + digest(json_bytes([self._tenant, engine_version(), key]))
