"""The HTTP application: every resource's routes, and what surrounds them."""

from fastapi import APIRouter, FastAPI
from fastapi_offline import FastAPIOffline

from app.jobs.routes import router as jobs
from app.release import VERSION
from app.web.caller import Services
from app.web.errors import handle_errors

ROUTERS: list[APIRouter] = [
    jobs,
]


def create_app(services: Services) -> FastAPI:
    app = FastAPIOffline(title="creditloss", version=VERSION, redoc_url=None)
    app.state.services = services
    handle_errors(app)
    for router in ROUTERS:
        app.include_router(router)
    return app
