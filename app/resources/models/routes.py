"""The routes of /v1/models: storing, listing, reading and deleting models."""

from typing import Annotated, Any

from fastapi import Body, Query, Response

from app.infra.web.caller import Caller
from app.infra.web.collections import add_collection_routes, created
from app.infra.web.routing import resource_router
from app.resources.models.examples import EXAMPLES
from app.resources.models.kinds import ModelIn
from app.resources.models.schemas import ModelListed, ModelOut
from app.resources.models.service import MODELS, draft_of, self_contained

router = resource_router("models")


@router.post("", status_code=201, response_model=ModelOut, summary="Store a model")
def create_model(
    body: Annotated[ModelIn, Body(openapi_examples=EXAMPLES)],
    caller: Caller,
    response: Response,
    normalize: Annotated[bool, Query(description="Rescale matrix rows that miss 1.")] = False,
) -> Any:
    """Check a model's parameters and store it, so that requests can name it by its id.

    If it names a stored matrix, that matrix's rows are copied into the model.
    """
    with caller.computing():
        schema = body.model_copy(update={"normalize": normalize or body.normalize})
        draft = draft_of(self_contained(caller.store, schema))
    return created(response, caller.store.add(MODELS, draft))


add_collection_routes(router, MODELS, ModelOut, list_schema=ModelListed)
