"""The routes that list, read and delete stored resources, which are alike for every type."""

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
    """The fields that every stored resource has, beside those of its own type."""

    id: str
    name: str | None
    built_in: bool
    """Whether it is a read-only item that comes with the service."""
    created_at: datetime | None
    """When it was stored. Null for a built-in item."""
    content_hash: str
    """A hash of the stored content, which does not depend on the id."""
    warnings: list[ResultWarning]
    """What was assumed or looked wrong when it was stored, the most severe first."""


class Page(Answer, Generic[T]):
    """One page of a list."""

    items: list[T]
    next: str | None
    """The URL of the next page, relative to the host; null on the last."""


@dataclass(frozen=True)
class PageRequest:
    """The query options `limit` and `after` of a paged list."""

    request: Request
    limit: Annotated[int, Query(ge=1, le=1000, description="The page size, in items.")] = 100
    after: Annotated[
        str | None,
        Query(pattern=r"^[a-z0-9-]{1,64}$", description="List the items that follow this id."),
    ] = None

    def of(self, fetch: Callable[[str | None, int], Sequence[dict[str, Any]]]) -> dict[str, Any]:
        """The body of the requested `Page`. `fetch(after, count)` gives the items after an id."""
        items = fetch(self.after, self.limit + 1)
        if len(items) <= self.limit:
            return {"items": items, "next": None}
        url = self.request.url.include_query_params(after=items[-2]["id"])
        return {"items": items[:-1], "next": f"{url.path}?{url.query}"}


Paging = Annotated[PageRequest, Depends()]


def shown(stored: Stored) -> dict[str, Any]:
    """A stored resource as the API returns it: its document, and the fields of `StoredItem`."""
    return {"warnings": [], **stored.document} | {
        "id": stored.id,
        "name": stored.name,
        "built_in": stored.built_in,
        "created_at": stored.created_at,
        "content_hash": stored.content_hash,
    }


def created(response: Response, stored: Stored) -> dict[str, Any]:
    """Set the `Location` header for a newly stored resource, and return the body of the 201."""
    response.headers["Location"] = f"/v1/{stored.collection.name}/{stored.id}"
    return shown(stored)


def add_collection_routes(
    router: APIRouter, collection: Collection, schema: Any, *, list_schema: Any = None
) -> None:
    """Add a collection's standard routes: list the items, read one and delete one.

    `schema` is the response model of an item. A `list_schema` with fewer fields keeps bulky ones
    out of the list. If `schema` is None, the route that reads one item is left to the caller.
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
            """The item as it was returned when it was stored, with warnings. It never changes."""
            return shown(caller.store.get(collection, id))

    @router.delete("/{id}", status_code=204, name=f"delete_{slug}", summary=f"Delete a {noun}")
    def delete_item(id: str, caller: Caller) -> None:
        """Delete a stored item. Jobs already accepted, and finished results, are not affected."""
        caller.store.delete(collection, id)
