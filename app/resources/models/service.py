"""Storing models, and turning a request's model, given by id or inline, into a checked one."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pydantic import TypeAdapter

from app.core.encoding import digest, json_bytes
from app.core.problems import located_at
from app.core.warnings import ResultWarning
from app.infra.storage.store import Collection, Draft, Store
from app.infra.web.validation import validated
from app.resources.correlations.service import load_correlation
from app.resources.matrices.service import load_matrix
from app.resources.models.built_in import BUILT_IN
from app.resources.models.kinds import ModelIn
from app.resources.models.kinds.base import ModelSchema, Table
from app.risk.models.interface import Model

Kind = TypeVar("Kind", bound=ModelSchema)

_ADAPTER: TypeAdapter[ModelSchema] = TypeAdapter(ModelIn)


@dataclass(frozen=True)
class BuiltModel:
    """A model that is ready for calculations, with the JSON from which it was built."""

    schema: ModelSchema
    model: Model
    """The checked parameters, in the form that `app.risk` computes with."""
    warnings: list[ResultWarning]
    """The model's own warnings, which every result that uses the model repeats."""
    content_hash: str
    """The hash of the model's JSON, which identifies it in cache keys and in a result's
    provenance."""

    @classmethod
    def of(cls, schema: ModelSchema) -> "BuiltModel":
        model, warnings = schema.build()
        unique = list(dict.fromkeys([*schema.warnings, *warnings]))
        return cls(schema, model, unique, digest(json_bytes(schema)))


def draft_of(schema: ModelSchema) -> Draft:
    """Check a model and prepare it for the store.

    The payload is the model as given. The document, which clients read, adds its warnings and
    derived fields.
    """
    built = BuiltModel.of(schema)
    document = schema.model_dump(exclude_none=True) | {"warnings": built.warnings}
    document |= schema.derived_fields(built.model)
    return Draft(document, json_bytes(schema), schema.name)


def _built_in_draft(id: str) -> Draft:
    return draft_of(_ADAPTER.validate_python(BUILT_IN[id]))


MODELS = Collection(
    "models", "model", built_ins={id: partial(_built_in_draft, id) for id in BUILT_IN}
)


def self_contained(store: Store, schema: Kind) -> Kind:
    """The model with each stored matrix's id replaced by its rows. A model without `ratings` takes
    those of the first such matrix."""
    if not schema.ratings and schema.stored_matrices():
        pointer, id = next(iter(schema.stored_matrices().items()))
        ratings = load_matrix(store, id, pointer).ratings
        given = schema.model_dump(by_alias=True, exclude_unset=True) | {"ratings": ratings}
        schema = validated(TypeAdapter(type(schema)), given)
    schema = schema.with_correlations(partial(load_correlation, store))
    return schema.with_matrices(partial(_stored_rows, store))


def resolve_model(store: Store, given: str | ModelSchema, pointer: str = "/model") -> BuiltModel:
    """Build the model that a request gives by id or inline, or take it from the cache.

    Errors are reported at `pointer`, the model's place in the request.
    """
    if isinstance(given, str):
        return store.decoded(store.get(MODELS, given, pointer=pointer), _decode)
    with located_at(pointer):
        schema = self_contained(store, given)
        key = (BuiltModel, digest(json_bytes(schema)))
        return store.remember(key, lambda: BuiltModel.of(schema))


def _decode(document: dict[str, Any], payload: bytes) -> BuiltModel:
    return BuiltModel.of(_ADAPTER.validate_python(json.loads(payload)))


def _stored_rows(
    store: Store, schema: ModelSchema, id: str, pointer: str
) -> tuple[Table, list[ResultWarning]]:
    stored = load_matrix(store, id, pointer)
    rows, warnings = stored.for_model(schema.ratings, schema.rating_groups, schema.period, pointer)
    return rows.tolist(), warnings
