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
    detail: str
    pointer: str | None = None
    """A JSON pointer into the body, or `/NAME` for a query option or a header."""
    row: int | None = None
    """A file's row, counted from 1 as a spreadsheet shows it."""
    column: str | None = None
    option: str | None = None
    """The query option that mends an upload, when set to one of `choices`."""
    choices: list[str] | None = None
    value: str | None = None
    """An unknown label. Then `option` is the request's map that takes it onto one of `choices`."""
    sheet: str | None = None
    """The sheet that was read, where the file is a workbook."""
    job_route: str | None = Field(None, exclude_if=lambda route: route is None)
    """Given where the request is too much for an inline answer: post it there to run as a job."""


class Problem(Answer):
    type: str
    title: str
    status: int
    detail: str
    errors: list[Cause]


class AlreadyAnswered(Exception):
    """Lets a dependency answer in its route's place."""

    def __init__(self, response: Response) -> None:
        self.response = response


def problem(status: int, detail: str, faults: Iterable[Fault] = ()) -> dict[str, Any]:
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
    if isinstance(error, InvalidInput):
        return problem(422, error.detail, error.faults)
    return problem(error.status, str(error))


def respond(document: Mapping[str, Any], headers: Mapping[str, str] | None = None) -> Response:
    # Escaping to ASCII lets a message quote any text, even half a surrogate pair.
    body = json.dumps(document, default=int)
    return Response(body, document["status"], headers, PROBLEM_JSON)


def refuse(error: InvalidInput | Refusal) -> Response:
    return respond(problem_of(error), error.headers if isinstance(error, Refusal) else None)


def handle_errors(app: FastAPI) -> None:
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
