"""Finds the date column of a macro table, and the rows that are observations."""

from dataclasses import replace

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import Severity, WarningCode
from app.tables import Table
from app.tables.dates import looks_like_date
from app.tables.grid import row_list
from app.tables.options import option_needed
from app.tables.reshape import with_whole_dates

# What a spreadsheet's formula shows for an empty cell, as a number or as a date.
_ZERO = r"^([0.,:/ %-]+(1900)?|1899-12-3[01].*)$"
NUMBER = r"^[-+−($€£ ]*[.,]?\d"
_AMONG_HEADINGS = 0.4  # the least share of dates in a column that also has headings and a footer
_SAMPLE_ROWS = 200


def with_dates(table: Table, matched: tuple[str, ...] | None) -> tuple[Table, tuple[str, ...]]:
    """Find the date column, using the `matched` header if there is one, and otherwise the cells.

    Separate year and quarter (or month) columns are joined. Returns the table and the headers used,
    of which the last holds the full dates.
    """
    if matched:
        table, parts = with_whole_dates(_with_plain_years(table, matched[0]), matched[0])
        is_undated = "date" not in table.options.columns and not _dated_share(table, parts[-1])
        if is_undated and (choices := _date_choices(table)):
            detail = f"The column {matched[0]!r} holds no dates. Try column={choices[0]}."
            raise option_needed(detail, "column", choices, row=table.header_row)
        return table, parts
    # Further right, numbers such as 1985 or 41000 are values, not years or Excel's dates.
    shares = {
        header: _dated_share(table, header)
        for place, header in enumerate(table.headers)
        if not place or table.cells[header].str.contains(r"[^\d.,]|\..*\.").any()
    }
    for threshold in (1, _AMONG_HEADINGS):
        for header in (name for name, share in shares.items() if share >= threshold):
            return with_whole_dates(table, header)
    choices = _date_choices(table)
    advice = "Name the right one with column=date:HEADER."
    raise option_needed(
        f"No column was recognised as the date. The file has {listing(table.headers, 30)}. "
        + (advice if choices else "It needs dates down a column, or across the header."),
        "column",
        choices,
        row=table.header_row,
    )


def _date_choices(table: Table) -> list[str]:
    return [f"date:{header}" for header in table.headers if _dated_share(table, header) > 0.5]


def _with_plain_years(table: Table, header: str) -> Table:
    """Remove thousands separators from years that a spreadsheet formatted as `2,025`."""
    cells = table.cells[header]
    if not cells.str.contains(r"^(1[,. ][89]|2[,. ][01])\d\d$").all():
        return table
    return replace(table, cells=table.cells.with_columns(cells.str.replace("[,. ]", "")))


def _dated_share(table: Table, header: str) -> float:
    cells = table.cells[header].drop_nulls()
    cells = cells.filter(~cells.str.contains(_ZERO)).tail(_SAMPLE_ROWS)
    return sum(map(looks_like_date, cells)) / max(len(cells), 1)


def observations_of(table: Table, header: str) -> Table:
    """Drop the undated rows that are clearly not observations, with warnings.

    These are headings, rows of zeros, and text above the first date or below the last. Other
    undated rows may be mistakes, and are kept so that they are reported as errors.
    """
    cells = table.cells[header]
    is_serial = cells.str.contains(r"^\d{5}$")
    if cells.str.contains(r"^\d{4}$").sum() > is_serial.sum():
        table.refuse(is_serial, header, "is not a year, like the rest of its column")
    dates = [text for text in cells.drop_nulls().unique() if looks_like_date(text)]
    is_dated = (cells.is_in(dates) & ~cells.str.contains(_ZERO)).fill_null(False)
    if is_dated.all() or not is_dated.any():
        return table
    others = table.cells.drop(header) if table.cells.width > 1 else table.cells
    has_numbers = others.select(pl.any_horizontal(pl.all().str.contains(NUMBER)))[:, 0]
    is_zero = table.cells.select(pl.all_horizontal(pl.all().str.contains(_ZERO).fill_null(True)))
    is_heading = ~is_dated & ~has_numbers.fill_null(False)
    is_worded = ~cells.str.contains(r"\d") | cells.str.contains(r"\p{L}{3}.* .*\p{L}{3}")
    is_above = is_dated.cum_sum() == 0
    is_below = is_dated.cum_sum(reverse=True) == 0
    is_footer = is_below & (is_worded.fill_null(False) | ((is_below & is_heading).cum_sum() > 0))

    dropped = pl.repeat(False, len(table), eager=True)

    def newly(mask: pl.Series) -> str | None:
        """Mark the rows in `mask` as dropped. Returns the row numbers and labels of the newly
        dropped rows as text for a warning, or None if there are none.
        """
        nonlocal dropped
        mask, dropped = mask & ~dropped, dropped | mask
        if not mask.any():
            return None
        labels = table.cells.filter(mask).select(pl.coalesce(header, pl.all()))[:, 0]
        labels = labels.unique(maintain_order=True)
        return f"{row_list(table.rows.filter(mask))} ({listing(labels, 4)})"

    if rows := newly(is_zero[:, 0] & ~is_dated):
        table.warn(
            WarningCode.EMPTY_ROWS_DROPPED, f"Left out, as they hold zeros and no date: {rows}."
        )
    if rows := newly(is_heading & ~is_footer):
        table.warn(WarningCode.HEADINGS_DROPPED, f"Left out as headings: {rows}.")
    if rows := newly(is_above & is_worded.fill_null(True)):
        table.warn(WarningCode.CODE_ROWS_DROPPED, f"Left out as no observations: {rows}.")
    if rows := newly(is_footer):
        severity: Severity = Severity.MEDIUM if (is_footer & has_numbers).any() else Severity.LOW
        table.warn(
            WarningCode.FOOTNOTES_DROPPED, f"Left out, below the last date: {rows}.", severity
        )
    return table.keep(~dropped)
