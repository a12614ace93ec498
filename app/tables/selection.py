"""Filters a table's rows by the upload options `where` and `where_not`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from app.core.problems import InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.tables.options import option_needed
from app.tables.reshape import SECTION, with_sections
from app.tables.table import Table
from app.tables.text import EMPTY_MARKS


def selected(table: Table) -> Table:
    """Apply the `where` and `where_not` filters, and keep the excluded rows in `Table.filtered`.

    Values match regardless of case, and an empty value matches empty cells.
    """
    if selects_sections(table):
        table = with_sections(table)
    whole = table
    for header, values in _by_header(table, "where", table.options.where).items():
        table = _only(table, header, values)
    # A row may meet several conditions, so each is matched before any row is left out.
    unwanted = pl.repeat(False, len(table), eager=True)
    for header, values in _by_header(table, "where_not", table.options.where_not).items():
        unwanted |= _unwanted(table, header, values)
    if unwanted.all():
        raise InvalidInput("where_not= leaves out every row.")
    table = table.keep(~unwanted)
    if len(table) == len(whole):
        return table
    return replace(table, filtered=whole.keep(~whole.rows.is_in(table.rows.implode())))


def selects_sections(table: Table) -> bool:
    """Whether an upload option refers to `section`, the virtual column that gives each row the
    heading above it.
    """
    options = table.options
    named = [condition.partition(":")[0] for condition in (*options.where, *options.where_not)]
    named += [header for headers in options.columns.values() for header in headers]
    return SECTION in map(str.lower, named) and not table.find_header(SECTION)


def _only(table: Table, header: str, values: list[str]) -> Table:
    cells = _folded(table, header)
    for value in values:
        if not (cells == _fold(value)).any():
            present = table.cells[header].fill_null("").unique(maintain_order=True).head(100)
            raise option_needed(
                f"No row has {value!r} in the column {header!r}, only {listing(present)}.",
                "where",
                (f"{header}:{cell}" for cell in present),
                column=header,
            )
    kept = table.keep(cells.is_in([_fold(value) for value in values]))
    table.warn(
        WarningCode.ROWS_FILTERED,
        f"Kept the {len(kept):,} of {len(table):,} rows where {header!r} is {listing(values)}.",
    )
    return kept


def _unwanted(table: Table, header: str, values: list[str]) -> pl.Series:
    cells = _folded(table, header)
    unwanted = cells.is_in([_fold(value) for value in values])
    found = set(cells.filter(unwanted).unique())
    if met := [value for value in values if _fold(value) in found]:
        table.warn(
            WarningCode.ROWS_FILTERED,
            f"Left out the {unwanted.sum():,} of {len(table):,} rows where {header!r} is "
            f"{listing(met)}.",
        )
    # The same filter may be sent with each quarter's file, so a value that is absent only warns.
    if unmet := [value for value in values if value not in met]:
        detail = f"No row has {listing(unmet)} in the column {header!r}, as where_not= expects."
        table.warn(WarningCode.FILTER_UNUSED, detail)
    return unwanted


def _folded(table: Table, header: str) -> pl.Series:
    return table.cells[header].fill_null("").str.to_lowercase()


def _fold(value: str) -> str:
    return "" if value in EMPTY_MARKS else value.lower()


def _by_header(table: Table, option: str, conditions: Sequence[str]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for condition in dict.fromkeys(conditions):
        header, value = _split(table, option, condition)
        values.setdefault(header, []).append(value.strip())
    return values


def _split(table: Table, option: str, condition: str) -> tuple[str, str]:
    """Split a `HEADER:VALUE` filter at the first colon that follows one of the table's headers.
    Both parts may contain colons.
    """
    for colon in re.finditer(":", condition):
        if header := table.find_header(condition[: colon.start()]):
            return header, condition[colon.end() :]
    raise InvalidInput(
        f"{option}={condition[:300]!r} should be HEADER:VALUE, with one of the headers "
        f"{listing(table.headers, 30)}."
    )
