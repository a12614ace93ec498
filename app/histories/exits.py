"""Defaults and withdrawals that a file records beside its ratings, and not among them."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from app.risk.grades import Grades
from app.risk.history import UNRATED
from app.tables import Table, read_dates
from app.tables.dates import holds_dates
from app.tables.grid import blanked, row_list
from app.tables.options import question
from app.tables.text import FALSE, TRUE, available

_OPEN_END = r"9999|2999"
_DAYS_OF_GRACE = 31


def with_exits(
    actions: pl.DataFrame, table: Table, columns: Mapping[str, tuple[str, ...]], grades: Grades
) -> pl.DataFrame:
    """`actions` has a row for each of the table's. Those for dates of exit are added below."""
    if "action" in columns:
        actions = _with_withdrawals(actions, table, columns["action"][0], grades)
    added = []
    if "defaulted" in columns:
        (header,) = columns["defaulted"]
        if _holds_dates(table, header):
            added.append(_dated_defaults(actions, table, header, grades))
        else:
            actions = _with_flagged_defaults(actions, table, header, grades)
    if "until" in columns:
        known = pl.concat([actions, *added])
        added.append(_endings(actions, known, table, columns["until"][0], grades))
    return pl.concat([actions, *added])


def _holds_dates(table: Table, header: str) -> bool:
    return holds_dates(table.keep(available(table, header).is_not_null()), header)


def _is_rated(actions: pl.DataFrame, grades: Grades) -> pl.Series:
    return actions["grade"].is_between(0, grades.default - 1)


def _regraded(actions: pl.DataFrame, where: pl.Series, grade: int) -> pl.DataFrame:
    return actions.with_columns(actions["grade"].set(where, grade))


def _exits(actions: pl.DataFrame, grade: int) -> pl.DataFrame:
    distinct = actions.unique(["name", "day"], keep="first", maintain_order=True)
    return distinct.with_columns(grade=pl.lit(grade, actions.schema["grade"]))


def _with_withdrawals(
    actions: pl.DataFrame, table: Table, header: str, grades: Grades
) -> pl.DataFrame:
    """Agencies often print the last rating beside the action that withdraws it."""
    said = table.cells[header].str.contains(r"(?i)\bwithdr[ae]w|^discontinued").fill_null(False)
    if (withdrawn := said & _is_rated(actions, grades)).any():
        rows = row_list(table.rows.filter(withdrawn))
        table.note("exits_read", f"Read as withdrawals, as {header!r} says: {rows}.")
    return _regraded(actions, withdrawn, UNRATED)


def _dated_defaults(
    actions: pl.DataFrame, table: Table, header: str, grades: Grades
) -> pl.DataFrame:
    days = _days(table, header)
    defaults = _exits(actions.with_columns(day=days).drop_nulls("day"), grades.default)
    table.note("exits_read", f"{defaults.height:,} defaults were read from {header!r}.")
    return defaults


def _with_flagged_defaults(
    actions: pl.DataFrame, table: Table, header: str, grades: Grades
) -> pl.DataFrame:
    """In a sample for PD models a flag looks a year ahead, so only the user can date it."""
    marks = available(table, header).str.to_lowercase()
    flagged = marks.is_in(TRUE).fill_null(False) & (actions["grade"] != grades.default)
    if "defaulted" in table.options.columns:
        table.refuse(~marks.is_in([*TRUE, *FALSE]), header, "is neither a date nor yes or no")
        return _regraded(actions, flagged, grades.default)
    if not flagged.any():
        return actions
    rows = table.rows.filter(flagged)
    raise question(
        f"The column {header!r} marks a default beside another rating in {row_list(rows)}. If it "
        f"means default on the row's date, give column=defaulted:{header}. To go by the ratings "
        "alone, give column=defaulted:.",
        "column",
        (f"defaulted:{header}", "defaulted:"),
        row=rows[0],
        column=header,
    )


def _endings(
    actions: pl.DataFrame, known: pl.DataFrame, table: Table, header: str, grades: Grades
) -> pl.DataFrame:
    """A withdrawal for each rating that ends within the history, and that no row takes over."""
    starts = known.select("name", "day").unique().sort("name", "day")
    starts = starts.with_columns(following=pl.col("day").shift(-1).over("name"))
    following = actions.join(starts, ["name", "day"], "left", maintain_order="left")["following"]
    ends = _days(table, header)
    table.refuse(ends < actions["day"], header, "is before the rating's date")
    is_open = ((following - ends).dt.total_days() > _DAYS_OF_GRACE).fill_null(True)
    lapsed = is_open & _is_rated(actions, grades) & (ends < known["day"].max())
    endings = _exits(actions.with_columns(day=ends.dt.offset_by("1d")).filter(lapsed), UNRATED)
    if endings.height:
        table.note(
            "exits_read",
            f"{endings.height:,} ratings end by {header!r} with no new one within a month, and "
            "were read as withdrawn. To let them hold, give column=until:.",
        )
    return endings


def _days(table: Table, header: str) -> pl.Series:
    """Databases write the year 9999 for an event that has not happened."""
    cells = table.cells[header]
    cells = blanked(cells, cells.str.contains(_OPEN_END))
    return read_dates(replace(table, cells=cells.to_frame()), header).values
