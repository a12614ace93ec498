"""Receiving a dataset and its options: as JSON, a multipart field `file`, or raw bytes."""

import re
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Annotated, Any, Generic, TypeVar, get_origin

import pydantic
from fastapi import Depends, Query, Request
from starlette.datastructures import UploadFile

from app.core.choices import Choice
from app.core.problems import InvalidInput
from app.core.refusals import TooLarge
from app.infra.settings import Settings
from app.infra.web.bodies import parse_json
from app.infra.web.caller import Caller
from app.infra.web.schema import Schema
from app.infra.web.validation import validated
from app.tables import Field, Limits, ReadOptions, Table, naming_sheet, read_table
from app.tables.options import DateOrder

Body = TypeVar("Body", bound=pydantic.BaseModel)

# How a JSON body starts, after any byte-order mark and with the zero bytes of UTF-16 removed.
_JSON_START = re.compile(rb'[\xef\xbb\xbf\xfe\xff]*\s*(\{\s*["}]|\[\s*[\[{])')
_MAX_OPTIONS = 100
_Text = Annotated[str, pydantic.Field(max_length=300)]
_Pair = Annotated[_Text, pydantic.Field(pattern=":")]
_Condition = Annotated[str, pydantic.Field(max_length=5000, pattern=":")]


class DecimalOption(Choice):
    """The accepted ways to name a file's decimal mark."""

    POINT = "point"
    COMMA = "comma"
    POINT_SIGN = "."
    COMMA_SIGN = ","
    DOT = "dot"


class UploadOptions(Schema):
    """The query options of every upload. A collection with more of them subclasses this."""

    name: _Text | None = None
    """A name for the stored item. By default, the uploaded file's name."""
    sheet: _Text | None = None
    """The sheet of a workbook to read, by name or by number from 1."""
    encoding: _Text | None = None
    """The character encoding of a text file, such as `cp1250`. By default it is detected."""
    decimal: DecimalOption | None = None
    """The file's decimal mark. By default it is inferred from the numbers."""
    date_order: DateOrder | None = None
    """Whether 01/02/2024 has the day (`dmy`) or the month (`mdy`) first. By default it is inferred
    from the dates.
    """
    normalize: bool = False
    """Rescale a matrix's rows that do not sum to one, instead of refusing them."""
    column: list[_Pair] = pydantic.Field([], max_length=_MAX_OPTIONS)
    """`FIELD:HEADER` reads the column with that header as the field, and `FIELD:` leaves the field
    out. Give `obligor` twice to identify obligors by two columns.
    """
    where: list[_Pair] = pydantic.Field([], max_length=_MAX_OPTIONS)
    """`HEADER:VALUE` keeps the rows with that value. Values for one header are alternatives."""
    where_not: list[_Condition] = pydantic.Field([], max_length=_MAX_OPTIONS)
    """`HEADER:VALUE` leaves out the rows with that value, and `HEADER:` those with none."""

    def for_reader(self) -> ReadOptions:
        """These options in the form that the table reader takes."""
        columns: dict[str, tuple[str, ...]] = {}
        for pair in self.column:
            name, header = (half.strip() for half in pair.split(":", 1))
            chosen = columns.get(name.lower(), ())
            columns[name.lower()] = (*chosen, header) if header else chosen
        is_comma = self.decimal in (DecimalOption.COMMA, DecimalOption.COMMA_SIGN)
        return ReadOptions(
            sheet=self.sheet or None,
            encoding=self.encoding or None,
            decimal=None if not self.decimal else "," if is_comma else ".",
            date_order=self.date_order,
            columns=columns,
            where=tuple(self.where),
            where_not=tuple(self.where_not),
        )


Options = TypeVar("Options", bound=UploadOptions)


