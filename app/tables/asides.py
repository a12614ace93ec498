"""Rows among the data that are not data: repeated headers, totals and footnotes.

Dropping a position is as bad as counting a total, and Total is also a company. So a label alone
seldom decides, and every row that is dropped is reported.
"""

import re
from functools import cached_property
from itertools import compress

import numpy as np
import polars as pl

from app.problems import listing
from app.tables.grid import row_list
from app.tables.layout import is_figure
from app.tables.numbers import readings
from app.tables.table import Table

_TOTAL = r"totals?|totale|totaal|totaux|sum|summe|suma|somme|gesamt|insgesamt|合計|合计|итого"
_AVERAGE = r"(weighted )?(average|avg\.?|mean)|median|count|all"
_SURE_TOTAL = r"(grand|sub|sous)[- ]?totals?|(gesamt|zwischen)summe|gesamtergebnis|total général"
TOTAL_LABEL = (
    rf"(?i)^({_TOTAL}|{_AVERAGE}|{_SURE_TOTAL}|ergebnis)(\W|$)|\W({_TOTAL}|{_SURE_TOTAL})\W?$"
)
_OF_WHAT = r"portfolio|book|exposures?|loans|positions|amount|\(.*\)"
_BARE_LABEL = re.compile(rf"(?i)(portfolio )?(({_TOTAL}|{_AVERAGE})\W*(({_OF_WHAT})\W*)?){{1,2}}")
_SURE_LABEL = re.compile(rf"(?i)\b({_SURE_TOTAL})\b")
_NOTE = re.compile(
    r"(?i)[*†‡#©¹²³]|//|[-=_]{3}|[(\[]\w[)\]] |\d\) |\(?\d+ (rows?|records?)\b|page \d"
    r"|(sources?|notes?|quelle|disclaimer|footnotes?|legend)( ?\d)?(:|$)"
    r"|(end of|generated|exported|printed|created|prepared|copyright|confidential|as [oa][ft])\b"
)
_MOST_FOOTNOTES = 100
_MOST_LABELS = 20_000
_ROUNDING = 1e-3


def without_asides(table: Table) -> Table:
    for code, what, find in (
        ("repeated_headers", "repeats of the header", _repeated_headers),
        ("footnotes_dropped", "notes", _notes),
        ("totals_dropped", "totals", _totals),
    ):
        if len(table) and (indices := find(table)):
            texts = listing((" ".join(table.texts(index)) for index in indices[:3]), 3)
            rows = row_list(table.rows.gather(indices))
            table.note(code, f"Left out as {what}: {rows} ({texts}).")
            table = table.keep(pl.repeat(True, len(table), eager=True).scatter(indices, False))
    return table


def _repeated_headers(table: Table) -> list[int]:
    named = [header for header in table.headers if header not in table.unnamed]
    if len(named) < 2:
        return []
    same = pl.all_horizontal(pl.col(header) == header for header in named)
    return table.cells.select(same).to_series().arg_true().to_list()


def _notes(table: Table) -> list[int]:
    """Comment lines and rules anywhere, and the block of prose that closes the table."""
    filled = table.filled()
    usual = filled.median()
    assert isinstance(usual, float)
    first_cells = table.cells[:, 0]
    comments = first_cells.str.contains("^(#|//)") & (filled == 1) & (usual > 1)
    rules = first_cells.str.contains("^([-=_]{3,}|```)$")
    notes = set((comments | rules).arg_true())

    closing: list[int] = []
    for index in range(len(table) - 1, max(len(table) - _MOST_FOOTNOTES, 0), -1):
        texts = table.texts(index)
        is_short = len(texts) < usual or (len(texts) == 1 and table.cells.width > 1)
        is_note = _reads_as_note(texts, is_short)
        if not is_note and not (is_short and len(texts) == 1):
            break
        # A lone word may be a position cut short, unless a note or a gap comes before it.
        closing.append(index)
        is_set_off = table.rows[index] > table.rows[index - 1] + 1
        if is_note or (is_set_off and not is_figure(texts[0])):
            notes.update(closing)
    return sorted(notes)


