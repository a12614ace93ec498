"""Listing, reading and deleting, the same for every collection."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar

from fastapi import APIRouter, Depends, Query, Request, Response

from app.core.warnings import ResultWarning
from app.infra.storage.store import Collection, Stored
from app.infra.web.caller import Caller
from app.infra.web.schema import Answer

T = TypeVar("T")


class StoredItem(Answer):
    """What every stored resource shows. A collection's schema adds its document's fields."""

    id: str
    name: str | None
    built_in: bool
    created_at: datetime | None
    content_hash: str
    warnings: list[ResultWarning]


class Page(Answer, Generic[T]):
    items: list[T]
    next: str | None
    """The URL of the next page, relative to the host; null on the last."""


@dataclass(frozen=True)
class PageRequest:
    request: Request
    limit: Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")] = 100
    after: Annotated[
        str | None, Query(pattern=r"^[a-z0-9-]{1,64}$", description="The id to go on from.")
    ] = None

    def of(self, fetch: Callable[[str | None, int], Sequence[dict[str, Any]]]) -> dict[str, Any]:
        """The page, given a way to fetch so many items after an id."""
        items = fetch(self.after, self.limit + 1)
        if len(items) <= self.limit:
            return {"items": items, "next": None}
        url = self.request.url.include_query_params(after=items[-2]["id"])
        return {"items": items[:-1], "next": f"{url.path}?{url.query}"}


Paging = Annotated[PageRequest, Depends()]


def shown(stored: Stored) -> dict[str, Any]:
    """The fields of `StoredItem` and those of the document, side by side."""
    return {"warnings": [], **stored.document} | {
        "id": stored.id,
        "name": stored.name,
        "built_in": stored.built_in,
        "created_at": stored.created_at,
        "content_hash": stored.content_hash,
    }


def created(response: Response, stored: Stored) -> dict[str, Any]:
    """The body of a 201, having set its `Location`."""
    response.headers["Location"] = f"/v1/{stored.collection.name}/{stored.id}"
    return shown(stored)


def add_collection_routes(
    router: APIRouter, collection: Collection, schema: Any, *, list_schema: Any = None
) -> None:
    """Add GET for the list and GET and DELETE for one id. `schema` describes `shown`.

    A `list_schema` with fewer fields keeps bulky ones out of the list. With no `schema`, the
    collection has a GET of its own for one id.
    """
    noun, slug = collection.noun, collection.name.replace("-", "_")
    page_schema = Page[list_schema or schema]  # type: ignore[misc,valid-type]

    @router.get(
        "",
        response_model=page_schema,
        name=f"list_{slug}",
        summary=f"List {collection.name.replace('-', ' ')}",
        description="Built-in items come first, then the newest."
        if collection.lists_built_ins
        else "The newest come first. Built-in examples are not listed.",
    )
    def list_items(caller: Caller, paging: Paging) -> Any:
        return paging.of(
            lambda after, limit: [shown(one) for one in caller.store.page(collection, after, limit)]
        )

    if schema is not None:

        @router.get("/{id}", response_model=schema, name=f"read_{slug}", summary=f"Read a {noun}")
        def read_item(id: str, caller: Caller) -> Any:
            """As it was answered when it was stored, warnings included. It never changes."""
            return shown(caller.store.get(collection, id))

    @router.delete("/{id}", status_code=204, name=f"delete_{slug}", summary=f"Delete a {noun}")
    def delete_item(id: str, caller: Caller) -> None:
        """Jobs already accepted, and finished results, are not affected."""
        caller.store.delete(collection, id)
