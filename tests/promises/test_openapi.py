from typing import Annotated, Literal

import pytest
from fastapi import FastAPI
from pydantic import Field, create_model

from tests.promises.compatibility import breaking_changes
from tests.promises.openapi import present_document, published_document


@pytest.fixture(scope="module")
def present():
    return present_document()


def test_no_client_of_the_published_document_is_broken(present):
    assert breaking_changes(published_document(), present) == []


def test_the_published_document_is_up_to_date(present):
    is_current = published_document() == present
    assert is_current, "Run `make openapi`"


def test_operation_ids_are_unique(present):
    ids = [one["operationId"] for path in present["paths"].values() for one in path.values()]
    assert len(ids) == len(set(ids))


def document(side, fields, path="/things"):
    """Of a route whose request or answer is a list of objects with these fields."""
    app, things = FastAPI(), list[create_model("Thing", **fields)]
    takes, gives = (things, int) if side == "request" else (int, things)

    @app.post(path)
    def route(body: takes) -> gives: ...

    return app.openapi()


def kinds(*names):
    first, second, *others = (create_model(name, kind=Literal[name]) for name in names)
    union = first | second | others[0] if others else first | second
    return Annotated[union, Field(discriminator="kind")]


@pytest.mark.parametrize(
    ("old", "new", "broken"),
    [
        ({"a": int}, {"a": int, "b": (int, 0)}, ""),
        ({"a": int}, {"a": int, "b": int}, "request"),
        ({"a": int, "b": (int, 0)}, {"a": int}, "request answer"),
        ({"a": int}, {"a": (int, 0)}, "answer"),
        ({"a": (int, 0)}, {"a": (int, 1)}, "request"),
        ({"a": int}, {"a": float}, "answer"),
        ({"a": float}, {"a": int}, "request"),
        ({"a": int}, {"a": int | None}, "answer"),
        ({"a": int | str}, {"a": int}, "request"),
        ({"a": dict[str, list[int]]}, {"a": dict[str, list[str]]}, "request answer"),
        ({"a": int}, {"a": Annotated[int, Field(le=5)]}, "request"),
        ({"a": Annotated[int, Field(ge=5)]}, {"a": Annotated[int, Field(ge=4)]}, ""),
        ({"a": str}, {"a": Literal["x"]}, "request"),
        ({"a": Literal["x"]}, {"a": Literal["x", "y"]}, ""),
        ({"a": Literal["x", "y"]}, {"a": Literal["x"]}, "request answer"),
        ({"a": kinds("x", "y")}, {"a": kinds("x", "y", "z")}, ""),
        ({"a": kinds("x", "y", "z")}, {"a": kinds("x", "y")}, "request answer"),
    ],
)
@pytest.mark.parametrize("side", ["request", "answer"])
def test_the_check_tells_breaking_changes_from_safe_ones(side, old, new, broken):
    assert bool(breaking_changes(document(side, old), document(side, new))) == (side in broken)


def test_a_moved_route_and_a_new_required_option_break():
    plain = document("answer", {})
    assert breaking_changes(plain, document("answer", {}, "/moved")) == [
        "POST /things: was removed"
    ]
    stricter = document("answer", {})
    option = {"name": "as_of", "in": "query", "required": True, "schema": {}}
    stricter["paths"]["/things"]["post"]["parameters"].append(option)
    assert breaking_changes(plain, stricter) == [
        "POST /things: parameters.query.as_of became required"
    ]
