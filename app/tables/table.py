"""`Table`, a file's data rows under their headers, with helpers that report errors by row and
column.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import polars as pl
from pydantic import BaseModel, ConfigDict

from app.core.problems import MAX_FAULTS, Checks, Fault, InvalidInput, listing
from app.tables.grid import Grid, row_list
from app.tables.headers import words
from app.tables.options import ReadOptions

MAX_TEXTS = 60
"""The maximum number of offending cells that one error lists, counting further distinct texts."""


class TableSummary(BaseModel):
    """How an uploaded file was read: its format, and which column was used for which field."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    format: str
    """The format of the upload, such as `csv`, `xlsx` or `json`."""
    encoding: str | None
    """The character encoding of a text file."""
    separator: str | None
    """The column separator of a text file."""
    sheet: str | None
    """The workbook sheet that was read."""
    header_row: int | None
    """The row number of the header in the file, from 1. Null if there is no header row."""
    rows: int
    """The number of data rows that were read."""
    headers: list[str]
    """All the column headers of the table."""
    columns: dict[str, str]
    """The header read for each field; the parts of a composite key are joined by ` + `."""
    other_columns: list[str]
    """The headers that matched no field."""


@dataclass(frozen=True)
class PrintedTotal:
    """A total or subtotal row that was removed from the data, kept for reconciliation."""

    row: int
    label: str | None
    cells: Mapping[str, str | None]
    adds_up: range | None
    """The file's row numbers that this total sums, or None if it matches no run of rows."""


@dataclass(frozen=True, eq=False)
class Table(Grid):
    """The data rows of an uploaded file as text, in columns with unique headers."""

    options: ReadOptions = field(default_factory=ReadOptions)
    header_row: int | None = None
    unnamed: frozenset[str] = frozenset()
    """The generated names, such as `column 3`, of the columns that have no header in the file."""
    after_gaps: frozenset[str] = frozenset()
    """The headers of the columns that have an empty column to their left in the file."""
    weights: frozenset[str] = frozenset()
    """The headers of a portfolio's columns that seem to hold factor loadings."""
    titles: tuple[str, ...] = ()
    """The text of the lines above the header, such as a report's title."""
    totals: tuple[PrintedTotal, ...] = ()
    filtered: "Table | None" = None
    """The rows that the `where` and `where_not` filters excluded, if any."""
    checks: Checks = field(default_factory=Checks)
    """Errors collected while reading, to be raised together so that one response lists them all."""

    @property
    def headers(self) -> list[str]:
        return self.cells.columns

    @property
    def has_header(self) -> bool:
        return len(self.unnamed) < len(self.headers)

    def find_header(self, wanted: str) -> str | None:
        """The table's header that matches `wanted`, exactly or else ignoring case and punctuation.
        None if there is no unique match.
        """
        if wanted in self.headers:
            return wanted
        for spell in (str.casefold, words):
            alike = [header for header in self.headers if spell(header) == spell(wanted)]
            if len(alike) == 1:
                return alike[0]
        return None

    def quoted(self, indices: Sequence[int]) -> str:
        """Describe rows for a message: their row numbers in the file, and the text of the first
        three.
        """
        texts = listing((" ".join(self.texts(index)) for index in indices[:3]), 3)
        return f"{row_list(self.rows.gather(list(indices)))} ({texts})"

    def fault(self, index: int, header: str | None, detail: str) -> Fault:
        """An error entry for the row at `index`, located by its row number in the file."""
        return Fault(detail, row=self.rows[int(index)], column=header)

    def refuse(
        self,
        mask: pl.Series,
        header: str,
        complaint: str,
        option: str | None = None,
        choices: Sequence[str] = (),
    ) -> None:
        """Raise `InvalidInput` for the cells of the column `header` where `mask` is true, if any.

        Each message is the cell's text followed by `complaint`, such as "is not a number". `option`
        and `choices` name an upload option that would fix the cells.
        """
        wrong = mask.fill_null(False).arg_true()
        if wrong.is_empty():
            return
        faults = []
        # After the first few cells, report each distinct text once, so that the user can fix them
        # all in one go.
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
        """A context that extends any `InvalidInput` raised inside it with a `where_not` filter that
        would exclude the offending rows.
        """
        try:
            yield
        except InvalidInput as error:
            raise self.with_rows_to_leave_out(error) from None

    def with_rows_to_leave_out(self, error: InvalidInput) -> InvalidInput:
        """Return `error` with a suggested `where_not` filter for each offending cell.

        It is unchanged if it already suggests an option, if the filters would exclude every row, or
        if the upload is JSON.
        """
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
        """The headers that are not assigned to any field in `matched`."""
        used = {header for headers in matched.values() for header in headers}
        return [header for header in self.headers if header not in used]

    def unread_columns(self, matched: Mapping[str, Sequence[str]]) -> list[str]:
        """The headers of the non-empty columns that are not assigned to any field in `matched`."""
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