@dataclass(frozen=True)
class Upload(Generic[Options]):
    """An uploaded body that is not yet parsed, with its query options and the service's limits."""

    data: bytes
    is_json: bool
    name: str | None
    query: Options
    settings: Settings

    @property
    def normalize(self) -> bool:
        return self.query.normalize

    @property
    def limits(self) -> Limits:
        return limits_of(self.settings)

    @contextmanager
    def table(self, wanted: Sequence[Field] = ()) -> Iterator[Table]:
        """Read the file as a table, looking for the `wanted` fields.

        An input error raised inside the block names the workbook's sheet and offers the others.
        Errors that the table has collected are raised at the end.
        """
        table = read_table(self.data, self.query.for_reader(), self.limits, wanted)
        with naming_sheet(table.source):
            yield table
            table.checks.conclude()

    def parse(self, schema: type[Body]) -> Body:
        """The JSON body, validated against `schema` with the same errors as any route's body."""
        if len(self.data) > self.settings.max_json_bytes:
            raise TooLarge(
                f"JSON may be {self.settings.max_json_bytes:,} bytes long. Send this much data "
                "as CSV or Parquet."
            )
        options = self.query.for_reader()
        if options.columns or options.where or options.where_not or options.units:
            detail = "The options column, where, where_not and unit apply to files, not to JSON."
            raise InvalidInput(detail)
        document = parse_json(self.data, self.settings.max_json_depth)
        return validated(pydantic.TypeAdapter(schema), document)


def limits_of(settings: Settings) -> Limits:
    """The table reader's size limits, from the settings of the same names."""
    return Limits(**{limit.name: getattr(settings, limit.name) for limit in fields(Limits)})


def receiver(options: type[Options]) -> Callable[..., Awaitable[Upload[Options]]]:
    """The dependency that receives an upload with these query options."""

    async def receive(
        request: Request,
        caller: Caller,
        query: Annotated[options, Query()],  # type: ignore[valid-type]
    ) -> Upload[Options]:
        media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        given: Options = query
        if media_type == "multipart/form-data":
            data, filename, given = await _from_form(request, given)
        else:
            data, filename = b"".join([chunk async for chunk in request.stream()]), None
        start = data[:1000].replace(b"\0", b"")
        is_json = media_type.endswith("json") or bool(_JSON_START.match(start))
        return Upload(data, is_json, given.name or filename, given, caller.settings)

    return receive


async def _from_form(request: Request, query: Options) -> tuple[bytes, str | None, Options]:
    """Read a multipart upload. Returns the file's bytes, its name, and the `query` options merged
    with the form's other fields.
    """
    async with request.form(max_files=1, max_fields=_MAX_OPTIONS) as form:
        file = form.get("file")
        if not isinstance(file, UploadFile):
            detail = "The form has no file in a field named `file`. With curl: -F file=@book.csv"
            raise InvalidInput(detail, pointer="/file")
        given = query.model_dump()
        for name, value in form.multi_items():
            declared = type(query).model_fields.get(name)
            if declared and get_origin(declared.annotation) is list:
                given[name] = [*given[name], value]
            elif name != "file":
                given[name] = value
        filename = "".join(filter(str.isprintable, file.filename or ""))[:200]
        options = validated(pydantic.TypeAdapter(type(query)), given)
        return await file.read(), filename or None, options


Uploaded = Annotated[Upload[UploadOptions], Depends(receiver(UploadOptions))]


def upload_body(schema: type[pydantic.BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes a file, or this schema as JSON."""
    file = {"type": "string", "format": "binary"}
    form = {"type": "object", "properties": {"file": file}, "required": ["file"]}
    document = schema.model_json_schema()
    content = {
        "application/json": {"schema": _inlined(document, document.pop("$defs", {}))},
        "multipart/form-data": {"schema": form},
        "application/octet-stream": {"schema": file},
    }
    return {"requestBody": {"required": True, "content": content}}


def _inlined(node: Any, definitions: dict[str, Any]) -> Any:
    """A JSON schema without references, which would not resolve from within an OpenAPI path."""
    if isinstance(node, list):
        return [_inlined(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        return _inlined(definitions[node["$ref"].rpartition("/")[2]], definitions)
    return {name: _inlined(value, definitions) for name, value in node.items()}
