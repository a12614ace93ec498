"""Every error as an RFC 9457 problem document."""

import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from itertools import islice
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException

from app.core.problems import Fault, InvalidInput
from app.core.refusals import Refusal
from app.infra.web.schema import Answer
from app.infra.web.validation import faults_of, invalid_input

PROBLEM_JSON = "application/problem+json"
_MAX_FAULTS = 100


class Cause(Answer):
    """One reason why a request was refused, with its place in the input and any remedy."""

    detail: str
    """What is wrong, in words."""
    pointer: str | None = None
    """A JSON pointer into the body, or `/NAME` for a query option or a header."""
    row: int | None = None
    """A file's row, counted from 1 as a spreadsheet shows it."""
    column: str | None = None
    """The header of the file's column that is at fault."""
    option: str | None = None
    """The query option or request field that resolves the error when set to one of `choices`."""
    choices: list[str] | None = None
    """The values that `option` can take here."""
    value: str | None = None
    """A label that was not recognised. Then `option` names the request's map, such as `rating_map`,
    in which to map it to one of `choices`.
    """
    sheet: str | None = None
    """The sheet that was read, where the file is a workbook."""
    job_route: str | None = Field(None, exclude_if=lambda route: route is None)
    """Given where the request is too much for an inline answer: post it there to run as a job."""


class Problem(Answer):
    """An error, as an RFC 9457 problem document."""

    type: str
    """Always `about:blank`: the status says what kind of error it is."""
    title: str
    """The standard phrase for the HTTP status."""
    status: int
    """The HTTP status code."""
    detail: str
    """What went wrong, in words."""
    errors: list[Cause]
    """The separate causes, up to 100. It may be empty."""


class AlreadyAnswered(Exception):
    """Raised by a FastAPI dependency to send `response` without running the route."""

    def __init__(self, response: Response) -> None:
        self.response = response


def problem(status: int, detail: str, faults: Iterable[Fault] = ()) -> dict[str, Any]:
    """A `Problem` document as a dict, with the first 100 faults as its `errors`."""
    causes = [
        {name: value for name, value in vars(fault).items() if value is not None}
        for fault in islice(faults, _MAX_FAULTS)
    ]
    title = HTTPStatus(status).phrase
    return {
        "type": "about:blank",
        "title": title,
        "status": status,
        "detail": detail,
        "errors": causes,
    }


def problem_of(error: InvalidInput | Refusal) -> dict[str, Any]:
    """The problem document of an error: a 422 for bad input, or else the refusal's own status."""
    if isinstance(error, InvalidInput):
        return problem(422, error.detail, error.faults)
    return problem(error.status, str(error))


def respond(document: Mapping[str, Any], headers: Mapping[str, str] | None = None) -> Response:
    """The HTTP response that carries a problem document."""
    # Escaping to ASCII lets a message quote any text, even half a surrogate pair.
    body = json.dumps(document, default=int)
    return Response(body, document["status"], headers, PROBLEM_JSON)


def refuse(error: InvalidInput | Refusal) -> Response:
    """The HTTP response to an error, with any headers that it calls for, such as `Retry-After`."""
    return respond(problem_of(error), error.headers if isinstance(error, Refusal) else None)


def handle_errors(app: FastAPI) -> None:
    """Make the application answer bad input, refusals and routing errors as problem documents."""

    @app.exception_handler(InvalidInput)
    @app.exception_handler(Refusal)
    async def refused(_: Request, error: InvalidInput | Refusal) -> Response:
        return refuse(error)

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> Response:
        return refuse(invalid_input(_request_faults(error)))

    @app.exception_handler(AlreadyAnswered)
    async def answered(_: Request, early: AlreadyAnswered) -> Response:
        return early.response

    @app.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        return respond(problem(error.status_code, error.detail), error.headers)


def _request_faults(error: RequestValidationError) -> list[Fault]:
    in_body, faults = [], []
    for entry in error.errors():
        source, *location = entry["loc"]
        if source == "body":
            in_body.append({**entry, "loc": location})
        else:
            (fault, *_) = faults_of([{**entry, "loc": ()}], None)
            pointer = f"/{location[0]}" if location else fault.pointer
            faults.append(Fault(f"In the {source}: {fault.detail}", pointer))
    return faults + faults_of(in_body, error.body)
