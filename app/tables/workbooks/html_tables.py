"""The tables of an HTML file, which many reporting systems export under the name .xls."""

from dataclasses import dataclass, field
from html.parser import HTMLParser

from app.core.problems import InvalidInput
from app.tables.options import Limits
from app.tables.workbooks.sheet import SheetBuilder, Sheets


def sheets(text: str, limits: Limits) -> Sheets:
    """Parse an HTML document's tables as sheets named `Table 1`, `Table 2` and so on."""
    parser = _Tables(limits)
    parser.feed(text)
    parser.close()
    if not parser.finished:
        raise InvalidInput("The file is HTML or XML without a whole table. Save it as xlsx or CSV.")
    return {f"Table {number}": one.sheet for number, one in enumerate(parser.finished, 1)}


@dataclass
class _OpenTable:
    builder: SheetBuilder
    row: int = -1
    column: int = 0
    """The index of the column in which the next cell starts."""
    covered: dict[int, int] = field(default_factory=dict)
    """For each column, the last row that is occupied by a cell with a `rowspan` from above."""
    cell: tuple[int, list[str]] | None = None
    """The column index and the text so far of the `<td>` or `<th>` being parsed."""

    def open_cell(self, rows: int, columns: int) -> None:
        self.row = max(self.row, 0)
        while self.covered.get(self.column, -1) >= self.row:
            self.column += 1
        self.builder.limits.check("columns", self.column + columns)
        if rows > 1:
            last = self.row + rows - 1
            self.builder.merged.append((self.column, self.row, last))
            self.covered |= dict.fromkeys(range(self.column, self.column + columns), last)
        self.cell, self.column = (self.column, []), self.column + columns

    def close_cell(self) -> None:
        if self.cell and (text := " ".join("".join(self.cell[1]).split())):
            self.builder.add(self.row, self.cell[0], text)
        self.cell = None


class _Tables(HTMLParser):
    def __init__(self, limits: Limits) -> None:
        super().__init__()
        self.limits = limits
        self.open: list[_OpenTable] = []
        self.finished: list[SheetBuilder] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.open.append(_OpenTable(SheetBuilder(self.limits)))
        elif tag in ("br", "sup"):  # a footnote's number must not join a figure's digits
            self.handle_data(" " if tag == "br" else " ^")
        elif self.open and tag in ("tr", "td", "th"):
            table = self.open[-1]
            table.close_cell()
            if tag == "tr":
                table.row, table.column = table.row + 1, 0
            else:
                spans = (dict(attrs).get(name) or "" for name in ("rowspan", "colspan"))
                table.open_cell(*(max(int(span), 1) if span.isdecimal() else 1 for span in spans))

    def handle_endtag(self, tag: str) -> None:
        if self.open and tag in ("td", "th", "table"):
            self.open[-1].close_cell()
            if tag == "table":
                self.finished.append(self.open.pop().builder)

    def handle_data(self, data: str) -> None:
        if self.open and self.open[-1].cell:
            self.open[-1].cell[1].append(data)
