"""The middleware that identifies, logs and times every HTTP request."""

import logging
import re
import secrets
import time
from http import HTTPMethod

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.infra import logs
from app.infra.monitoring.metrics import Metrics
from app.infra.web.errors import problem, respond

log = logging.getLogger("app.requests")

_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_CLIENT_LEFT = 499


class RequestMonitor:
    """ASGI middleware that gives each request an id, a line in the log and its metrics.

    It answers an unhandled exception with a 500 problem document that quotes the id.
    """

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        offered = Headers(scope=scope).get("x-request-id", "")
        request_id = offered if _USABLE_ID.fullmatch(offered) else secrets.token_hex(8)
        token = logs.request_id.set(request_id)
        started, status = time.perf_counter(), _CLIENT_LEFT

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                self._mark(MutableHeaders(scope=message), request_id)
            await send(message)

        try:
            await self._app(scope, receive, send_marked)
        except ClientDisconnect:
            pass
        except Exception:
            log.exception("request raised")
            if status == _CLIENT_LEFT:
                detail = f"An internal error. The log has it under the request id {request_id}."
                await respond(problem(500, detail))(scope, receive, send_marked)
        finally:
            self._record(scope, status, time.perf_counter() - started)
            logs.request_id.reset(token)

    def _mark(self, headers: MutableHeaders, request_id: str) -> None:
        headers["X-Request-ID"] = request_id
        headers["X-Content-Type-Options"] = "nosniff"
        if outcome := headers.get("x-cache"):
            self._metrics.cache_lookups.labels(outcome).inc()

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # The route's pattern stands for the URL, whose query may name obligors.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        self._metrics.latency.labels(method, route, status).observe(seconds)
        facts = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4)}
        is_probe = route in ("/healthz", "/readyz", "/metrics") and status == 200
        log.log(
            logging.DEBUG if is_probe else logging.INFO,
            "request",
            extra=facts | {"tenant": scope.get("state", {}).get("tenant")},
        )
