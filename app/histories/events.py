"""A table of rating actions, read into a cleaned history."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from app.histories.agencies import (
    agency_column,
    agency_names,
    note_agencies_without_defaults,
    refuse_mixed_notations,
)
from app.histories.columns import FIELDS
from app.histories.exits import with_exits
from app.histories.layouts import as_actions
from app.histories.schemas import HistoryOptions
from app.histories.sequences import check_one_sequence
from app.histories.times import read_days
from app.matrices.rows import NO_RATING, ORIGIN, coded, codes_in
from app.problems import InvalidInput, listing
from app.risk.cleaning import clean_events
from app.risk.event_history import COVARIATE_PREFIX, EventHistory
from app.risk.grades import Grades
from app.tables import Limits, Table, match_columns, read_numbers, read_text
from app.tables.fields import count_known
from app.tables.grid import row_list
from app.tables.numbers import readings
from app.tables.reshape import with_whole_dates
from app.tables.text import available

_NO_OBLIGOR = (
    "names no obligor. Name another column with column=obligor:HEADER, or keep one kind of row "
    "with where=HEADER:VALUE"
)


def read_events(
    table: Table, query: HistoryOptions, limits: Limits
) -> tuple[EventHistory, dict[str, Any]]:
    """The history and its summary. What was assumed or dropped is noted on the table."""
    table = as_actions(table, limits)
    columns = match_columns(table, FIELDS)
    table, columns["date"] = with_whole_dates(table, columns["date"][0])
    if agency := agency_column(table, columns):
        columns["agency"] = (agency,)
    summary = dict(table.summary(columns))
    table, grades, codes, skipped = _rated_rows(table, columns, query, limits)
    obligors = _obligors(table, columns, grades)
    check_one_sequence(table, columns, obligors)
    others = [*summary["other_columns"], *columns.get("action", ()), *columns.get("agency", ())]
    fields = {
        "name": obligors,
        "day": read_days(table, columns["date"][-1], query.period),
        "grade": codes,
        **({"sector": table.cells[columns["sector"][0]]} if "sector" in columns else {}),
        **dict(_covariates(table, others)),
    }
    actions = with_exits(pl.DataFrame(fields), table, columns, grades)
    summary["rows"] += actions.height - len(table)
    if agency:
        defaulters = actions["name"].filter(actions["grade"] == grades.default).implode()
        note_agencies_without_defaults(table, agency, obligors.is_in(defaulters))
    cleaned = clean_events(actions, grades, query.same_day, query.valid_months)
    table.notices.extend(cleaned.notices)
    events = cleaned.history.events
    _note_old_ratings(table, summary["other_columns"])
    return cleaned.history, summary | {
        "obligors": events["obligor"][-1] + 1,
        "events": events.height - cleaned.rules["lapses"],
        "cleaning": skipped | cleaned.rules,
        "covariates": {
            name: "number" if events[COVARIATE_PREFIX + name].dtype.is_numeric() else "text"
            for name in cleaned.history.covariates
        },
    }


def _rated_rows(
    table: Table, columns: dict[str, tuple[str, ...]], query: HistoryOptions, limits: Limits
) -> tuple[Table, Grades, pl.Series, dict[str, int]]:
    """The rows that hold a rating, their codes, and how many rows were skipped."""
    header = columns["rating"][0]
    grades, spellings = coded(table, [header], query.notation(), limits)
    codes, missing = codes_in(table, header, spellings), available(table, header).is_null()
    unknown = codes.is_null() & ~missing
    if not grades.labels or not codes.is_between(0, grades.default - 1).any():
        table.refuse(unknown, header, NO_RATING)
        raise InvalidInput(f"The column {header!r} holds no rating.", column=header)
    if unknown.any() and query.unknown_ratings == "refuse":
        excused = pl.repeat(False, len(table), eager=True)
        if "agency" in columns:
            # A source none of whose marks is a rating, such as an analyst's score, is no agency.
            agencies = agency_names(table, columns["agency"][0])
            excused = ~agencies.is_in(agencies.filter(codes.is_not_null()).unique().implode())
        hint = f"{NO_RATING}. To leave such rows out, give unknown_ratings=skip"
        table.refuse(unknown & ~excused, header, hint)
    if unknown.any():
        labels = listing(table.cells[header].filter(unknown).unique(maintain_order=True))
        rows = row_list(table.rows.filter(unknown))
        table.note("unknown_ratings", f"Left out, as {labels} are not ratings: {rows}.")
    if missing.any():
        rows = row_list(table.rows.filter(missing))
        table.note("missing_ratings", f"Left out for want of a rating: {rows}.")
    skipped = {"missing_ratings": int(missing.sum()), "unknown_ratings": int(unknown.sum())}
    return table.keep(codes.is_not_null()), grades, codes.drop_nulls(), skipped


def _obligors(table: Table, columns: dict[str, tuple[str, ...]], grades: Grades) -> pl.Series:
    """The key of each sequence of ratings, which includes the agency where there are several."""
    parts = [header for header in columns["obligor"] if (header,) != columns.get("agency")]
    parts = parts or list(columns["obligor"])
    for header in parts:
        table.refuse(table.cells[header].is_null(), header, _NO_OBLIGOR)
    keys = read_text(table, *parts)
    if "agency" not in columns:
        if not grades.own:
            refuse_mixed_notations(table, columns["rating"][0], keys)
        return keys
    header = columns["agency"][0]
    agencies = agency_names(table, header)
    if len(distinct := agencies.unique(maintain_order=True)) == 1:
        return keys
    table.note(
        "agencies_kept_apart",
        f"The file has ratings by {listing(distinct)}. Each agency's ratings of an obligor are a "
        "sequence of their own, so an obligor counts once per agency and estimates look surer "
        f"than they are. Keep one agency with where={header}:{table.cells[header][0]}.",
    )
    return keys + " | " + agencies


def _note_old_ratings(table: Table, others: list[str]) -> None:
    if old := [header for header in others if count_known([header], [ORIGIN])]:
        table.note(
            "old_ratings_unused",
            f"Each obligor is followed from its first row. The move into that row is not counted, "
            f"since {old[0]!r} does not say since when the old rating was held.",
        )


def _covariates(table: Table, headers: list[str]) -> Iterator[tuple[str, pl.Series]]:
    """The other columns: numbers where every cell is one, or else text."""
    for header in headers:
        values = table.cells[header]
        sample = available(table, header).drop_nulls().head(50)
        if 2 * max(numbers.count() for numbers in readings(sample).values()) > len(sample):
            try:
                values = read_numbers(table, header)
            except InvalidInput as error:
                table.note("covariate_as_text", f"{error.detail} The column is kept as text.")
        if values.count():
            yield COVARIATE_PREFIX + header, values
