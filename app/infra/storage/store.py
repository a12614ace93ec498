"""Storing and reading resources, such as portfolios, models, histories and matrices.

Each belongs to one tenant, and never changes once it is stored.
"""

import json
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from typing import Any, TypeVar

import sqlalchemy as sa

from app.core.encoding import digest, json_bytes
from app.core.problems import InvalidInput, listing
from app.core.refusals import Forbidden, NotFound
from app.core.warning_codes import Severity
from app.core.warnings import ResultWarning, ranked
from app.infra.storage.database import Database
from app.infra.storage.footprint import Unweighed
from app.infra.storage.lru_cache import LruCache, outlast_recent
from app.infra.storage.tables import job_inputs, new_id, payload_chunks, resources

T = TypeVar("T")

_CHUNK_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Draft:
    """A resource that is ready to be stored, and already knows its id."""

    document: dict[str, Any]
    """The resource's summary, which GET returns: a small object that `json_bytes` encodes."""
    payload: bytes = b""
    """The bulk data, such as a portfolio's positions, in a format that the collection chooses."""
    name: str | None = None
    id: str = field(default_factory=new_id)


@dataclass(frozen=True, eq=False)
class Collection(Unweighed):
    """A type of stored resource, such as portfolios, with its built-in items."""

    name: str
    """Its name in URLs and in the database, such as `macro-series`."""
    noun: str
    """What messages call one item, such as `macro series`."""
    built_ins: Mapping[str, Callable[[], Draft]] = field(default_factory=dict)
    """The read-only items that every tenant has: by id, a function that builds the item when it is
    first used.
    """
    lists_built_ins: bool = True
    """Whether a listing includes the built-in items. False where they are only examples."""


@dataclass(frozen=True)
class Stored:
    """A stored resource without its payload."""

    collection: Collection
    id: str
    name: str | None
    content_hash: str
    """A hash of the document and the payload, which stands for the content in cache keys."""
    document: dict[str, Any]
    payload_size: int
    created_at: datetime | None
    """When it was stored, or None for a built-in item."""

    @property
    def built_in(self) -> bool:
        return self.created_at is None

    @property
    def warnings(self) -> list[ResultWarning]:
        """The warnings with which it was stored."""
        return [ResultWarning(**warning) for warning in self.document.get("warnings", ())]

    @property
    def repeated_warnings(self) -> list[ResultWarning]:
        """The stored warnings that each result computed from this resource repeats.

        They are those above low severity, prefixed with the type of resource.
        """
        source = self.collection.noun.capitalize()
        return [
            replace(warning, detail=f"{source}: {warning.detail}")
            for warning in self.warnings
            if warning.severity != Severity.LOW
        ]


