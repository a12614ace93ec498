"""The raw cells of a file as a rectangle of text, before the header is identified."""

from dataclasses import dataclass, field, replace
from string import ascii_letters, digits
from typing import Literal, Self

import polars as pl

from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning

FileFormat = Literal["csv", "xlsx", "xls", "xlsb", "ods", "xml", "html", "parquet", "json"]

_FULL_WIDTH = {chr(ord(plain) + 0xFEE0): plain for plain in ascii_letters + digits + ".%+-"}
_LOOKALIKES = {"\u00a0": " "} | dict.fromkeys("\u200b\u200e\u200f\ufeff", "") | _FULL_WIDTH
_SPELT_ODDLY = rf"[\p{{Mark}}\u1100-\u11ff{''.join(_LOOKALIKES)}]"  # the range is Hangul's parts


@dataclass(frozen=True)
class Source:
    """Where a grid came from: the file's format, and its encoding, separator or sheet."""

    format: FileFormat
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    """The names of the workbook's sheets that may hold data, most likely first."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectangle of text cells with their row numbers in the file, and the warnings from reading
    it.
    """

    cells: pl.DataFrame
    """The text of each cell without surrounding whitespace; null for an empty cell."""
    rows: pl.Series
    """Each row's number in the file, from 1."""
    source: Source
    stored: dict[str, pl.Series] = field(default_factory=dict)
    """For each column, the values of the cells that a workbook or Parquet file stores as numbers,
    which need no parsing; null for its other cells.
    """
    widths: pl.Series | None = None
    """The number of fields in each line of a text file."""
    warnings: list[ResultWarning] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, mask: pl.Series) -> Self:
        """Return a copy with only the rows where `mask` is true. It shares this grid's list of
        warnings.
        """
        mask = mask.fill_null(False)
        if mask.all():
            return self
        return replace(
            self,
            cells=self.cells.filter(mask),
            rows=self.rows.filter(mask),
            stored={name: numbers.filter(mask) for name, numbers in self.stored.items()},
            widths=None if self.widths is None else self.widths.filter(mask),
        )

    def without_empty_rows(self) -> Self:
        return self.keep(self.filled() > 0)

    def filled(self) -> pl.Series:
        """The number of non-empty cells in each row."""
        return self.cells.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()

    def texts(self, index: int) -> list[str]:
        """The non-empty cells of the row at `index`, from left to right."""
        return [cell for cell in self.cells.row(index) if cell is not None]

    def warn(self, code: WarningCode, detail: str, severity: Severity | None = None) -> None:
        """Add a warning, with the usual severity of its code unless another is given."""
        warning = ResultWarning(code, detail, severity or code.usual_severity)
        if warning not in self.warnings:
            self.warnings.append(warning)

    def has_warning(self, code: WarningCode) -> bool:
        return any(warning.code == code for warning in self.warnings)


def trimmed(cells: pl.DataFrame) -> pl.DataFrame:
    """Strip whitespace from every cell, normalise its Unicode, and turn empty strings into null."""
    return pl.DataFrame([_trimmed(column) for column in cells.iter_columns()])


def _trimmed(column: pl.Series) -> pl.Series:
    text = column
    is_ascii = text.str.len_bytes().equals(text.str.len_chars())
    if not is_ascii and text.str.contains(_SPELT_ODDLY).any():
        # One spelling for text that looks the same: accents composed, spaces and widths plain.
        text = text.str.replace_many(_LOOKALIKES).str.normalize("NFC")
    stripped = text.str.strip_chars()
    if not stripped.str.len_bytes().equals(text.str.len_bytes()):  # or else let the copy go
        text = stripped
    return blanked(text, text == "")


def blanked(cells: pl.Series, mask: pl.Series) -> pl.Series:
    """Return `cells` with null wherever `mask` is true."""
    return cells.set(mask.fill_null(False), None) if mask.any() else cells


def row_list(rows: pl.Series, limit: int = 8) -> str:
    """Row numbers for a message: `row 4`, or `rows 4, 9 and 120 more`."""
    shown = ", ".join(str(row) for row in rows.head(limit))
    more = f" and {len(rows) - limit:,} more" if len(rows) > limit else ""
    return f"row{'s' if len(rows) > 1 else ''} {shown}{more}"
