"""A file's cells as they lie, before anything is known of headers or meaning."""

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
    """How the bytes were taken apart."""

    format: FileFormat
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    """All of a workbook's sheets that may hold data, the likeliest first."""


@dataclass(frozen=True, eq=False)
class Grid:
    cells: pl.DataFrame
    """Trimmed text, null where empty."""
    rows: pl.Series
    """Each row's number in the file, from 1."""
    source: Source
    stored: dict[str, pl.Series] = field(default_factory=dict)
    """By column, the cells that the format holds as numbers and that need no parsing."""
    widths: pl.Series | None = None
    """The number of fields in each line of a text file."""
    warnings: list[ResultWarning] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, mask: pl.Series) -> Self:
        """The rows where the mask is true. The list of notices stays shared."""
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
        """How many cells of each row hold something."""
        return self.cells.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()

    def texts(self, index: int) -> list[str]:
        """What one row holds, without its empty cells."""
        return [cell for cell in self.cells.row(index) if cell is not None]

    def note(self, code: WarningCode, detail: str, severity: Severity | None = None) -> None:
        """Add a warning, with the usual severity of its code unless another is given."""
        warning = ResultWarning(code, detail, severity or code.usual_severity)
        if warning not in self.warnings:
            self.warnings.append(warning)

    def has_noted(self, code: WarningCode) -> bool:
        return any(warning.code == code for warning in self.warnings)


def trimmed(cells: pl.DataFrame) -> pl.DataFrame:
    """Strip blanks, with null for what is then empty."""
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
    """Null where the mask is true."""
    return cells.set(mask.fill_null(False), None) if mask.any() else cells


def row_list(rows: pl.Series, most: int = 8) -> str:
    """Row numbers for a message: `row 4`, or `rows 4, 9 and 120 more`."""
    shown = ", ".join(str(row) for row in rows.head(most))
    more = f" and {len(rows) - most:,} more" if len(rows) > most else ""
    return f"row{'s' if len(rows) > 1 else ''} {shown}{more}"
