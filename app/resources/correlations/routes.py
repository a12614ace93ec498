"""The routes under `/v1/correlations`: upload, list, read and delete."""

from typing import Annotated, Any

from fastapi import Depends, Response

from app.infra.web.caller import Caller
from app.infra.web.collections import add_collection_routes, created, shown
from app.infra.web.routing import resource_router
from app.infra.web.upload import Upload, receiver, upload_body
from app.resources.correlations.reading.reader import read_correlations
from app.resources.correlations.schemas import (
    CorrelationBody,
    CorrelationOptions,
    CorrelationOut,
    ListedCorrelation,
)
from app.resources.correlations.service import CORRELATIONS, matrix_in

router = resource_router("correlations")


@router.post(
    "",
    status_code=201,
    response_model=CorrelationOut,
    summary="Upload a correlation matrix",
    openapi_extra=upload_body(CorrelationBody),
)
def upload_correlations(
    upload: Annotated[Upload[CorrelationOptions], Depends(receiver(CorrelationOptions))],
    caller: Caller,
    response: Response,
) -> Any:
    """Store the correlation matrix of a model's factors: a full grid, one triangle, or a list of
    pairs. It must be positive semi-definite, but for the rounding of its digits.

    The returned id can be used as a model's `factor_correlation`.
    """
    with caller.computing():
        draft = read_correlations(upload)
    stored = caller.store.add(CORRELATIONS, draft)
    return created(response, stored) | {"matrix": matrix_in(caller.store, stored)}


@router.get("/{id}", response_model=CorrelationOut, summary="Read a correlation matrix")
def read_correlation_matrix(id: str, caller: Caller) -> Any:
    """The matrix as it was returned when it was stored, with warnings. It never changes."""
    stored = caller.store.get(CORRELATIONS, id)
    return shown(stored) | {"matrix": matrix_in(caller.store, stored)}


add_collection_routes(router, CORRELATIONS, None, list_schema=ListedCorrelation)