def _reads_as_note(texts: list[str], is_short: bool) -> bool:
    """Separators within a note cut it into several cells, of which some may be figures."""
    first, is_marked = texts[0], bool(_NOTE.match(texts[0]))
    if any(map(is_figure, texts[1:])):
        return is_marked and first[0].isalpha() and (is_short or ":" in first)
    is_prose = len(first.split()) > 3 and all(" " in text for text in texts)
    return is_marked or (is_short and (is_prose or bool(re.search(":( |$)", first))))


def _totals(table: Table) -> list[int]:
    labelled = table.cells.select(pl.any_horizontal(pl.all().str.contains(TOTAL_LABEL))).to_series()
    candidates = labelled.arg_true().to_list()
    if len(candidates) > _MOST_LABELS or len(candidates) == len(table):
        candidates = []
    judge = _TotalsJudge(table, candidates)
    totals = [index for index in candidates if judge.is_total(index)]
    last = len(table) - 1
    if last not in candidates and judge.is_unlabelled_total(last):
        totals.append(last)
    if judge.kept_in_doubt:
        rows = row_list(table.rows.gather(judge.kept_in_doubt))
        detail = f"Read as data although labelled and sized like totals: {rows}. Delete any total."
        table.note("totals_kept", detail)
    return totals


class _TotalsJudge:
    """Weighs a row's label, the cells it leaves empty, and whether it adds up the rows above."""

    def __init__(self, table: Table, candidates: list[int]) -> None:
        self.table = table
        self.kept_in_doubt: list[int] = []
        self.is_data = np.ones(len(table), bool)
        self.is_data[candidates] = False
        self.previous = dict(zip(candidates[1:], candidates, strict=False))
        data = table.cells.filter(self.is_data).head(-1 if self.is_data[-1] else len(table))
        self.usually_filled = [cells.count() >= 0.9 * max(len(data), 1) for cells in data]

    def is_total(self, index: int) -> bool:
        words = [cell for cell in self.table.texts(index) if not _is_number(cell)]
        label = next((cell for cell in words if re.search(TOTAL_LABEL, cell)), "")
        is_bare, is_alone = bool(_BARE_LABEL.fullmatch(label[:80])), len(words) == 1
        gaps = self._gaps(index)
        is_last = index == len(self.table) - 1
        if _SURE_LABEL.search(label) or (is_alone and is_bare and (gaps or is_last)):
            return True
        # A position may lack a number, but it seldom lacks its id, name or rating.
        lacks_text = any(place == 0 or not self._is_numeric[place] for place in gaps)
        if lacks_text or is_alone or (is_bare and is_last):
            return self._adds_up(index, least_rows=1 if lacks_text else 2)
        if is_bare and self._adds_up(index, least_rows=2):
            self.kept_in_doubt.append(index)
        return False

    def is_unlabelled_total(self, index: int) -> bool:
        only_numbers = all(map(_is_number, self.table.texts(index)))
        starts_empty = self.table.cells[index, 0] is None
        return only_numbers and starts_empty and bool(self._gaps(index)) and self._adds_up(index, 2)

    def _gaps(self, index: int) -> list[int]:
        """The columns that data rows fill and this row does not."""
        cells = enumerate(self.table.cells.row(index))
        return [place for place, cell in cells if cell is None and self.usually_filled[place]]

    @cached_property
    def _is_numeric(self) -> list[bool]:
        return [any(map(_is_number, cells.drop_nulls().tail(20))) for cells in self.table.cells]

    def _adds_up(self, index: int, least_rows: int) -> bool:
        """Whether a cell is the sum of its column, from the top or from the last such row."""
        starts = {0, self.previous.get(index, -1) + 1}
        return any(
            values[index] != 0
            and abs(sums[index] - sums[start] - values[index]) <= _ROUNDING * abs(values[index])
            for start in starts
            if index - start >= least_rows
            for values, sums in self._running_sums
        )

    @cached_property
    def _running_sums(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each column's values under each decimal mark, with the sums of the data before them."""
        found = []
        for cells in compress(self.table.cells, self._is_numeric):
            for reading in readings(cells).values():
                values = np.nan_to_num(reading.to_numpy()).clip(-1e100, 1e100)
                found.append((values, np.append(0, np.cumsum(values * self.is_data))))
        return found


def _is_number(cell: str) -> bool:
    return bool(
        re.fullmatch(
            r"(?:[A-Z]{3} ?|\W*)\d[\d.,'’\s]*(?:[eE][-+]?\d+)?(?: ?[A-Z]{3}|\W*)", cell[:60]
        )
    )
