"""The HTTP application: every resource's routes, and what surrounds them."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, FastAPI
from fastapi_offline import FastAPIOffline

from app.analyses.comparisons.routes import comparison_jobs, comparisons
from app.analyses.fits.routes import router as fits
from app.analyses.forecasts.routes import router as forecasts
from app.analyses.losses.routes import job_contributions, losses, simulations
from app.analyses.stress_tests.routes import stress_test_jobs, stress_tests
from app.analyses.what_ifs.routes import what_if_jobs, what_ifs
from app.dashboard.routes import router as dashboard
from app.infra.jobs.routes import router as jobs
from app.infra.monitoring.metrics import Metrics
from app.infra.monitoring.middleware import RequestMonitor
from app.infra.monitoring.routes import router as monitoring
from app.infra.web.caller import Services
from app.infra.web.errors import handle_errors
from app.infra.web.openapi import complete
from app.release import VERSION
from app.resources.correlations.routes import router as correlations
from app.resources.histories.routes import router as histories
from app.resources.macro_series.routes import router as macro_series
from app.resources.matrices.routes import router as matrices
from app.resources.models.routes import router as models
from app.resources.portfolios.routes import router as portfolios

ROUTERS: list[APIRouter] = [
    losses,  # The busiest comes first, since routers are tried in turn.
    simulations,
    portfolios,
    histories,
    matrices,
    correlations,
    macro_series,
    models,
    comparisons,
    comparison_jobs,
    what_ifs,
    what_if_jobs,
    forecasts,
    stress_tests,
    stress_test_jobs,
    fits,
    jobs,
    job_contributions,
]


_SPARE_THREADS = 40


def create_app(services: Services) -> FastAPI:
    app = FastAPIOffline(
        title="creditloss",
        summary="Loss distributions of credit portfolios whose ratings move together",
        version=VERSION,
        redoc_url=None,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.services = services
    app.state.metrics = Metrics(services.database)
    app.state.probe_threads = CapacityLimiter(4)
    app.add_middleware(RequestMonitor, metrics=app.state.metrics)
    handle_errors(app)
    for router in [*ROUTERS, monitoring, dashboard]:
        app.include_router(router)
    generate = app.openapi
    app.openapi = cache(lambda: complete(generate()))  # type: ignore[method-assign]
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    """At start-up, size the thread pool so that threads remain for other requests even when the
    most requests allowed are computing or waiting to compute.
    """
    threads = app.state.services.limiter.capacity + _SPARE_THREADS
    to_thread.current_default_thread_limiter().total_tokens = threads
    yield
