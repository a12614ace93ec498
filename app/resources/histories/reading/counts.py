"""Reads a table of transition counts, or of one matrix per period, into a history of counts."""

from dataclasses import replace
from typing import Any

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.resources.histories.reading.content import holds_numbers
from app.resources.histories.reading.periods import count_history, count_summary
from app.resources.histories.schemas import HistoryOptions
from app.resources.matrices.reading.reader import read_rows, refuse_repeats
from app.resources.matrices.reading.rows import MatrixRows
from app.resources.matrices.reading.shares import tallies_of
from app.resources.matrices.schemas import MatrixValues
from app.risk.history.counts import CountHistory
from app.tables import Limits, Table
from app.tables.options import option_needed


def read_counts(
    table: Table, query: HistoryOptions, limits: Limits
) -> tuple[CountHistory, dict[str, Any]]:
    """Return the history in a table of transition counts or matrices, and the fields of its
    `CountSummary`. Probabilities need cohort sizes, from a column or the option `cohort_size`.
    """
    rows = read_rows(table, query, limits)
    if rows.sizes is None and rows.unit is None and (rows.values % 1 == 0).all():
        rows = replace(rows, unit=MatrixValues.COUNT)
    tallies = tallies_of(rows, query.values, query.normalize)
    values = tallies.values
    if not tallies.are_counts:
        if query.cohort_size is None:
            raise _no_sizes(rows)
        values = values * assumed_size(table, query.cohort_size)
    headers = {name: rows.columns[name][0] for name in ("period", "sector") if name in rows.columns}
    refuse_repeats(rows, tallies, list(headers.values()))
    query = query.model_copy(update={"period": rows.period})
    history = count_history(tallies.table, headers, query, rows.grades, tallies.origin, values)
    return history, dict(rows.table.summary(rows.columns)) | count_summary(history)


def assumed_size(table: Table, size: int) -> int:
    """Warn that the cohort size is the user's assumption and not data, and return it."""
    table.warn(
        WarningCode.COHORT_SIZE_ASSUMED,
        f"The file does not say how many obligors there were, and cohort_size= gives each rating "
        f"{size:,} in each period. If they were fewer, a fit reads chance as correlation, and if "
        "more, correlation as chance. Intervals and standard errors rest on the same guess.",
    )
    return size


def ask_for_size(detail: str, table: Table) -> InvalidInput:
    """Build the error that asks for the option `cohort_size`. `detail` opens the message."""
    advice = "Without them, give a typical number for each rating, as in cohort_size=1000."
    sizes = ("1000", "100", "10000")
    return option_needed(f"{detail} {advice}", "cohort_size", sizes, row=table.header_row)


def _no_sizes(rows: MatrixRows) -> InvalidInput:
    table = rows.table
    detail = (
        "The file holds rates, and a history needs the numbers of obligors behind them. Name "
        "their column with column=count:HEADER."
    )
    if "period" not in rows.columns:
        detail = f"This looks like a single matrix, which belongs in /v1/matrices. {detail}"
    others = table.other_columns(rows.columns)
    unread = [f"count:{header}" for header in others if holds_numbers(table, header)]
    if unread and "count" not in table.options.columns:
        return option_needed(detail, "column", [*unread, "count:"], row=table.header_row)
    return ask_for_size(detail, table)
