"""A worksheet in a form common to all workbook formats, and its conversion to a grid of text."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta

import polars as pl

from app.core.choices import Choice
from app.core.warning_codes import WarningCode
from app.tables.dates import EXCEL_DAY_ZERO
from app.tables.grid import Grid, Source, trimmed
from app.tables.layout import is_figure
from app.tables.options import Limits

BUILT_IN_PERCENT = (9, 10)
"""The ids of Excel's built-in number formats `0%` and `0.00%`."""
ERRORS = {
    0: "#NULL!",
    7: "#DIV/0!",
    15: "#VALUE!",
    23: "#REF!",
    29: "#NAME?",
    36: "#NUM!",
    42: "#N/A",
}
"""The text of each Excel error value, by its code in the .xls and .xlsb formats."""
MARKUP = {
    "row": pl.Int64,
    "column": pl.Int64,
    "value": pl.String,
    "is_error": pl.Boolean,
    "is_percent": pl.Boolean,
}
_BYTES_PER_CELL = 200
_LAST_DAY = 2_958_466
"""The Excel serial date of the day after 31 December 9999."""


class CellStyle(Choice):
    """How a spreadsheet displays a cell, where that changes what its value means."""

    PERCENT = "percent"
    DATE = "date"
    ERROR = "error"


@dataclass(frozen=True)
class Markup:
    """What a worksheet records beyond its text: exact numbers, error cells, percent formats, merged
    cells and hidden rows.
    """

    cells: pl.DataFrame
    """One row for each non-empty cell, with the schema `MARKUP`. `row` and `column` count from 0,
    and `value` is null unless the cell holds a number or an error.
    """
    merged: list[tuple[int, int, int]]
    """The column, first row and last row of each vertically merged range of cells."""
    has_hidden_rows: bool

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells.select(pl.col("row", "column").max().fill_null(-1) + 1).row(0)


@dataclass(frozen=True)
class Sheet:
    """One worksheet. Its text is loaded on demand, so that its size can be checked first."""

    markup: Markup
    texts: Callable[[], Mapping[int, pl.Series]]
    """Loads the text of each column, by column index. It allocates memory for empty cells too, so
    check the sheet's size first.
    """
    is_hidden: Callable[[], bool]

    def grid(self, source: Source) -> Grid | None:
        """Convert the sheet to a grid of text without its empty rows. Returns None for an empty
        sheet.
        """
        valued = self.markup.cells.drop_nulls("value").partition_by("column", as_dict=True)
        columns, stored = [], {}
        for place, text in self.texts().items():
            text = text.cast(pl.String).alias(str(place))
            if (place,) in valued:
                text, numbers = _with_exact_values(text, valued[place,])
                if numbers.count():
                    stored[text.name] = numbers
            merged = [(top, end) for column, top, end in self.markup.merged if column == place]
            columns.append(_filled_down(text, merged))
        if not columns:
            return None
        cells = trimmed(pl.DataFrame(columns))
        grid = Grid(cells, pl.int_range(1, cells.height + 1, eager=True), source, stored)
        if self.markup.has_hidden_rows:
            grid.warn(
                WarningCode.HIDDEN_ROWS, "The sheet hides or filters some rows. They were read too."
            )
        return grid.without_empty_rows() or None


Sheets = Mapping[str, Callable[[], Sheet]]
"""A workbook's sheets: for each sheet's name, a function that loads it."""


