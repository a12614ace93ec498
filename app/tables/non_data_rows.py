"""Removes a table's rows that are not data: repeated headers, notes, totals and section headings.

Every row that is dropped is reported in a warning.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.core.number_text import NIL
from app.core.warning_codes import Severity, WarningCode
from app.risk.ratings.scale import is_rating
from app.tables.fields import Field
from app.tables.later_tables import below_the_total, under_other_headers, warn_of_later_table
from app.tables.layout import is_figure
from app.tables.options import RowAction, option_needed
from app.tables.row_kinds import SUM_LABEL, RowKinds
from app.tables.selection import selects_sections
from app.tables.stacked_tables import repeated_headers, with_stacked_tables
from app.tables.table import PrintedTotal, Table
from app.tables.totals import TotalRows, find_totals
from app.tables.vocabulary import FIRM

_NOTE = re.compile(
    r"(?i)[*†‡#©¹²³]|//|[-=_]{3}|[(\[]\w[)\]] |\d\) |\(?\d+ (rows?|records?)\b|page \d"
    r"|(sources?|notes?|quelle|disclaimer|footnotes?|legend)( ?\d)?(:|$)"
    r"|(end of|generated|exported|printed|created|prepared|copyright|confidential|as [oa][ft])\b"
)
_MAX_FOOTNOTES = 100
_PART = r"(?i)^\W*(of which|o/w|thereof|davon|di cui)\b"
_NUMBERING = re.compile(r"(?i)\(?([a-z]|[ivx]{1,4}|\d\d?)[.)]")
_MAX_HEADINGS = 20_000


def without_non_data_rows(table: Table, fields: Sequence[Field]) -> Table:
    """Return the table with only its data rows, and a warning for each kind of row dropped.

    For a portfolio, the dropped totals are kept in `Table.totals` for reconciliation.
    """
    kinds = RowKinds(table, fields)
    if len(table) and kinds.is_portfolio:
        own_headers = np.isin(np.arange(len(table)), repeated_headers(table))
        later = under_other_headers(kinds, own_headers)
        warn_of_later_table(kinds, later)
        table = with_stacked_tables(_without(table, later))
    for code, what, find in (
        (WarningCode.REPEATED_HEADERS, "repeats of the header", repeated_headers),
        (WarningCode.FOOTNOTES_DROPPED, "notes", _notes),
    ):
        if len(table) and (indices := find(table)):
            table.warn(code, f"Left out as {what}: {table.quoted(indices)}.")
            table = _without(table, indices)
    if (
        kinds.is_portfolio
        and table.options.subtotals != RowAction.KEEP
        and (parts := _parts(table))
    ):
        detail = f"Left out as parts of the rows above: {table.quoted(parts)}."
        table.warn(
            WarningCode.PARTS_DROPPED,
            f"{detail} If they are positions, upload with subtotals=keep.",
        )
        table = _without(table, parts)
    if not len(table) or not table.options.may_have_totals:
        return table
    return _without_totals(kinds.of_rest(table))


def _parts(table: Table) -> list[int]:
    """The indices of rows such as `of which: SME`, whose amount is included in a row above."""
    is_part = pl.nth(range(min(table.cells.width, 3))).str.contains(_PART).fill_null(False)
    rows = table.cells.select(pl.any_horizontal(is_part)).to_series().arg_true().to_list()
    return rows if rows and rows[0] else []


def _without(table: Table, indices: Collection[int]) -> Table:
    return table.keep(pl.repeat(True, len(table), eager=True).scatter(list(indices), False))


def _without_totals(kinds: RowKinds) -> Table:
    table, totals = kinds.table, find_totals(kinds)
    dropped = _totals_to_drop(kinds, totals)
    spans = {row: totals.spans[row] for row in dropped if row in totals.spans}
    later = below_the_total(kinds, totals, dropped) if kinds.is_portfolio else []
    dropped = sorted(set(dropped) - set(later))
    if dropped:
        is_confirmed = totals.confirmed and not any(map(kinds.is_rated, totals.likely))
        is_sure = is_confirmed or set(dropped) <= set(totals.sure) or table.options.subtotals
        advice = "" if is_sure else " If any is a position, upload with subtotals=keep."
        detail = f"Left out as totals: {table.quoted(dropped)}.{advice * kinds.is_portfolio}"
        table.warn(WarningCode.TOTALS_DROPPED, detail, Severity.LOW if is_sure else Severity.MEDIUM)
    if not kinds.is_portfolio:
        return _without(table, dropped)

    warn_of_later_table(kinds, later)
    headings = sorted(set(_headings(kinds)) - {*dropped, *later})
    printed = tuple(
        PrintedTotal(
            table.rows[row],
            kinds.label(row) or next(iter(kinds.words(row)), None),
            table.cells.row(row, named=True),
            range(table.rows[span[0]], table.rows[span[-1]] + 1) if span else None,
        )
        for row in dropped
        if (span := spans.get(row)) or SUM_LABEL.search(kinds.label(row))
    )
    table = replace(table, totals=printed)
    if selects_sections(table):
        headings += [row for row, span in spans.items() if span.start > row and kinds.words(row)]
        return _without(
            _with_bare_headings(kinds, table, headings), {*dropped, *later} - {*headings}
        )
    if headings:
        _warn_of_headings(table, headings)
    return _without(table, [*dropped, *later, *headings])


def _totals_to_drop(kinds: RowKinds, totals: TotalRows) -> list[int]:
    """The indices of the total rows to drop.

    The upload option `subtotals` decides the uncertain ones. Without it, an uncertain row of a
    portfolio that has no rating is recorded as an error, and any other is kept with a warning.
    """
    table, answer = kinds.table, kinds.table.options.subtotals
    if answer:
        return totals.sure + (totals.likely + totals.ambiguous) * (answer == RowAction.DROP)
    unrated = [row for row in totals.ambiguous if kinds.is_portfolio and not kinds.is_rated(row)]
    if unrated:
        detail = (
            f"Totals or positions? The amounts suggest totals in {table.quoted(unrated)}. Say "
            "which with subtotals=drop or subtotals=keep."
        )
        error = option_needed(detail, "subtotals", RowAction, row=table.rows[unrated[0]])
        table.checks.errors.append(error)
    if kept := [row for row in totals.ambiguous if row not in unrated]:
        advice = "upload with subtotals=drop" if kinds.is_portfolio else "use where_not="
        detail = f"Read as data, although sized like totals: {table.quoted(kept)}."
        table.warn(WarningCode.TOTALS_KEPT, f"{detail} To leave them out, {advice}.")
    return totals.sure + totals.likely + unrated


def _headings(kinds: RowKinds) -> list[int]:
    """The indices of section headings: rows with only a name, such as `Bonds`, `(a) Listed` or
    `Unlisted | Nil`. A lone id or rating may be an incomplete position, so it does not count.
    """
    table, found = kinds.table, []
    if table.cells.width < 2:
        return []
    is_bare = kinds.lacks_amount & (kinds.lacks_quality | (table.filled().to_numpy() == 1))
    for row in np.flatnonzero(is_bare)[:_MAX_HEADINGS].tolist():
        texts = table.texts(row)
        words = [text for text in texts if not re.fullmatch(NIL, text)]
        is_cut_short = row == len(table) - 1 and words == texts
        if len(words) == 2 and _NUMBERING.fullmatch(words[0]):
            words = words[1:]
        is_code = any(is_rating(text) or re.fullmatch(r"\S*\d\S*", text) for text in words)
        is_nil = words != texts and not kinds.has_id[row]
        if is_nil or (len(words) < 2 and not (is_code or is_cut_short)):
            found.append(row)
    return found


def _warn_of_headings(table: Table, headings: Sequence[int]) -> None:
    """Warn that headings were dropped. If most are company names, they may name the obligor of the
    rows below them, so the warning says how to read them that way.
    """
    detail = f"Left out as headings: {table.quoted(headings)}."
    firms = sum(bool(re.search(FIRM, table.texts(row)[-1])) for row in headings)
    if 2 * firms > len(headings):
        detail += " If they name the obligors below them, upload with column=obligor:section."
    is_plain = 2 * firms <= len(headings) and (table.totals or headings[0] == 0)
    table.warn(WarningCode.HEADINGS_DROPPED, detail, Severity.LOW if is_plain else Severity.MEDIUM)


def _with_bare_headings(kinds: RowKinds, table: Table, headings: Sequence[int]) -> Table:
    """Rewrite each heading row as a single cell of its words, the form in which `with_sections`
    recognises a heading.
    """
    names = [" ".join(kinds.words(row)) or None for row in headings]
    first, *others = (cells.clone().scatter(headings, None) for cells in table.cells)
    return replace(table, cells=pl.DataFrame([first.scatter(headings, names), *others]))


def _notes(table: Table) -> list[int]:
    """The indices of rows that are notes: `#` comments and `-----` lines anywhere, and the
    footnotes at the end of the table.
    """
    filled = table.filled()
    usual = filled.median()
    assert isinstance(usual, float)
    first_cells = table.cells[:, 0]
    comments = first_cells.str.contains("^(#|//)") & (filled == 1) & (usual > 1)
    rules = first_cells.str.contains("^([-=_]{3,}|```)$")
    notes = set((comments | rules).arg_true())

    closing: list[int] = []
    for index in range(len(table) - 1, max(len(table) - _MAX_FOOTNOTES, 0), -1):
        texts = table.texts(index)
        is_short = len(texts) < usual or (len(texts) == 1 and table.cells.width > 1)
        is_note = reads_as_note(texts, is_short)
        if not is_note and not (is_short and len(texts) == 1):
            break
        # A lone word may be a truncated position, unless a note or a blank row precedes it.
        closing.append(index)
        is_set_off = table.rows[index] > table.rows[index - 1] + 1
        if is_note or (is_set_off and not is_figure(texts[0])):
            notes.update(closing)
    return sorted(notes)


def reads_as_note(texts: list[str], is_short: bool) -> bool:
    """Whether a row's non-empty cells look like a footnote, such as `Source: ECB`.

    `is_short` says that the row has fewer cells than usual. Commas in a note may have split it into
    several cells, some of them numbers.
    """
    first, is_marked = texts[0], bool(_NOTE.match(texts[0]))
    if any(map(is_figure, texts[1:])):
        return is_marked and first[0].isalpha() and (is_short or ":" in first)
    is_prose = len(first.split()) > 3 and all(" " in text for text in texts)
    return is_marked or (is_short and (is_prose or bool(re.search(":( |$)", first))))
