"""Pydantic's errors as faults that point into the JSON that the caller wrote.

Pydantic tries every branch of a union, reports the errors of all, and puts the branches' names
among the keys of a location. Here the names are told from the keys by following the location
through the input, and only the branch that the caller most likely meant is reported.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from app.core.problems import Fault, InvalidInput, pointer_to

T = TypeVar("T")

_MAX_ERRORS = 1000
_MAX_UNPACKED_ERRORS = 20_000
_TRUNCATED_LIST_LENGTH = 200
_PLAIN_WORDS = {
    "missing": "This field is required.",
    "extra_forbidden": "There is no such field.",
    "model_type": "Input should be an object",
    "model_attributes_type": "Input should be an object",
    "dict_type": "Input should be an object",
}


@dataclass(frozen=True)
class _Branch:
    """A step of an error's location that names a branch of a union, and not a key of the input."""

    name: str | int


_Path = tuple[str | int | _Branch, ...]
_Placed = tuple[_Path, Mapping[str, Any]]


def validated(adapter: TypeAdapter[T], data: Any) -> T:
    """Validate parsed JSON outside FastAPI, with the same errors as a route's body gets."""
    try:
        return adapter.validate_python(data)
    except ValidationError as error:
        faults, count = _listed(error, data), error.error_count()
    if not faults:
        truncated = _truncated(data)
        try:
            adapter.validate_python(truncated)
        except ValidationError as error:
            faults = _listed(error, truncated)
    raise invalid_input(faults or [Fault(f"There are {count:,} mistakes, too many to list.", "")])


def _listed(error: ValidationError, data: Any) -> list[Fault]:
    """Convert a pydantic error into faults with JSON pointers. Empty if it holds 20,000 errors or
    more, since unpacking each takes a kilobyte of memory.
    """
    if error.error_count() >= _MAX_UNPACKED_ERRORS:
        return []
    return faults_of(error.errors(include_url=False), data)


def _truncated(data: Any) -> Any:
    """A copy of parsed JSON with every list cut to 200 items, so that validating it again gives few
    enough errors to report.
    """
    if isinstance(data, dict):
        return {key: _truncated(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_truncated(item) for item in data[:_TRUNCATED_LIST_LENGTH]]
    return data


def invalid_input(faults: Sequence[Fault]) -> InvalidInput:
    """One error for all the faults, whose message quotes the first and counts the rest."""
    first = faults[0]
    detail = f"{first.pointer}: {first.detail}" if first.pointer else first.detail
    more = f" ({len(faults) - 1} more in `errors`)" if len(faults) > 1 else ""
    return InvalidInput(detail + more, faults=faults)


def faults_of(errors: Sequence[Mapping[str, Any]], data: Any) -> list[Fault]:
    """Pydantic's errors about the JSON `data`, as distinct faults with pointers into it."""
    placed = [(_path(error, data), error) for error in errors[:_MAX_ERRORS]]
    return list(dict.fromkeys(_faults(placed, "")))


def _path(error: Mapping[str, Any], data: Any) -> _Path:
    """A pydantic error's location (`loc`), in which each item that names a member of a union type,
    and not a key or index of `data`, is wrapped in `_Branch`.
    """
    location, absent = tuple(error["loc"]), ()
    if error["type"] == "missing":
        location, absent = location[:-1], location[-1:]

    def plausibility(reading: tuple[_Path, Any]) -> tuple[bool, bool]:
        path, end = reading
        return end is error.get("input"), not (path and isinstance(path[-1], _Branch))

    return max(_readings(location, data), key=plausibility)[0] + absent


def _readings(location: tuple[str | int, ...], value: Any) -> Iterator[tuple[_Path, Any]]:
    """Yield each way to interpret a pydantic error's `location` in the JSON `value`, with the value
    that it leads to. An item of the location is either a key or index, which is tried first, or the
    name of a member of a union type.
    """
    if not location:
        yield (), value
        return
    step, rest = location[0], location[1:]
    is_index = isinstance(value, list) and isinstance(step, int) and step < len(value)
    if is_index or (isinstance(value, dict) and step in value):
        yield from (((step, *path), end) for path, end in _readings(rest, value[step]))
    if not is_index:
        yield from (((_Branch(step), *path), end) for path, end in _readings(rest, value))


def _faults(placed: list[_Placed], pointer: str) -> Iterator[Fault]:
    onward: dict[str | int | _Branch, list[_Placed]] = defaultdict(list)
    for path, error in placed:
        if path:
            onward[path[0]].append((path[1:], error))
        else:
            yield from _worded(error, pointer)
    branches = [group for step, group in onward.items() if isinstance(step, _Branch)]
    if branches:
        yield from _likeliest(branches, pointer)
    for step, group in onward.items():
        if not isinstance(step, _Branch):
            yield from _faults(group, pointer + pointer_to(step))


def _likeliest(branches: list[list[_Placed]], pointer: str) -> Iterator[Fault]:
    """The faults to report for a value that fits no member of a union type. `branches` holds each
    member's errors. The closest member's are reported or, if the value has the wrong type for all,
    one fault that lists the accepted types.
    """
    entered = [branch for branch in branches if not all(map(_is_wrong_type, branch))]
    if entered:
        yield from _faults(min(entered, key=_misfit), pointer)
        return
    expectations = (fault.detail for branch in branches for fault in _faults(branch, pointer))
    first, *others = dict.fromkeys(expectations)
    yield Fault(
        ", or ".join([first, *(o.removeprefix("Input should be ") for o in others)]), pointer
    )


def _is_wrong_type(placed: _Placed) -> bool:
    path, error = placed
    here = all(isinstance(step, _Branch) for step in path)
    return here and error["type"].endswith(("_type", "_parsing", "literal_error"))


def _misfit(branch: list[_Placed]) -> tuple[int, int]:
    """A rank of how badly the input fits a union's branch; the lowest is the one to report.

    It counts wrong fields first, and then prefers the branch whose errors lie deeper.
    """
    wrong_fields = sum(
        len(path) == 1 and error["type"] in ("missing", "extra_forbidden", "literal_error")
        for path, error in branch
    )
    return wrong_fields, -min(len(path) for path, _ in branch)


def _worded(error: Mapping[str, Any], pointer: str) -> Iterator[Fault]:
    context = error.get("ctx", {})
    if isinstance(cause := context.get("error"), InvalidInput):
        for fault in cause.faults:
            yield replace(fault, pointer=pointer + (fault.pointer or ""))
    elif error["type"] in ("union_tag_invalid", "union_tag_not_found"):
        tag = context["discriminator"].strip("'")
        choices = context.get("expected_tags")
        detail = f"Input should be one of {choices}" if choices else _PLAIN_WORDS["missing"]
        yield Fault(detail, f"{pointer}/{tag}" if tag.isidentifier() else pointer)
    else:
        detail = _PLAIN_WORDS.get(error["type"], error["msg"].removeprefix("Value error, "))
        yield Fault(detail, pointer)
