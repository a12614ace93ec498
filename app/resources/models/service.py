"""Storing models, and finding the one that a request means."""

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
from app.resources.matrices.service import load_matrix
from app.resources.models.built_in import BUILT_IN
from app.resources.models.kinds import ModelIn
from app.resources.models.kinds.base import ModelSchema, Table
from app.risk.models.interface import Model

Kind = TypeVar("Kind", bound=ModelSchema)

_ADAPTER: TypeAdapter[ModelSchema] = TypeAdapter(ModelIn)


@dataclass(frozen=True)
class BuiltModel:
    schema: ModelSchema
    model: Model
    """What the schema builds."""
    warnings: list[ResultWarning]
    """Repeated in every result that uses the model."""
    content_hash: str

    @classmethod
    def of(cls, schema: ModelSchema) -> "BuiltModel":
        model, warnings = schema.build()
        unique = list(dict.fromkeys([*schema.warnings, *warnings]))
        return cls(schema, model, unique, digest(json_bytes(schema)))


def draft_of(schema: ModelSchema) -> Draft:
    """The payload is the model as given; the document adds what was worked out from it."""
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
    """The model with the rows of the stored matrices that it names, and their ratings."""
    if not schema.ratings:
        pointer, id = next(iter(schema.stored_matrices().items()))
        ratings = load_matrix(store, id, pointer).ratings
        given = schema.model_dump(by_alias=True, exclude_unset=True) | {"ratings": ratings}
        schema = validated(TypeAdapter(type(schema)), given)
    return schema.with_matrices(partial(_stored_rows, store))


def resolve_model(store: Store, given: str | ModelSchema, pointer: str = "/model") -> BuiltModel:
    """A request's model, be it an id or the object itself."""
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
