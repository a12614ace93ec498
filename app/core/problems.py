"""Errors in the caller's input, each with its cause and its place.

The mathematics names the input at fault (`field`) and knows nothing of JSON. This module turns
that name into a JSON pointer, and `located_at` puts it where the input stood in the request.
"""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

MAX_FAULTS = 20
"""How many rows or positions with the same fault an error lists."""

FieldPath = str | tuple[str | int, ...]
"""An input's name, or the names and indices that lead to a part of it: `("matrix", 2, 0)`."""


@dataclass(frozen=True)
class Fault:
    """One cause of a refusal, placed by a JSON pointer or by a file's row and column."""

    detail: str
    pointer: str | None = None
    row: int | None = None
    """The file's row, counted from 1 as an editor or a spreadsheet shows it."""
    column: str | None = None
    option: str | None = None
    """The request option that mends the fault when set to one of `choices`. If `value` is set, the
    option is a map, such as `rating_map`, that needs an entry from `value` to one of `choices`.
    """
    choices: tuple[str, ...] | None = None
    value: str | None = None
    """A label of the user's, such as a rating, that the model does not know."""
    sheet: str | None = None
    """The workbook's sheet that was read."""
    job_route: str | None = None
    """Where the same request can run as a job, if it is only too much for an inline answer."""

    @classmethod
    def about(cls, field: FieldPath, detail: str, **remedy: Any) -> Self:
        """A fault in the named input. `remedy` is any of `option`, `choices` and `value`."""
        return cls(detail, pointer_to(field), **remedy)

    @property
    def place(self) -> str:
        """Where the fault is, in words for the start of a message."""
        return self.pointer or f"Row {self.row}, column {self.column!r}"


class InvalidInput(ValueError):
    """The caller's input cannot be used. Over HTTP this is a 422."""

    def __init__(
        self,
        detail: str,
        *,
        field: FieldPath | None = None,
        pointer: str | None = None,
        row: int | None = None,
        column: str | None = None,
        faults: Iterable[Fault] = (),
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        pointer = pointer if field is None else pointer_to(field)
        self.faults = list(faults) or [Fault(detail, pointer, row, column)]
        self.parts: list[InvalidInput] = []
        """The separate errors that this one reports together, if there are several."""

    def or_about(self, field: FieldPath) -> "InvalidInput":
        """A new error with the same message. It keeps the JSON pointer of this error's first fault,
        or points at the input `field` if that fault has none.
        """
        return InvalidInput(self.detail, pointer=self.faults[0].pointer or pointer_to(field))


class OverBudget(InvalidInput):
    """The input is valid, but would take more computing time than is allowed for it."""

    def __init__(self, detail: str, *, field: str) -> None:
        super().__init__(detail, field=field)
        self.field = field


class Checks:
    """Runs independent checks, so that one refusal reports all that they find."""

    def __init__(self) -> None:
        self.errors: list[InvalidInput] = []

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Run a block, and keep any InvalidInput that it raises until `conclude`."""
        try:
            yield
        except InvalidInput as error:
            self.errors.append(error)

    def conclude(self) -> None:
        """Raise the errors so far as one, if there are any."""
        if self.errors:
            raise self.combined()

    def combined(self) -> InvalidInput:
        """The collected errors as one. Each error's first fault is listed before any error's
        further faults.
        """
        if len(self.errors) == 1:
            return self.errors[0]
        firsts = [error.faults[0] for error in self.errors]
        others = [fault for error in self.errors for fault in error.faults[1:]]
        detail = " ".join(error.detail for error in self.errors)
        whole = InvalidInput(detail, faults=[*firsts, *others])
        whole.parts = self.errors
        return whole


@contextmanager
def located_at(prefix: str) -> Iterator[None]:
    """Prefix the pointers of input errors raised inside, for an object nested in a request."""
    try:
        yield
    except InvalidInput as error:
        error.faults = [
            fault if fault.row else replace(fault, pointer=prefix + (fault.pointer or ""))
            for fault in error.faults
        ]
        raise


def within(field: FieldPath) -> AbstractContextManager[None]:
    """Say that input errors raised inside are about the named input, or about parts of it."""
    return located_at(pointer_to(field))


def pointer_to(field: FieldPath | int) -> str:
    """The JSON pointer of an object's member, of a list's item, or of a path through both."""
    keys = field if isinstance(field, tuple) else (field,)
    return "".join("/" + str(key).replace("~", "~0").replace("/", "~1") for key in keys)


def counted(number: int, noun: str) -> str:
    """A number with its noun for a message: `1 position` or `2,000 positions`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listing(values: Iterable[object], limit: int = 12) -> str:
    """Quote values for a message, cut short when there are many."""
    items = [str(value) for value in values]
    shown = ", ".join(repr(item[:60]) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def refusal_of(faults: list[Fault], total: int) -> InvalidInput:
    """The error that spells out the first of `faults`, and says that there are `total` in all."""
    first = faults[0]
    more = f" The same goes for {total - 1:,} more." if total > 1 else ""
    return InvalidInput(f"{first.place}: {first.detail}{more}", faults=faults)
