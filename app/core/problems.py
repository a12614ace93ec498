"""What every layer says about bad input, and about what it assumed or repaired."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import cast

from app.core.warning_codes import SEVERITIES, Severity, severity_of


@dataclass(frozen=True)
class Notice:
    """Something assumed, repaired, dropped or approximated: an entry of `warnings`."""

    code: str
    detail: str
    severity: Severity = field(default_factory=lambda: cast(Severity, None))
    """`high` means that the figures may be materially wrong. By default, the code's usual one."""

    def __post_init__(self) -> None:
        if self.severity is None:
            object.__setattr__(self, "severity", severity_of(self.code))


def ranked(notices: Iterable[Notice]) -> list[Notice]:
    """Each warning once, the most severe first, and otherwise in the order given."""
    return sorted(dict.fromkeys(notices), key=lambda notice: SEVERITIES.index(notice.severity))


@dataclass(frozen=True)
class Fault:
    """One cause of a refusal, placed by a JSON pointer or by a file's row and column."""

    detail: str
    pointer: str | None = None
    row: int | None = None
    """Counted from 1, as an editor or a spreadsheet shows it."""
    column: str | None = None
    option: str | None = None
    """The query option that mends it when set to one of `choices`, or the map for `value`."""
    choices: tuple[str, ...] | None = None
    value: str | None = None
    sheet: str | None = None
    """The workbook's sheet that was read."""


class InvalidInput(ValueError):
    """The caller's input cannot be used. Over HTTP this is a 422."""

    def __init__(
        self,
        detail: str,
        *,
        pointer: str | None = None,
        row: int | None = None,
        column: str | None = None,
        faults: Iterable[Fault] = (),
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.faults = list(faults) or [Fault(detail, pointer, row, column)]
        self.parts: list[InvalidInput] = []
        """The separate errors that this one reports together, if there are several."""


class Checks:
    """Runs independent checks, so that one refusal reports all that they find."""

    def __init__(self) -> None:
        self.errors: list[InvalidInput] = []

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Keep an input error raised inside for `conclude`, and go on."""
        try:
            yield
        except InvalidInput as error:
            self.errors.append(error)

    def conclude(self) -> None:
        """Raise the errors so far as one. Each one's first cause comes before any one's second."""
        if len(self.errors) == 1:
            raise self.errors[0]
        if self.errors:
            firsts = [error.faults[0] for error in self.errors]
            others = [fault for error in self.errors for fault in error.faults[1:]]
            detail = " ".join(error.detail for error in self.errors)
            whole = InvalidInput(detail, faults=[*firsts, *others])
            whole.parts = self.errors
            raise whole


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


def pointer_to(key: str | int) -> str:
    """The JSON pointer of an object's member, or of a list's item."""
    return "/" + str(key).replace("~", "~0").replace("/", "~1")


def counted(number: int, noun: str) -> str:
    """`1 position` or `2,000 positions`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listing(values: Iterable[object], most: int = 12) -> str:
    """Quote values for a message, cut short when there are many."""
    items = [str(value) for value in values]
    shown = ", ".join(repr(item[:60]) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
