"""Additions to FastAPI's OpenAPI document: authentication, error responses and example ids."""

import json
import re
from typing import Any

from app.infra.web.errors import PROBLEM_JSON, Problem

_SCHEMAS = "#/components/schemas/"
_REFUSALS = {
    "401": "The API key is missing, unknown or revoked.",
    "403": "The item is built in, or a service without keys was called from elsewhere.",
    "404": "There is no such item, for this tenant.",
    "409": "The job is not in a state that allows this.",
    "413": "The body is too large.",
    "422": "The input cannot be used: `errors` says where and why.",
    "429": "A limit on concurrent or queued work was reached. See `Retry-After`.",
    "503": "A part of the service is down. See `Retry-After`.",
    "default": "Any other error.",
}
_INTRODUCTION = """\
Every example runs as it stands: choose **Try it out**, then **Execute**. The exceptions delete
something or follow a job, and take the `id` from an earlier answer.

Ids that start with `example-` are built-in synthetic data. An upload takes JSON or a file; for a
file, choose `multipart/form-data`. If the service has API keys, give yours under **Authorize**.
"""
_PUBLISHED_NAMES = {"ResultWarning": "Notice", "ScenarioPath": "FixedEconomy"}
"""Maps a class's name to its schema's name in the OpenAPI document, where the two differ. Generated
clients depend on the published names.
"""
_EXAMPLE_IDS = {
    "portfolios": "example-loan-book",
    "histories": "example-history",
    "matrices": "example-matrix",
    "correlations": "example-correlations",
    "macro-series": "example-macro-history",
    "models": "sp-factor",
}


def examples_by_kind(*bodies: dict[str, Any]) -> dict[str, Any]:
    """The `openapi_examples` of a request body, with each example named by its `kind`."""
    return {body["kind"]: {"value": body} for body in bodies}


def complete(document: dict[str, Any]) -> dict[str, Any]:
    """FastAPI's OpenAPI document, with our introduction, security scheme and error responses."""
    document["info"]["description"] = _INTRODUCTION
    components = document["components"]
    problem = Problem.model_json_schema(ref_template=_SCHEMAS + "{model}")
    components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for replaced in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(replaced, None)
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    content = {PROBLEM_JSON: {"schema": {"$ref": _SCHEMAS + "Problem"}}}
    components["responses"] = {
        status: {"description": text, "content": content} for status, text in _REFUSALS.items()
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if path.startswith("/v1/"):
                operation["security"] = [{"key": []}, {}]
            for parameter in operation.get("parameters", []):
                if parameter["in"] == "path":
                    parameter.update(_about_id(path, method))
            for status in _statuses(path, method):
                operation["responses"][status] = {"$ref": f"#/components/responses/{status}"}
    return _under_published_names(document)


def _under_published_names(document: dict[str, Any]) -> dict[str, Any]:
    names = rf"\b({'|'.join(_PUBLISHED_NAMES)})\b"
    renamed: dict[str, Any] = json.loads(
        re.sub(names, lambda name: _PUBLISHED_NAMES[name[0]], json.dumps(document))
    )
    schemas = renamed["components"]["schemas"]
    renamed["components"]["schemas"] = {name: schemas[name] for name in sorted(schemas)}
    return renamed


def _about_id(path: str, method: str) -> dict[str, str]:
    collection = path.split("/")[2]
    source = "simulations" if collection == "jobs" else collection
    about = {"description": f"An `id`, as in the answer to `POST /v1/{source}`."}
    if collection in _EXAMPLE_IDS and method != "delete":
        about["example"] = _EXAMPLE_IDS[collection]
    return about


def _statuses(path: str, method: str) -> list[str]:
    if not path.startswith("/v1/"):
        return [] if path == "/healthz" else ["503"]
    applies = {
        "404": "{" in path,
        "409": path.startswith(("/v1/jobs/{id}/", "/v1/fits/{id}")),
        "413": method == "post",
    }
    return [status for status in _REFUSALS if applies.get(status, True)]
