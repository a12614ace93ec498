"""The user's options for reading a file, the limits on its size, and the error that asks for an
option.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from app.core.choices import Choice
from app.core.number_text import DecimalMark
from app.core.problems import Fault, InvalidInput

DateOrder = Literal["dmy", "mdy"]


class FractionUnit(Choice):
    """How a probability or share is written: 0.01, 1 percent or 100 basis points."""

    FRACTION = "fraction"
    PERCENT = "percent"
    BPS = "bps"


class RowAction(Choice):
    """Whether rows that may not be positions are dropped or kept."""

    DROP = "drop"
    KEEP = "keep"


@dataclass(frozen=True)
class ReadOptions:
    """The user's instructions for reading a file. An option left as None is inferred from the file,
    and the upload is refused if that is ambiguous.
    """

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each field, the headers that the user chose. An empty tuple means that the field is not
    read.
    """
    where: tuple[str, ...] = ()
    """Row filters of the form `HEADER:VALUE`. A row is kept if, for each header, it has one of the
    given values.
    """
    where_not: tuple[str, ...] = ()
    """Row filters of the form `HEADER:VALUE`. A row that matches any of them is dropped."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit in which each field is written, such as `{"lgd": "percent", "maturity": "months"}`.
    """
    may_have_totals: bool = True
    """False for a kind of table in which no row is a total, whatever it is called."""
    subtotals: RowAction | None = None
    """Whether to drop or keep rows that may be subtotals but are not clearly so."""
    later_rows: RowAction | None = None
    """Whether to drop or keep the rows below the grand total or below a different header."""


@dataclass(frozen=True)
class Limits:
    """The limits on the size of an uploaded file. Readers check them before allocating memory."""

    max_unpacked_bytes: int
    max_rows: int
    max_columns: int
    max_cells: int
    max_ratings: int
    """The maximum number of distinct labels in a column of ratings."""

    def check(self, what: str, found: int) -> None:
        """Raise `InvalidInput` if `found` exceeds the limit `max_<what>`, as in
        `check("rows", 500)`.
        """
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


def option_needed(
    detail: str,
    option: str,
    choices: Iterable[str],
    *,
    row: int | None = None,
    column: str | None = None,
) -> InvalidInput:
    """Build the error for an ambiguous file. It tells the client to upload the file again with the
    query parameter `option` set to one of `choices`.
    """
    fault = Fault(detail, row=row, column=column, option=option, choices=tuple(map(str, choices)))
    return InvalidInput(detail, faults=[fault])
