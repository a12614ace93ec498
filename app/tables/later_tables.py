"""What a statement prints below its positions: unit prices, ratios, derivatives and notes."""

import numpy as np

from app.risk.arrays import Flags
from app.tables.layout import is_figure
from app.tables.row_kinds import RowKinds, is_number
from app.tables.sums import Spans

_MOST_ROWS = 5_000
_MOST_HEADERS = 200


def under_other_headers(kinds: RowKinds, own_headers: Flags) -> list[int]:
    """The rows of tables that have headers of their own, each up to the next of `own_headers`.

    Such a header is a row of words after a total, an empty row or a heading, below which most rows
    are not built like the positions above it.
    """
    size = len(kinds.table)
    found: list[int] = []
    alone = kinds.table.filled().to_numpy() == 1
    is_set_off = kinds.after_blank | np.roll(kinds.labelled | alone, 1)
    starts = np.flatnonzero(kinds.lacks_amount & is_set_off & ~alone & ~own_headers)
    ends = np.append(np.flatnonzero(own_headers), size)
    for start in starts[starts > 0][-_MOST_HEADERS:].tolist():
        rows = range(start, ends[np.searchsorted(ends, start)])
        if (found and start <= found[-1]) or not 1 < len(rows) <= _MOST_ROWS:
            continue
        if not _is_header(kinds, start):
            continue
        like = kinds.positions_among(rows, range(start))
        with_figures = [row for row in rows if any(map(is_figure, kinds.table.texts(row)))]
        if 2 * len(like) < len(with_figures) or not with_figures:
            while start > 1 and alone[start - 1] and not kinds.labelled[start - 1]:
                start -= 1  # its titles
            found += range(start, rows.stop)
    return found


def _is_header(kinds: RowKinds, row: int) -> bool:
    """A position that has lost its amount still has a rating like those above it."""
    cells = kinds.table.cells
    if len(kinds.words(row)) < 2 or any(map(is_number, kinds.table.texts(row))):
        return False
    return not any(
        cells[header][row] is not None and (cells[header].head(row) == cells[header][row]).any()
        for header in kinds.key_headers
    )


def below_the_total(kinds: RowKinds, spans: Spans) -> list[int]:
    """The rows after the last total of everything, unless many of them are positions."""
    first = int((~kinds.lacks_amount & ~np.isin(np.arange(len(kinds.table)), list(spans))).argmax())
    whole = [row for row, span in spans.items() if span.start <= first < span.stop <= row]
    rows = range(max(whole, default=0) + 1, len(kinds.table))
    if not whole or len(rows) > _MOST_ROWS or kinds.labelled[rows.start :].all():
        return []
    like = kinds.positions_among(rows, range(rows.start))
    is_final = kinds.label(rows.start - 1).lower().startswith("grand")
    if like and not (is_final and 2 * len(like) < (~kinds.lacks_amount[rows]).sum()):
        return []
    # A rated row, or cash straight after a total of the investments, belongs to the portfolio.
    has_ratings = not kinds.lacks_quality[: rows.start].all()
    is_held = ~kinds.lacks_amount[rows] & ~kinds.labelled[rows]
    is_apart = kinds.after_blank[rows.start] or kinds.lacks_amount[rows.start]
    is_rated = has_ratings and (is_held & ~kinds.lacks_quality[rows]).any()
    is_net = "net assets" in kinds.label(rows.start - 1).lower()
    if is_final or is_net or not is_held.any() or (is_apart and not is_rated):
        return list(rows)
    return []
