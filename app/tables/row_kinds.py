"""Features of each row that tell positions from totals and headings: its empty cells, its amounts,
and any label such as `Total`.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import starmap

import numpy as np
import polars as pl

from app.core.number_text import NIL
from app.risk.numerics.arrays import Flags, Ints
from app.risk.ratings.local_scales import is_any_rating
from app.tables.fields import Field, FieldRole, possible_columns
from app.tables.layout import is_figure
from app.tables.numbers import readings
from app.tables.sums import Amounts
from app.tables.table import Table

_TOTAL = r"totals?|totale|totaal|totaux|sum|summe|suma|somme|gesamt|insgesamt|合計|合计|итого"
_AVERAGE = r"(weighted )?(average|avg\.?|mean)|median|count|all"
_SURE_TOTAL = r"(grand|sub|sous)[- ]*totals?|(gesamt|zwischen)summe|gesamtergebnis|total général"
_NET_ASSETS = "net assets|fondsvermögen"
TOTAL_LABEL = (
    rf"(?i)^({_TOTAL}|{_AVERAGE}|{_SURE_TOTAL}|{_NET_ASSETS}|ergebnis)(\W|$)"
    rf"|\W({_TOTAL}|{_SURE_TOTAL})\W?$"
)
"""Matches text that starts with a word for a total, an average, a count or net assets, or that ends
with a word for a total: `Total bonds`, `Average PD`, `BBB Total`.
"""
_OF_WHAT = (
    r"portfolio|book|fund|exposures?|ead|loans|positions|holdings|investments|amount|balance"
    rf"|outstanding|(market )?value|assets|{_NET_ASSETS}|\(.*\)"
)
BARE_LABEL = re.compile(
    r"(?i)(portfolio |fund )?"
    rf"(({_TOTAL}|{_AVERAGE}|{_NET_ASSETS})\W*(({_OF_WHAT})\W*){{0,2}}){{1,2}}"
)
"""With `fullmatch`, accepts a label that can only name a total or an average, such as `Total
exposure`, and rejects a name such as `Total Energies`.
"""
SURE_LABEL = re.compile(rf"(?i)\b({_SURE_TOTAL})\b")
"""Matches words such as `Subtotal` and `Grand total`, which never name a position."""
SUM_LABEL = re.compile(rf"(?i)\b({_TOTAL}|{_SURE_TOTAL}|{_NET_ASSETS})\b")
"""Matches words that name a sum, such as `Total`, but not those for an average or a count."""
FINAL_LABEL = rf"(?i)^(grand[- ]*total|gesamtergebnis|total général|(total )?({_NET_ASSETS}))"
"""Matches the label of a final total, such as `Grand total` or `Net assets`, after which no
position is expected.
"""
_NUMBER = re.compile(
    rf"(?:[A-Z]{{3}} ?|\W*)\d[\d.,'’\s]*(?:[eE][-+]?\d+)?(?: ?[A-Z]{{3}}|\W*)|{NIL}"
)
_MAX_AMOUNT_COLUMNS = 12
_MAX_SHARED_LABELS = 20_000


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell[:60]))


class RowKinds:
    """Per-row features of a table, used to tell positions from totals and headings.

    Each feature is computed on first use, as most files need few of them.
    """

    def __init__(self, table: Table, fields: Sequence[Field]) -> None:
        self.table, self.fields = table, fields
        self.is_portfolio = any(field.role == FieldRole.AMOUNT for field in fields)
        """Whether the table is a portfolio: a list of positions with amounts that it may total."""

    def of_rest(self, table: Table) -> "RowKinds":
        """The features for `table`, which is this table with some rows removed. Total labels that
        were already found are reused.
        """
        rest = RowKinds(table, self.fields)
        if "labels" in vars(self):
            rest.labels = self.labels.gather(np.searchsorted(self.table.rows, table.rows))
        return rest

    def _columns(self, role: FieldRole) -> list[str]:
        fields = [field for field in self.fields if field.role == role]
        return [header for field in fields for header in possible_columns(self.table, field)]

    def _flags(self, condition: pl.Expr) -> Flags:
        return self.table.cells.select(condition.fill_null(False)).to_series().to_numpy()

    @cached_property
    def numeric(self) -> list[str]:
        """The headers of the numeric columns. A column is numeric if numbers make up at least half
        of its first 20 non-empty cells, or of its last 20.
        """
        samples = (cells.drop_nulls() for cells in self.table.cells)
        return [
            cells.name
            for cells in samples
            if any(2 * sum(map(is_number, part)) >= len(part) > 0 for part in _ends(cells))
        ]

    @cached_property
    def amount_headers(self) -> list[str]:
        """The headers of up to 12 columns that may hold the exposure. If no header names an amount,
        they are the rightmost numeric columns other than ids, obligors, ratings and PDs.
        """
        others = [header for header in self.numeric if header not in self.key_headers]
        return (self._columns(FieldRole.AMOUNT) or others)[-_MAX_AMOUNT_COLUMNS:]

    @cached_property
    def key_headers(self) -> list[str]:
        """The headers of the columns that may hold a position's id, obligor, rating or PD."""
        return [
            header
            for role in (FieldRole.ID, FieldRole.NAME, FieldRole.QUALITY)
            for header in self._columns(role)
        ]

    @cached_property
    def amounts(self) -> list[Amounts]:
        """The parsed values of each column that may hold the exposure. A column whose decimal mark
        is ambiguous appears once for each mark.
        """
        found = []
        for header in self.amount_headers:
            cells = self.table.cells[header]
            samples = readings(cells.gather_every(len(cells) // 2000 + 1))
            point, comma = samples.values()
            best_count = max(point.count(), comma.count())
            marks = [mark for mark, numbers in samples.items() if numbers.count() == best_count]
            for numbers in readings(cells, marks[:1] if point.equals(comma) else marks).values():
                found.append(Amounts(np.nan_to_num(numbers.to_numpy()).clip(-1e100, 1e100)))
        return found

    @cached_property
    def lacks_amount(self) -> Flags:
        if not self.amount_headers:
            return np.zeros(len(self.table), bool)
        has_digit = pl.col(self.amount_headers).str.contains("[0-9]").fill_null(False)
        return self._flags(~pl.any_horizontal(has_digit))

    @cached_property
    def lacks_quality(self) -> Flags:
        """True for each row that has neither a rating nor a PD."""
        if not (headers := self._quality_headers):
            return np.ones(len(self.table), bool)
        return self._flags(pl.all_horizontal(pl.col(headers).is_null()))

    @cached_property
    def labels(self) -> pl.Series:
        """For each row, the text of a cell that names a total or an average, such as `Total bonds`;
        null if there is none.
        """
        cells = self.table.cells
        matches = cells.select(pl.all().str.contains(TOTAL_LABEL).fill_null(False))
        found = [pl.repeat(None, len(cells), dtype=pl.String, eager=True)]
        for mask in (mask for mask in matches if mask.any()):
            column = cells[mask.name]
            is_label = mask & ~column.is_in(self._ordinary(column, mask))
            found.append(column.set(~is_label.fill_null(False), None))
        return pl.select(pl.coalesce(found)).to_series()

    def _ordinary(self, column: pl.Series, mask: pl.Series) -> list[str]:
        """The values of a column that look like total labels (where `mask` is true) but are shared
        by many positions, such as `Total Return Fund` or the region `All`.
        """
        if not self.is_portfolio:
            return []
        is_rated = pl.Series(~self.lacks_quality) & (column.name not in self._quality_headers)
        shared = [
            *column.filter(mask & is_rated).value_counts(name="n").filter(pl.col("n") > 1)[:, 0],
            *column.filter(mask).value_counts(name="n").filter(pl.col("n") > len(mask) / 2)[:, 0],
        ]
        return [
            value
            for value in shared[:_MAX_SHARED_LABELS]
            if not SURE_LABEL.search(value)
            if not (SUM_LABEL.search(value) and BARE_LABEL.fullmatch(value[:80]))
        ]

    @cached_property
    def labelled(self) -> Flags:
        """True for each row that has a label such as `Total` or `Average`."""
        return self.labels.is_not_null().to_numpy()

    @cached_property
    def has_id(self) -> Flags:
        """True for each row that has an identifier, such as an ISIN or a loan number."""
        if not (headers := self._columns(FieldRole.ID)):
            return np.zeros(len(self.table), bool)
        return self._flags(pl.any_horizontal(pl.col(headers).str.contains(r"^\S*[0-9]\S*$")))

    @cached_property
    def usual_headers(self) -> list[str]:
        """The headers of the columns that positions usually fill: those with at least half as many
        non-empty cells as the fullest column, or a fifth as many for an id, obligor, rating or PD.
        """
        counts = (
            self.table.cells.filter(~(self.labelled & self.lacks_quality))
            .count()
            .row(0, named=True)
        )
        return [
            header
            for header, count in counts.items()
            if count >= max(counts.values()) * (0.2 if header in self.key_headers else 0.5) > 0
        ]

    @cached_property
    def gaps(self) -> Ints:
        """For each row, the number of empty cells in the columns that positions usually fill, not
        counting amount columns.
        """
        cells = self.table.cells
        headers = [name for name in self.usual_headers if cells[name].has_nulls()]
        if not (headers := [name for name in headers if name not in self.amount_headers]):
            return np.zeros(len(cells), np.int64)
        gaps = cells.select(pl.sum_horizontal(pl.col(headers).is_null())).to_series()
        return gaps.to_numpy().astype(np.int64)

    @cached_property
    def after_blank(self) -> Flags:
        """True for each row that follows a blank or dropped row in the file."""
        rows = self.table.rows.to_numpy()
        return np.diff(rows, prepend=rows[0]) > 1

    def words(self, index: int) -> list[str]:
        """The row's non-empty cells that are not numbers."""
        return [cell for cell in self.table.texts(index) if not is_number(cell)]

    def has_new_words(self, index: int) -> bool:
        """Whether the row has a non-numeric cell whose text occurs in no row above it."""
        above = self.table.cells.head(index)
        return any(not any((cells == word).any() for cells in above) for word in self.words(index))

    def label(self, index: int) -> str:
        return self.labels[index] or ""

    def is_named_apart(self, index: int) -> bool:
        """Whether the row has an id, or an obligor name other than a label such as `Total`."""
        names = (self.table.cells[header][index] for header in self._name_headers)
        return self.has_id[index] or any(name not in (None, self.label(index)) for name in names)

    @cached_property
    def _name_headers(self) -> list[str]:
        return self._columns(FieldRole.NAME)

    def is_rated(self, index: int) -> bool:
        """Whether the row has a rating or a PD. A total label in the rating column, such as
        `BBB Total`, does not count.
        """
        cells = (self.table.cells[header][index] for header in self._quality_headers)
        return any(cell not in (None, self.label(index)) for cell in cells)

    @cached_property
    def _quality_headers(self) -> list[str]:
        return self._columns(FieldRole.QUALITY)

    def positions_among(self, rows: range, known: range) -> list[int]:
        """The indices in `rows` that resemble the positions in the rows `known`: they have an
        amount, no more empty cells than usual, and text and ratings in the same columns.
        """
        has_amount = ~self.lacks_amount[known.start : known.stop]
        above = self.table.cells[known.start : known.stop].filter(has_amount)
        if not len(above):
            return []
        usual_gaps = np.median(self.gaps[known.start : known.stop][has_amount])
        worded = [
            cells.name
            for cells in above.head(50)
            if cells.count() and not any(map(is_figure, cells.drop_nulls()))
        ]
        grades = {name: set(above[name].unique()) for name in self._quality_headers}

        def fits(header: str, cell: str | None) -> bool:
            if cell is None or header not in worded:
                return True
            if header in grades:
                return cell in grades[header] or is_any_rating(cell)
            return not is_figure(cell)

        return [
            index
            for index in rows
            if not self.lacks_amount[index] and self.gaps[index] <= usual_gaps
            if all(starmap(fits, self.table.cells.row(index, named=True).items()))
        ]


def _ends(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    return cells.head(20), cells.tail(20)
