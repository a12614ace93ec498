"""What the user may say about a file, and how large a file may be."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from app.core.problems import Fault, InvalidInput

DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]
Unit = Literal["fraction", "percent", "bps"]


@dataclass(frozen=True)
class ReadOptions:
    """The answers to what a file leaves open. None means: work it out, or ask."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The headers to read for a field; none at all leaves the field out."""
    where: tuple[str, ...] = ()
    """Conditions `HEADER:VALUE`. A row must meet one of those given for each header."""
    where_not: tuple[str, ...] = ()
    """Conditions `HEADER:VALUE`. A row that meets any of them is left out."""
    units: Mapping[str, str] = field(default_factory=dict)
    """How a field's numbers are written: for a probability, a `Unit`."""
    subtotals: Literal["drop", "keep"] | None = None
    """What to do with a row that may be a total, but is not plainly one."""
    later_rows: Literal["drop", "keep"] | None = None
    """What to do with the rows below the total, or below another header."""


@dataclass(frozen=True)
class Limits:
    """Checked before the memory they protect is taken."""

    max_unpacked_bytes: int
    max_rows: int
    max_columns: int
    max_cells: int
    max_ratings: int
    """Distinct spellings in a column of ratings."""

    def check(self, what: str, found: int) -> None:
        """Refuse more of `what` than the limit `max_<what>`."""
        limit = getattr(self, f"max_{what}")
        if found > limit:
            raise InvalidInput(
                f"The file has more than {limit:,} {what.replace('_', ' ')}, which is this "
                f"service's limit (the setting CREDITLOSS_MAX_{what.upper()})."
            )

    def check_shape(self, rows: int, columns: int) -> None:
        self.check("rows", rows)
        self.check("columns", columns)
        self.check("cells", rows * columns)


def question(
    detail: str,
    option: str,
    choices: Iterable[str],
    *,
    row: int | None = None,
    column: str | None = None,
) -> InvalidInput:
    """A refusal that is mended by sending the file again with `option` set to one of `choices`."""
    fault = Fault(detail, row=row, column=column, option=option, choices=tuple(choices))
    return InvalidInput(detail, faults=[fault])
