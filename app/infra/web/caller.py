"""What a route may use on behalf of the tenant who called."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Annotated, Any

from anyio import CapacityLimiter
from fastapi import Depends, Request, Response

from app.core.encoding import json_bytes
from app.infra.settings import MEGABYTE, Settings
from app.infra.storage.cache import CacheBackend, RedisBackend, ResultCache
from app.infra.storage.database import Database
from app.infra.storage.keys import Keys
from app.infra.storage.lru_cache import LruCache
from app.infra.storage.store import Store
from app.infra.web.bodies import BodyBudget
from app.infra.web.concurrency_limiter import ConcurrencyLimiter


class Services:
    """What all requests to one API process share."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings = settings
        self.database = database
        self.keys = Keys(database)
        self.input_cache = LruCache(settings.input_cache_bytes)
        self.callers = LruCache(MEGABYTE)
        self.cache_backends: list[CacheBackend] = [LruCache(settings.result_cache_bytes)]
        self.limiter = ConcurrencyLimiter(settings)
        self.bodies = BodyBudget(2 * max(settings.max_upload_bytes, settings.max_json_bytes))
        self.large_bodies = ConcurrencyLimiter(settings)
        """Parsed JSON takes many times the memory of its text."""
        self.large_body_threads = CapacityLimiter(self.large_bodies.capacity + 1)
        self.wake_workers: Callable[[int], None] = lambda steps: None
        """Says that so many steps await a worker. It neither blocks nor fails."""
        self.parts: dict[str, Callable[[], bool]] = {"database": database.answers}
        """What readiness depends on, and how to ask each whether it is up."""
        if settings.redis_url:
            shared = RedisBackend(settings.redis_url, settings.result_cache_seconds)
            self.cache_backends.append(shared)
            self.parts["redis"] = shared.answers


class CallerContext:
    """Its methods block, so a route that takes a `Caller` is a plain `def`, run in a thread."""

    def __init__(self, services: Services, tenant: str) -> None:
        self.services = services
        self.tenant = tenant
        self.settings = services.settings
        self.store = Store(services.database, services.input_cache, tenant)
        self.cache = ResultCache(services.cache_backends, tenant)

    def computing(self) -> AbstractContextManager[None]:
        """Hold one of the slots for heavy inline work, or refuse with a 429. Do not nest."""
        return self.services.limiter.slot(self.tenant)

    def answer(self, key: Any, compute: Callable[[], Any]) -> Response:
        """The cached JSON for `key`, or else `compute()` in a slot.

        The key must settle the answer: the route, the request and its stored inputs' hashes.
        """

        def produce() -> bytes:
            with self.computing():
                return json_bytes(compute())

        # The budget decides which method `auto` takes, and Redis outlives a change of it.
        return self.cached([key, self.settings.max_inline_seconds], produce)

    def cached(self, key: Any, produce: Callable[[], bytes]) -> Response:
        body, hit = self.cache.fetch(key, produce)
        headers = {"X-Cache": "hit" if hit else "miss"}
        return Response(body, headers=headers, media_type="application/json")


async def _caller(request: Request) -> CallerContext:
    return CallerContext(request.app.state.services, request.state.tenant)


Caller = Annotated[CallerContext, Depends(_caller)]
