"""Probes and metrics. They need no key, and do not queue behind other requests."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import anyio
from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from app.core.problems import Fault
from app.core.refusals import Unavailable
from app.infra.web.caller import Services
from app.infra.web.errors import problem, respond
from app.infra.web.schema import Answer

T = TypeVar("T")

_PATIENCE_SECONDS = 3

router = APIRouter(tags=["operations"])


class Health(Answer):
    status: Literal["ok"]


class Readiness(Health):
    parts: dict[str, Literal["up", "down"]]


@router.get("/healthz", summary="Whether the process is alive")
async def read_health() -> Health:
    """For a liveness probe. It asks neither the database nor any other part."""
    return Health(status="ok")


@router.get("/readyz", response_model=Readiness, summary="Whether the service's parts answer")
async def read_readiness(request: Request) -> Any:
    """A 503 names the parts that are down."""
    services: Services = request.app.state.services
    parts = {}
    for name, answers in services.parts.items():
        parts[name] = "up" if await _promptly(request, answers) else "down"
    down = [name for name, state in parts.items() if state == "down"]
    if not down:
        return {"status": "ok", "parts": parts}
    faults = [Fault(f"{name} does not answer.") for name in down]
    document = problem(503, f"Down: {', '.join(down)}.", faults) | {"parts": parts}
    return respond(document, Unavailable.headers)


@router.get("/metrics", response_class=PlainTextResponse, summary="Prometheus metrics")
async def read_metrics(request: Request) -> Response:
    """Counts and timings of requests and jobs, in Prometheus' text format."""
    text = await _promptly(request, lambda: generate_latest(request.app.state.metrics.registry))
    if text is None:
        raise Unavailable("The database is too slow to report on jobs.")
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _promptly(request: Request, call: Callable[[], T]) -> T | None:
    """Run on the probes' own threads. None if it takes too long."""
    with anyio.move_on_after(_PATIENCE_SECONDS):
        threads = request.app.state.probe_threads
        return await to_thread.run_sync(call, abandon_on_cancel=True, limiter=threads)
    return None
