"""Detects other tables printed below a portfolio's positions, such as a fund statement's unit
prices, ratios and derivatives, so that they are not read as positions.
"""

import re
from collections.abc import Sequence

import numpy as np

from app.core.warning_codes import Severity, WarningCode
from app.risk.numerics.arrays import Flags
from app.risk.ratings.local_scales import is_any_rating
from app.tables.layout import is_figure
from app.tables.options import RowAction, option_needed
from app.tables.row_kinds import FINAL_LABEL, RowKinds, is_number
from app.tables.totals import TotalRows, covered

_MAX_ROWS = 5_000
_MAX_HEADERS = 200
_CASH_SHARE = 0.25
"""The largest amount below the grand total, as a fraction of the amount above it, that is still
plausible as cash and receivables.
"""


def under_other_headers(kinds: RowKinds, own_headers: Flags) -> list[int]:
    """The indices of the rows that belong to other tables, with different headers, further down.

    Such a header is a row of words after a total, a blank row or a heading, below which most rows
    do not resemble the positions above. Its table runs to the next repeat of the main header,
    marked in `own_headers`. If the grand total comes later, only the header row is returned.
    """
    found: list[int] = []
    alone = kinds.table.filled().to_numpy() == 1
    is_set_off = kinds.after_blank | np.roll(kinds.labelled | alone, 1)
    starts = np.flatnonzero(kinds.lacks_amount & is_set_off & ~alone & ~own_headers)
    ends = np.append(np.flatnonzero(own_headers), len(kinds.table))
    finals = kinds.labels.str.contains(FINAL_LABEL).arg_true()
    for start in starts[starts > 0][-_MAX_HEADERS:].tolist():
        rows = range(start, ends[np.searchsorted(ends, start)])
        if (found and start <= found[-1]) or not 1 < len(rows) <= _MAX_ROWS:
            continue
        if not _is_header(kinds, start):
            continue
        if kinds.table.options.later_rows == RowAction.KEEP or (len(finals) and finals[0] in rows):
            found.append(start)
            continue
        like = kinds.positions_among(rows, range(start))
        with_figures = [row for row in rows if any(map(is_figure, kinds.table.texts(row)))]
        is_unlike = 2 * len(like) < len(with_figures) or not with_figures
        if is_unlike or kinds.table.options.later_rows == RowAction.DROP:
            while start > 1 and alone[start - 1] and not kinds.labelled[start - 1]:
                start -= 1  # its titles
            found += range(start, rows.stop)
    return found


def _is_header(kinds: RowKinds, row: int) -> bool:
    """Whether a row looks like another table's header: several words and no number. A row that
    shares an id, name or rating with an earlier row is a position with a missing amount instead.
    """
    cells = kinds.table.cells
    if len(kinds.words(row)) < 2 or any(map(is_number, kinds.table.texts(row))):
        return False
    return not any(
        cells[header][row] is not None and (cells[header].head(row) == cells[header][row]).any()
        for header in kinds.key_headers
    )


def below_the_total(kinds: RowKinds, totals: TotalRows, dropped: Sequence[int]) -> list[int]:
    """The indices of the rows after the grand total, if they are not positions; otherwise none.

    `dropped` are the rows identified as totals. If rows after the grand total are kept, this adds a
    warning, or records an error that asks for the option `later_rows`.
    """
    table = kinds.table
    spans = {row: totals.spans[row] for row in dropped if row in totals.spans}
    is_held = ~kinds.lacks_amount & ~np.isin(np.arange(len(table)), dropped)
    first = int(is_held.argmax())
    last = max((row for row, s in spans.items() if s.start <= first < s.stop <= row), default=None)
    if last is None or totals.amounts is None or table.options.later_rows == RowAction.KEEP:
        return []
    values = np.abs(totals.amounts.values)
    # More sections may follow. One with the same sum lists the whole portfolio again.
    is_anew = False
    footers = [row for row, span in spans.items() if last < span.stop <= row]
    for row in [] if _is_final(kinds, last) else sorted(footers):
        is_anew = bool(np.isclose(values[row], values[last], rtol=1e-9)) and row > last + 1
        if is_anew or is_held[last : spans[row].start].any():
            break
        last = row
    rows = range(last + 1, len(table))
    if not len(rows) or kinds.labelled[rows.start :].all():
        return []
    held = rows.start + np.flatnonzero(is_held[rows.start :])
    loose = held[~covered(spans, len(table))[held] | is_anew].tolist()
    if table.options.later_rows == RowAction.DROP or not len(held):
        return list(rows)
    if len(rows) <= _MAX_ROWS and not _holds_positions(kinds, rows, held.tolist()):
        is_apart = kinds.after_blank[rows.start] or kinds.lacks_amount[rows.start]
        if _is_final(kinds, last) or (is_apart and len(loose) == len(held)):
            return list(rows)
    if loose:
        above = values[: rows.start][is_held[: rows.start]].sum()
        _report_rows_below(kinds, last, loose, values[loose].sum() / above)
    return []


def _is_final(kinds: RowKinds, row: int) -> bool:
    return bool(re.search(FINAL_LABEL, kinds.label(row)))


def _holds_positions(kinds: RowKinds, rows: range, held: list[int]) -> bool:
    is_rated = not kinds.lacks_quality[held].all() and _any_rated(kinds, held)
    return is_rated or 2 * len(kinds.positions_among(rows, range(rows.start))) >= len(held)


def _report_rows_below(kinds: RowKinds, total: int, rows: list[int], share: float) -> None:
    table = kinds.table
    finding = (
        f"Below the total in row {table.rows[total]} there is {share:.0%} as much again, in "
        f"{table.quoted(rows)}."
    )
    if share > _CASH_SHARE and kinds.lacks_quality[rows].all():
        detail = f"{finding} Say whether it is held, with later_rows=drop or later_rows=keep."
        error = option_needed(detail, "later_rows", RowAction, row=table.rows[rows[0]])
        table.checks.errors.append(error)
        return
    detail = f"{finding} It was read as positions. If it is not, upload with later_rows=drop."
    table.warn(
        WarningCode.LATER_ROWS_READ,
        detail,
        Severity.HIGH if share > _CASH_SHARE else Severity.MEDIUM,
    )


def _any_rated(kinds: RowKinds, rows: Sequence[int]) -> bool:
    """Whether any of these rows has both a rating and a number, in any columns."""
    return any(
        any(map(is_number, texts)) and any(map(is_any_rating, texts))
        for texts in map(kinds.table.texts, rows[:_MAX_ROWS])
    )


def warn_of_later_table(kinds: RowKinds, rows: Sequence[int]) -> None:
    """Warn that `rows` were dropped as another table, more severely if they resemble positions."""
    if not rows:
        return
    severity: Severity = Severity.LOW if kinds.lacks_amount[list(rows)].all() else Severity.MEDIUM
    is_like = kinds.positions_among(range(rows[0], rows[-1] + 1)[:_MAX_ROWS], range(rows[0]))
    if not kinds.table.options.later_rows and (set(is_like) & set(rows) or _any_rated(kinds, rows)):
        severity = Severity.HIGH
    advice = " If it holds positions in the same columns, upload with later_rows=keep."
    detail = f"Left out as another table: {kinds.table.quoted(rows)}."
    kinds.table.warn(
        WarningCode.LATER_TABLE_DROPPED, detail + advice * (severity != Severity.LOW), severity
    )
