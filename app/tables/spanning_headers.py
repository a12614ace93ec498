"""Joins two-row headers in a portfolio, where a name like `Outstanding` spans several columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

from app.core.number_text import NIL
from app.core.warning_codes import WarningCode
from app.tables.dates import looks_like_date
from app.tables.fields import Field, count_known
from app.tables.grid import Grid
from app.tables.layout import is_figure, with_headers
from app.tables.table import Table

_Row = Sequence[str | None]


def with_second_header(table: Table, grid: Grid, fields: Sequence[Field]) -> Table:
    """Merge a portfolio's header with the row above or below it, if the two together form one
    header. Otherwise return the table unchanged.
    """
    if table.header_row is None or len(table) < 2 or not any(field.role for field in fields):
        return table
    index = grid.rows.index_of(table.header_row) or 0
    for top in (index, index - 1):
        if top < 0 or top + 2 >= len(grid) or grid.rows[top + 1] != grid.rows[top] + 1:
            continue
        above, below = grid.cells.row(top), grid.cells.row(top + 1)
        names = _joined(above, below, fields, keep_below=top < index)
        if not _completes(names, above if top == index else below, above, below, fields):
            continue
        plain = with_headers(grid.keep(grid.rows >= max(table.rows[0], grid.rows[top + 2])), names)
        joined = replace(
            plain, options=table.options, header_row=table.header_row, titles=table.titles
        )
        # An option may name a column by one row alone.
        chosen = [name for names_ in table.options.columns.values() for name in names_]
        if all(joined.find_header(name) or not table.find_header(name) for name in chosen):
            rows = f"{grid.rows[top]} and {grid.rows[top + 1]}"
            table.warn(WarningCode.HEADERS_JOINED, f"Rows {rows} were read as one header.")
            return joined
    return table


def _joined(above: _Row, below: _Row, fields: Sequence[Field], keep_below: bool) -> _Row:
    """Join two header rows into one name for each column: `Outstanding` over `2024` and `2025`
    gives `Outstanding (2024)` and `Outstanding (2025)`.

    With `keep_below`, a lower cell stays as it is unless only the joined name matches a field.
    """
    names, group = [], None
    for upper, lower in zip(above, below, strict=True):
        group = upper or (group if lower else None)
        both = f"{group} ({lower})" if group and lower and lower != group else group or lower
        knows_lower, knows_both = (count_known([name], fields) for name in (lower, both))
        stands_alone = knows_lower and (keep_below or not upper or not knows_both)
        names.append(lower if lower and (stands_alone or (keep_below and not knows_both)) else both)
    return names


def _completes(
    names: _Row, header: _Row, above: _Row, below: _Row, fields: Sequence[Field]
) -> bool:
    """Whether the rows `above` and `below` form one two-row header. `header` is the one of them
    that was first taken as the header, and `names` are the two joined.

    They do if `names` match more fields than `header` does, or if `below` leaves the first column
    empty and names a column that `above` does not.
    """
    texts = [cell for cell in (*above, *below) if cell]
    figures = [cell for cell in texts if is_figure(cell) or re.fullmatch(NIL, cell)]
    first = next(place for place, cell in enumerate(header) if cell)
    if not all(map(looks_like_date, figures)) or (figures and above[first] and below[first]):
        return False
    if header is below and not any(above[first + 1 :]):
        return False  # a title
    if count_known(names, fields) > count_known(header, fields):
        return True
    pairs = list(zip(above, below, strict=True))[first:]
    return header is above and not below[first] and any(low and not up for up, low in pairs)