class Store(Unweighed):
    """One tenant's stored resources, and a cache of the objects decoded or derived from them.

    Each request and each step of a job has its own. Jobs set `sees_deleted`, so that they can read
    inputs that were deleted after they were accepted.
    """

    def __init__(
        self, database: Database, input_cache: LruCache, tenant: str, *, sees_deleted: bool = False
    ) -> None:
        self._database = database
        self._input_cache = input_cache
        self._tenant = tenant
        self._sees_deleted = sees_deleted
        self.fetched: set[str] = set()
        """The ids that `get` has found. A job submitted by this request keeps these resources until
        it ends, even if they are deleted.
        """

    def add(self, collection: Collection, draft: Draft) -> Stored:
        with self._database.writing() as connection:
            return insert(connection, self._tenant, collection, draft)

    def get(self, collection: Collection, id: str, *, pointer: str | None = None) -> Stored:
        """The resource with this id, without its payload.

        An unknown id is a 404. If the id came from a request's body, pass its JSON `pointer`, and
        it is a 422 there instead.
        """
        if id in collection.built_ins:
            return _built_in(collection, id)[0]
        # Postgres refuses to compare text with a NUL in it.
        if found := id.isprintable() and self._find(collection, id):
            self.fetched.add(id)
            return found[0]
        detail = f"There is no {collection.noun} {listing([id])}."
        if collection.built_ins:
            detail += f" The built-in ones are {listing(collection.built_ins)}."
        raise NotFound(detail) if pointer is None else InvalidInput(detail, pointer=pointer)

    def page(self, collection: Collection, after: str | None, limit: int) -> list[Stored]:
        """Up to `limit` items after the id `after`: built-in ones first, then the newest."""
        ids = list(collection.built_ins) if collection.lists_built_ins else []
        if after is not None and after not in ids:
            return self._select(collection, resources.c.id < after, limit)
        ids = ids[0 if after is None else ids.index(after) + 1 :][:limit]
        built_in = [_built_in(collection, id)[0] for id in ids]
        return built_in + self._select(collection, sa.true(), limit - len(ids))

    def delete(self, collection: Collection, id: str) -> None:
        """Hide a resource at once. Its data is removed when no unfinished job reads it."""
        if self.get(collection, id).built_in:
            raise Forbidden(f"The {collection.noun} {id!r} is built in and cannot be deleted.")
        with self._database.writing() as connection:
            connection.execute(resources.update().where(resources.c.id == id).values(deleted=True))
            purge_deleted(connection)
        outlast_recent()

    def decoded(self, stored: Stored, decode: Callable[[dict[str, Any], bytes], T]) -> T:
        """The result of `decode(document, payload)`, cached in this process by content hash.

        `decode` is part of the cache key, so pass a module-level function and not a lambda.
        """
        key = decode, stored.content_hash
        return self.remember(key, lambda: decode(stored.document, self.payload(stored)))

    def remember(self, key: Hashable, build: Callable[[], T]) -> T:
        """The value cached in this process under `key` for this tenant, or else `build()`.

        The key must hold everything that determines the value, such as content hashes. Threads
        share the value, so it must not change, except by filling a `cached_property`.
        """
        return self._input_cache.remember((self._tenant, key), build)

    def payload(self, stored: Stored) -> bytes:
        """The resource's bulk data, read from the database on every call."""
        if stored.built_in:
            return _built_in(stored.collection, stored.id)[1]
        chunks = sa.select(payload_chunks.c.data).where(payload_chunks.c.resource_id == stored.id)
        with self._database.reading() as connection:
            payload = b"".join(connection.scalars(chunks.order_by(payload_chunks.c.number)))
        if len(payload) != stored.payload_size:
            raise NotFound(f"The {stored.collection.noun} {stored.id!r} has just been deleted.")
        return payload

    def _find(self, collection: Collection, id: str) -> list[Stored]:
        key = Stored, self._tenant, self._sees_deleted, collection, id
        return self._input_cache.recent(key) or self._input_cache.refresh(
            key, lambda: self._select(collection, resources.c.id == id, 1)
        )

    def _select(
        self, collection: Collection, condition: sa.ColumnElement[bool], limit: int
    ) -> list[Stored]:
        query = resources.select().where(
            resources.c.tenant == self._tenant, resources.c.collection == collection.name, condition
        )
        if not self._sees_deleted:
            query = query.where(~resources.c.deleted)
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(resources.c.id.desc()).limit(limit))
            return [_stored(collection, row) for row in rows.mappings()]


def insert(connection: sa.Connection, tenant: str, collection: Collection, draft: Draft) -> Stored:
    """Store a draft for a tenant, within the caller's transaction."""
    row = _row(draft) | {"created_at": datetime.now(UTC)}
    connection.execute(
        resources.insert().values(tenant=tenant, collection=collection.name, deleted=False, **row)
    )
    for number, start in enumerate(range(0, len(draft.payload), _CHUNK_BYTES)):
        data = draft.payload[start : start + _CHUNK_BYTES]
        connection.execute(
            payload_chunks.insert(), {"resource_id": draft.id, "number": number, "data": data}
        )
    return _stored(collection, row)


def purge_deleted(connection: sa.Connection) -> None:
    """Remove the rows of deleted resources that no unfinished job reads."""
    in_use = sa.exists().where(job_inputs.c.resource_id == resources.c.id)
    connection.execute(resources.delete().where(resources.c.deleted == sa.true(), ~in_use))


@cache
def _built_in(collection: Collection, id: str) -> tuple[Stored, bytes]:
    draft = collection.built_ins[id]()
    row = _row(draft) | {"id": id, "name": draft.name or id, "created_at": None}
    return _stored(collection, row), draft.payload


def _row(draft: Draft) -> dict[str, Any]:
    warnings = ranked(draft.document.get("warnings", ()))
    document = json_bytes(draft.document | ({"warnings": warnings} if warnings else {}))
    return {
        "id": draft.id,
        "name": draft.name,
        "content_hash": digest(document, draft.payload),
        "payload_size": len(draft.payload),
        "document": document.decode(),
    }


def _stored(collection: Collection, row: Mapping[Any, Any]) -> Stored:
    return Stored(
        collection=collection,
        id=row["id"],
        name=row["name"],
        content_hash=row["content_hash"],
        document=json.loads(row["document"]),
        payload_size=row["payload_size"],
        created_at=row["created_at"],
    )
