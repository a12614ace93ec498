"""A file's data rows under their headers, and the way to complain about one of them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import polars as pl
from pydantic import BaseModel

from app.core.problems import Checks, Fault, InvalidInput, listing
from app.tables.grid import Grid, row_list
from app.tables.headers import words
from app.tables.options import ReadOptions

MAX_FAULTS = 20
MAX_TEXTS = 60


class TableSummary(BaseModel):
    """How a file was read."""

    format: str
    encoding: str | None
    separator: str | None
    sheet: str | None
    header_row: int | None
    rows: int
    headers: list[str]
    columns: dict[str, str]
    """The header read for each field; the parts of a composite key are joined by ` + `."""
    other_columns: list[str]


@dataclass(frozen=True)
class PrintedTotal:
    """A row that was left out as a total."""

    row: int
    label: str | None
    cells: Mapping[str, str | None]
    adds_up: range | None
    """The file's rows whose sum it is, or None if it is the sum of no run of rows."""


@dataclass(frozen=True, eq=False)
class Table(Grid):
    """A grid of data rows alone, whose columns bear unique headers."""

    options: ReadOptions = field(default_factory=ReadOptions)
    header_row: int | None = None
    unnamed: frozenset[str] = frozenset()
    """The columns without a header, which are called `column 1` and so on by their place."""
    after_gaps: frozenset[str] = frozenset()
    """The columns that have an empty column to their left."""
    titles: tuple[str, ...] = ()
    """The lines above the header."""
    totals: tuple[PrintedTotal, ...] = ()
    filtered: "Table | None" = None
    """The rows that `where` and `where_not` left out."""
    checks: Checks = field(default_factory=Checks)
    """Questions that wait to be asked together with whatever else is wrong."""

    @property
    def headers(self) -> list[str]:
        return self.cells.columns

    @property
    def has_header(self) -> bool:
        return len(self.unnamed) < len(self.headers)

    def find_header(self, wanted: str) -> str | None:
        """The header that the user means, who may not match its case and punctuation."""
        if wanted in self.headers:
            return wanted
        for spell in (str.casefold, words):
            alike = [header for header in self.headers if spell(header) == spell(wanted)]
            if len(alike) == 1:
                return alike[0]
        return None

    def quoted(self, indices: Sequence[int]) -> str:
        """Some rows for a message: their numbers, and what the first few say."""
        texts = listing((" ".join(self.texts(index)) for index in indices[:3]), 3)
        return f"{row_list(self.rows.gather(list(indices)))} ({texts})"

    def fault(self, index: int, header: str | None, detail: str) -> Fault:
        return Fault(detail, row=self.rows[int(index)], column=header)

    def refuse(
        self,
        mask: pl.Series,
        header: str,
        complaint: str,
        option: str | None = None,
        choices: Sequence[str] = (),
    ) -> None:
        """Raise for the cells of a column where the mask is true, if any.

        The complaint follows the cell's text, as in "is not a number". An option that mends all of
        them is offered with the first.
        """
        wrong = mask.fill_null(False).arg_true()
        if wrong.is_empty():
            return
        faults = []
        # Beyond the first few, each further text is named once, so that one trip can mend them all.
        is_new = self.cells[header].gather(wrong).is_first_distinct()
        for index in wrong.filter(is_new.scatter(range(len(wrong[:MAX_FAULTS])), True))[:MAX_TEXTS]:
            cell = self.cells[header][index]
            subject = "An empty cell" if cell is None else repr(cell[:60])
            faults.append(self.fault(index, header, f"{subject} {complaint.rstrip('.')}."))
        more = f" The same goes for {len(wrong) - 1:,} more." if len(wrong) > 1 else ""
        detail = f"Row {faults[0].row}, column {header!r}: {faults[0].detail}{more}"
        if option:
            faults[0] = replace(faults[0], option=option, choices=tuple(choices))
        raise InvalidInput(detail, faults=faults)

    @contextmanager
    def offering_to_leave_out(self) -> Iterator[None]:
        """Pass the input errors raised inside through `with_rows_to_leave_out`."""
        try:
            yield
        except InvalidInput as error:
            raise self.with_rows_to_leave_out(error) from None

    def with_rows_to_leave_out(self, error: InvalidInput) -> InvalidInput:
        """The error, with `where_not` for its faulty cells if it has no other way on."""
        if self.source.format == "json" or any(fault.option for fault in error.faults):
            return error
        faults = [self._with_where_not(fault) for fault in error.faults]
        conditions = {choice for fault in faults for choice in fault.choices or ()}
        if not faults[0].choices or self._all_meet(conditions, faults[0].column or ""):
            return error
        advice = f"To leave such rows out, pass `where_not={faults[0].choices[0]}`."
        return InvalidInput(f"{error.detail} {advice}", faults=faults)

    def _all_meet(self, conditions: set[str], header: str) -> bool:
        return (f"{header}:" + self.cells[header].fill_null("")).is_in(list(conditions)).all()

    def _with_where_not(self, fault: Fault) -> Fault:
        index = None if fault.row is None else self.rows.index_of(fault.row)
        if index is None or fault.column not in self.headers:
            return fault
        choice = f"{fault.column}:{self.cells[fault.column][index] or ''}"
        return replace(fault, option="where_not", choices=(choice,))

    def other_columns(self, matched: Mapping[str, Sequence[str]]) -> list[str]:
        """The headers that no field has taken."""
        used = {header for headers in matched.values() for header in headers}
        return [header for header in self.headers if header not in used]

    def unread_columns(self, matched: Mapping[str, Sequence[str]]) -> list[str]:
        """Those of the other columns that hold something."""
        return [header for header in self.other_columns(matched) if self.cells[header].count()]

    def summary(self, matched: Mapping[str, Sequence[str]]) -> TableSummary:
        return TableSummary(
            format=self.source.format,
            encoding=self.source.encoding,
            separator=self.source.separator,
            sheet=self.source.sheet,
            header_row=self.header_row,
            rows=len(self),
            headers=self.headers,
            columns={name: " + ".join(headers) for name, headers in matched.items()},
            other_columns=self.other_columns(matched),
        )