@dataclass
class SheetBuilder:
    """Builds a `Sheet` cell by cell, for the file formats that are parsed sequentially."""

    limits: Limits
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    has_hidden_rows: bool = False
    is_hidden: bool = False
    starts_in_1904: bool = False
    """Whether serial dates count from 1904, as in old Mac workbooks, and not from 1900."""
    earlier: int = 0
    """The number of cells in the workbook's earlier sheets, which count towards the size limit."""
    _cells: list[tuple[int, int, str | None, bool, bool, str]] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.earlier + len(self._cells)

    def add(self, row: int, column: int, cell: str | float, style: CellStyle | None = None) -> None:
        """Add a cell at zero-based `row` and `column`. A number with the date style is an Excel
        serial date, and is stored as ISO text.
        """
        if style == CellStyle.DATE and not isinstance(cell, str) and 1 <= cell < _LAST_DAY:
            days = min(cell + 1462 * self.starts_in_1904, _LAST_DAY - 1)
            day = datetime.combine(EXCEL_DAY_ZERO, time()) + timedelta(seconds=round(86_400 * days))
            cell = day.isoformat(" ").removesuffix(" 00:00:00")
        text = cell if isinstance(cell, str) else repr(cell)
        value = text if style == CellStyle.ERROR or not isinstance(cell, str) else None
        self._cells.append(
            (row, column, value, style == CellStyle.ERROR, style == CellStyle.PERCENT, text)
        )

    def expect(self, rows: range, columns: range) -> None:
        """Check the size limits before a block of repeated cells is added. Raises `InvalidInput` if
        the block would exceed them.
        """
        if (size := (rows.stop - rows.start) * (columns.stop - columns.start)) > 1:
            self.limits.check_shape(rows.stop, columns.stop)
            self.limits.check("unpacked_bytes", _BYTES_PER_CELL * (self.size + size))

    def sheet(self) -> Sheet:
        cells = pl.DataFrame(self._cells, MARKUP | {"text": pl.String}, orient="row")
        markup = Markup(cells.drop("text"), self.merged, self.has_hidden_rows)

        def texts() -> dict[int, pl.Series]:
            height, width = markup.shape
            parts = cells.unique(["row", "column"]).partition_by("column", as_dict=True)
            columns = {}
            for place in range(min((key for (key,) in parts), default=0), width):
                columns[place] = pl.repeat(None, height, dtype=pl.String, eager=True)
                if (part := parts.get((place,))) is not None:
                    columns[place] = columns[place].scatter(part["row"], part["text"])
            return columns

        return Sheet(markup, texts, lambda: self.is_hidden)


def shows_percent(number_format: str) -> bool:
    """Whether an Excel number format displays the value as a percentage (times 100). A quoted or
    escaped percent sign is only text.
    """
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _with_exact_values(text: pl.Series, cells: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Merge a column's exact numbers, percent formats and errors (`cells`, as in `Markup`) into its
    text. Returns the text, such as `45%` for 0.45, and the numbers as displayed (45).
    """
    cells = cells.filter(pl.col("row") < len(text))
    shown = text.gather(cells["row"])
    is_date = shown.cast(pl.Float64, strict=False).is_null()
    value = pl.col("value").cast(pl.Float64, strict=False)
    number = pl.when(~is_date).then(
        pl.when("is_percent").then((100 * value).round_sig_figs(15)).otherwise(value)
    )
    digits = number.cast(pl.String).str.strip_suffix(".0")
    cells = cells.with_columns(
        number=number,
        text=pl.when("is_error")
        .then("value")
        .when(is_date)
        .then(shown.str.strip_suffix(" 00:00:00"))
        .when("is_percent")
        .then(digits + "%")
        .otherwise(digits),
    )
    numbers = pl.repeat(None, len(text), dtype=pl.Float64, eager=True)
    return text.scatter(cells["row"], cells["text"]), numbers.scatter(cells["row"], cells["number"])


def _filled_down(text: pl.Series, merged: list[tuple[int, int]]) -> pl.Series:
    """Copy the text of each vertically merged cell into all its rows. Numbers are not copied, since
    an amount would then count several times.
    """
    if not merged:
        return text
    cells = text.to_list()
    for first, last in merged:
        if first < len(cells) and cells[first] and not is_figure(cells[first]):
            for row in range(first, min(last + 1, len(cells))):
                cells[row] = cells[first]
    return pl.Series(text.name, cells, pl.String)
