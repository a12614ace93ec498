"""The router that every resource uses."""

from fastapi import APIRouter


def resource_router(name: str) -> APIRouter:
    """Routes under `/v1/NAME`."""
    return APIRouter(prefix=f"/v1/{name}", tags=[name])
