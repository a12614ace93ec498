"""The router that every resource uses, and the checks that come before each of its routes."""

from collections.abc import Callable, Coroutine
from functools import cached_property
from typing import Annotated, Any, cast

import anyio
from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import Field, TypeAdapter
from starlette.datastructures import MutableHeaders

from app.infra.web.access import identify
from app.infra.web.bodies import SMALL_BODY_BYTES, parse_json
from app.infra.web.caller import Services
from app.infra.web.validation import validated

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_PREVALIDATED_BYTES = 256 * 1024
_JSON_ADVICE = "Upload a large portfolio to /v1/portfolios, and give its id."
_UPLOAD_ADVICE = "Parquet is far smaller than CSV; the limit is CREDITLOSS_MAX_UPLOAD_BYTES."


def resource_router(name: str) -> APIRouter:
    """A router for `/v1/NAME`, whose routes authenticate the caller and limit the body's size."""
    return APIRouter(prefix=f"/v1/{name}", tags=[name], route_class=_GuardedRoute)


class _GuardedRoute(APIRoute):
    """Identifies the caller before a byte of the body is read, then reads it within limits."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            services: Services = request.app.state.services
            settings = services.settings
            request.state.tenant = await identify(request.headers, services)
            if self.body_field is None:
                limit = settings.max_upload_bytes
                with services.bodies.limited(request, limit, _UPLOAD_ADVICE) as limited:
                    return await handle(limited)
            with services.bodies.limited(request, settings.max_json_bytes, _JSON_ADVICE) as limited:
                return await self._handle_json(handle, limited, services)

        return guarded

    async def _handle_json(self, handle: Handler, request: Request, services: Services) -> Response:
        body, depth = await request.body(), services.settings.max_json_depth
        if len(body) <= SMALL_BODY_BYTES:
            return await handle(_JsonRequest(request, body, depth))

        # FastAPI validates on the event loop and unpacks every error, however many. So a large
        # body gets a thread with a loop of its own, and a very large one is validated first.
        async def handle_large() -> Response:
            parsed = _JsonRequest(request, body, depth)
            if len(body) > _PREVALIDATED_BYTES:
                validated(self._body_schema, await parsed.json())
            return await handle(parsed)

        def handle_in_slot() -> Response:
            with services.large_bodies.slot(request.state.tenant):
                return anyio.run(handle_large)

        return await to_thread.run_sync(handle_in_slot, limiter=services.large_body_threads)

    @cached_property
    def _body_schema(self) -> TypeAdapter[Any]:
        (parameter,) = self.dependant.body_params
        declared = parameter.field_info
        parts = declared.annotation, *declared.metadata, Field(discriminator=declared.discriminator)
        return TypeAdapter(cast(Any, Annotated)[parts])


class _JsonRequest(Request):
    """A request whose body is parsed as JSON whatever its `Content-Type`.

    `curl -d` labels every body as a form.
    """

    def __init__(self, request: Request, body: bytes, max_depth: int) -> None:
        MutableHeaders(scope=request.scope)["content-type"] = "application/json"
        super().__init__(request.scope)
        self._bytes = body
        self._parsed = parse_json(body, max_depth) if body else None

    async def body(self) -> bytes:
        return self._bytes

    async def json(self) -> Any:
        return self._parsed
