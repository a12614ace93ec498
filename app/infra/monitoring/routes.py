"""Probes and metrics. They need no key, and do not queue behind other requests."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import anyio
from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from app.core.choices import Choice
from app.core.problems import Fault
from app.core.refusals import Unavailable
from app.infra.web.caller import Services
from app.infra.web.errors import problem, respond
from app.infra.web.schema import Answer

T = TypeVar("T")

_PROBE_TIMEOUT_SECONDS = 3

router = APIRouter(tags=["operations"])


class PartState(Choice):
    """Whether a part of the service, such as the database, answers."""

    UP = "up"
    DOWN = "down"


class Health(Answer):
    """The answer of a process that is alive."""

    status: Literal["ok"]


class Readiness(Health):
    """The answer of a service that is ready for requests."""

    parts: dict[str, PartState]
    """The state of each dependency of the service: `database`, and `redis` or `workers`."""


@router.get("/healthz", summary="Whether the process is alive")
async def read_health() -> Health:
    """Says that the process is alive, for a liveness probe. It checks no database or other
    dependency.
    """
    return Health(status="ok")


@router.get("/readyz", response_model=Readiness, summary="Whether the service's parts answer")
async def read_readiness(request: Request) -> Any:
    """For a readiness probe. It checks the database, and Redis or the embedded workers. A 503 names
    those that are down.
    """
    services: Services = request.app.state.services
    parts = {}
    for name, is_up in services.readiness_checks.items():
        parts[name] = PartState.UP if await _with_timeout(request, is_up) else PartState.DOWN
    down = [name for name, state in parts.items() if state == PartState.DOWN]
    if not down:
        return {"status": "ok", "parts": parts}
    faults = [Fault(f"{name} does not answer.") for name in down]
    document = problem(503, f"Down: {', '.join(down)}.", faults) | {"parts": parts}
    return respond(document, Unavailable.headers)


@router.get("/metrics", response_class=PlainTextResponse, summary="Prometheus metrics")
async def read_metrics(request: Request) -> Response:
    """Counts and timings of requests and jobs, in Prometheus' text format."""
    text = await _with_timeout(request, lambda: generate_latest(request.app.state.metrics.registry))
    if text is None:
        raise Unavailable("The database is too slow to report on jobs.")
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _with_timeout(request: Request, call: Callable[[], T]) -> T | None:
    """The result of `call()`, run on a thread reserved for probes. None after three seconds."""
    with anyio.move_on_after(_PROBE_TIMEOUT_SECONDS):
        threads = request.app.state.probe_threads
        return await to_thread.run_sync(call, abandon_on_cancel=True, limiter=threads)
    return None
