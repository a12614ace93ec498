"""What a route may use on behalf of the tenant who called."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from anyio import CapacityLimiter
from fastapi import Depends, Request, Response

from app.core.encoding import json_bytes
from app.infra.settings import MEGABYTE, Settings
from app.infra.storage.cache import CacheBackend, RedisBackend, ResultCache
from app.infra.storage.database import Database
from app.infra.storage.footprint import Unweighed
from app.infra.storage.keys import Keys
from app.infra.storage.lru_cache import LruCache
from app.infra.storage.store import Store
from app.infra.web.bodies import BodyBudget
from app.infra.web.concurrency_limiter import ConcurrencyLimiter


class Services(Unweighed):
    """What all requests to one API process share: the database, the caches and the limiters."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings = settings
        self.database = database
        self.keys = Keys(database)
        self.input_cache = LruCache(settings.input_cache_bytes)
        """Decoded portfolios and models, and what is derived from them: see `Store.remember`."""
        self.callers = LruCache(MEGABYTE)
        """The tenants that were just looked up, by a hash of the request's credentials."""
        self.cache_backends: list[CacheBackend] = [LruCache(settings.result_cache_bytes)]
        self.limiter = ConcurrencyLimiter(settings)
        self.bodies = BodyBudget(2 * max(settings.max_upload_bytes, settings.max_json_bytes))
        self.large_bodies = ConcurrencyLimiter(settings)
        """Limits how many large JSON bodies are handled at once, since parsed JSON takes many times
        the memory of its text.
        """
        self.large_body_threads = CapacityLimiter(self.large_bodies.capacity + 1)
        self.wake_workers: Callable[[int], None] = lambda steps: None
        """Wakes the workers, given the number of newly queued job steps. It never blocks or
        fails."""
        self.readiness_checks: dict[str, Callable[[], bool]] = {"database": database.is_up}
        """For each part that `/readyz` reports on, a function that says whether it is up."""
        if settings.redis_url:
            shared = RedisBackend(settings.redis_url, settings.result_cache_seconds)
            self.cache_backends.append(shared)
            self.readiness_checks["redis"] = shared.is_up


class CallerContext:
    """One request's access to its tenant's store, the result cache and the computing slots.

    Its methods block, so a route that takes a `Caller` is a plain `def`, run in a thread.
    """

    def __init__(self, services: Services, tenant: str) -> None:
        self.services = services
        self.tenant = tenant
        self.settings = services.settings
        self.store = Store(services.database, services.input_cache, tenant)
        self.cache = ResultCache(services.cache_backends, tenant)

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Hold one of the limited slots for computing within a request. Do not nest.

        It waits for a free slot, or refuses with a 429. At the end, cached inputs that the
        computation made larger are weighed again.
        """
        with self.services.limiter.slot(self.tenant), self.services.input_cache.tracking_growth():
            yield

    def answer(self, key: Any, compute: Callable[[], Any]) -> Response:
        """A JSON response: the one cached under `key`, or else the result of `compute()`, which
        waits its turn under the limit on concurrent computations.

        The key must hold everything that determines the result: the route, the request and the
        content hashes of its stored inputs.
        """

        def produce() -> bytes:
            with self.computing():
                return json_bytes(compute())

        # The budget decides which method `auto` takes, and Redis outlives a change of it.
        return self.cached([key, self.settings.max_inline_seconds], produce)

    def cached(self, key: Any, produce: Callable[[], bytes]) -> Response:
        """A response with the JSON cached under `key`, or else from `produce()`. Unlike `answer`,
        it does not apply the limit on concurrent computations.
        """
        body, hit = self.cache.fetch(key, produce)
        headers = {"X-Cache": "hit" if hit else "miss"}
        return Response(body, headers=headers, media_type="application/json")


async def _caller(request: Request) -> CallerContext:
    return CallerContext(request.app.state.services, request.state.tenant)


Caller = Annotated[CallerContext, Depends(_caller)]
"""A route parameter that gives the `CallerContext` of the authenticated tenant."""
