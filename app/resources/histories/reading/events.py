"""Reads a table of dated rating actions into a cleaned history."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from app.core.problems import Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.histories.reading.agencies import (
    agency_names,
    refuse_mixed_notations,
    warn_of_agencies_without_defaults,
    warn_of_spellings,
)
from app.resources.histories.reading.content import holds_numbers
from app.resources.histories.reading.event_ratings import (
    RowGrades,
    check_labels,
    refuse_labels,
    row_grades,
    warn_of_likely_default,
    warn_of_skipped_rows,
)
from app.resources.histories.reading.exits import spell_ends, with_defaults, with_endings
from app.resources.histories.reading.layouts import as_actions
from app.resources.histories.reading.matching import Columns, event_columns, refuse_portfolio
from app.resources.histories.reading.neighbours import (
    Neighbour,
    NeighbourSide,
    departures,
    find_neighbours,
    neighbour_events,
)
from app.resources.histories.reading.reporting_dates import on_grid, warn_of_business_days
from app.resources.histories.reading.sequences import check_one_sequence
from app.resources.histories.reading.times import read_days
from app.resources.histories.reading.unread import warn_of_unread
from app.resources.histories.schemas import CovariateType, HistoryOptions, UnknownRatings
from app.resources.matrices.reading.labels import codes_in
from app.risk.history.cleaning import clean_events
from app.risk.history.events import COVARIATE_PREFIX, EventHistory
from app.risk.history.grades import Grades
from app.tables import Limits, Table, read_numbers, read_text
from app.tables.reshape import with_whole_dates
from app.tables.text import TRUE, available

_NO_OBLIGOR = "names no obligor. Name another column with column=obligor:HEADER"


def read_events(
    file: Table, query: HistoryOptions, limits: Limits
) -> tuple[EventHistory, dict[str, Any]]:
    """Return the cleaned history in a table of rating actions, and the fields of its
    `EventSummary`. Assumptions and dropped rows are added to the table's warnings.
    """
    whole = as_actions(file, limits)
    columns = event_columns(whole)
    whole, columns["date"] = with_whole_dates(whole, columns["date"][0])
    graded = row_grades(whole, columns, query, limits)
    table, keys = _checked_rows(file, whole, columns, graded, query)
    skipped = warn_of_skipped_rows(whole, columns["rating"][0], graded.codes)
    with file.offering_to_leave_out():
        ends = spell_ends(table, columns, keys, query.period)
        neighbours = find_neighbours(table, columns, keys, query.period)
        if beside := [one.header for one in neighbours if not one.is_flag]:
            graded = row_grades(table, columns, query, limits, beside)
        table.warnings.extend(graded.warnings)
        actions = keys.with_columns(
            grade=graded.codes.drop_nulls(), **dict(_obligor_covariates(table, columns))
        )
        actions = _with_added_events(actions, table, columns, ends, neighbours, graded, query)

    grades = graded.grades
    defaulters = keys["name"].is_in(
        actions["name"].filter(actions["grade"] == grades.default).implode()
    )
    warn_of_unread(table, columns, defaulters)
    if "agency" in columns:
        warn_of_agencies_without_defaults(table, columns["agency"][0], defaulters)
    cleaned = clean_events(actions, grades, query.same_day, query.valid_months)
    table.warnings.extend(cleaned.warnings)
    events = cleaned.history.events
    obligors = events["obligor"][-1] + 1
    filed = events.height - cleaned.rules["lapses"] - cleaned.late_ends
    refuse_portfolio(table, obligors, filed)
    warn_of_likely_default(table, events, grades, query)
    return cleaned.history, dict(whole.summary(columns)) | {
        "rows": len(whole) + actions.height - len(table) - cleaned.late_ends,
        "obligors": obligors,
        "events": filed,
        "cleaning": skipped | cleaned.rules,
        "covariates": {
            name: CovariateType.NUMBER
            if events[COVARIATE_PREFIX + name].dtype.is_numeric()
            else CovariateType.TEXT
            for name in cleaned.history.covariates
        },
    }


def _checked_rows(
    file: Table, whole: Table, columns: Columns, graded: RowGrades, query: HistoryOptions
) -> tuple[Table, pl.DataFrame]:
    """Return the rows that have a rating, and a frame of their obligor (`name`) and date (`day`).

    Errors in ratings, obligors and dates are raised together. `file` is the table as uploaded, and
    `whole` the same with one row per rating action.
    """
    checks, keys = Checks(), {}
    with checks.attempt():
        check_labels(whole, columns, graded, query)
    is_rated = graded.codes.is_not_null()
    if checks.errors and not graded.grades.labels:
        is_rated = available(whole, columns["rating"][0]).is_not_null()
    table = whole.keep(is_rated)
    if len(table):
        with checks.attempt(), file.offering_to_leave_out():
            keys["name"] = _obligors(table, columns, graded.grades)
            check_one_sequence(table, columns, keys["name"])
        with checks.attempt(), file.offering_to_leave_out():
            keys["day"] = read_days(table, columns["date"][-1], query.period)
    checks.conclude()
    return table, pl.DataFrame(keys)


def _with_added_events(
    actions: pl.DataFrame,
    table: Table,
    columns: Columns,
    ends: pl.Series | None,
    neighbours: list[Neighbour],
    graded: RowGrades,
    query: HistoryOptions,
) -> pl.DataFrame:
    """Append to `actions` the events implied by other columns: default dates, next or prior
    ratings, and withdrawals where a rating ends.
    """
    grades = graded.grades
    codes = {one.side: _codes(table, one, graded, query) for one in neighbours}
    actions, defaults = with_defaults(
        actions, table, columns, grades, codes.get(NeighbourSide.NEXT)
    )
    if neighbours and ends is None:
        actions, defaults = on_grid(table, actions, defaults)
    else:
        warn_of_business_days(table, actions)
    told = [
        neighbour_events(table, actions, one, codes[one.side], ends, grades) for one in neighbours
    ]
    known = pl.concat([actions, defaults, *told])
    if ends is not None:
        # Nothing is known of a rating that a spell ends in, beyond its first day.
        spells = [actions.with_columns(end=ends), *(one.with_columns(end="day") for one in told)]
        return with_endings(pl.concat(spells), known, table, columns["until"][0], grades)
    if neighbours:
        return pl.concat([known, departures(known, neighbours[0].step, grades)])
    return known


def _codes(
    table: Table, neighbour: Neighbour, graded: RowGrades, query: HistoryOptions
) -> pl.Series:
    header = neighbour.header
    cells = available(table, header)
    if neighbour.is_flag:
        own = graded.codes.drop_nulls()
        defaulted = cells.str.to_lowercase().is_in(TRUE).fill_null(False)
        unknown = cells.is_null() if neighbour.months else ~defaulted
        return own.set(defaulted, graded.grades.default).set(unknown, None)
    codes = codes_in(table, header, graded.spellings)
    unknown = codes.is_null() & cells.is_not_null()
    if query.unknown_ratings == UnknownRatings.REFUSE:
        refuse_labels(table, header, unknown, graded.spellings, query.notation(), own=False)
    if unknown.any():
        labels = listing(cells.filter(unknown).unique(maintain_order=True))
        table.warn(
            WarningCode.UNKNOWN_RATINGS, f"Read as blanks in {header!r}, as no ratings: {labels}."
        )
    return codes


def _obligors(table: Table, columns: Columns, grades: Grades) -> pl.Series:
    """Each row's obligor key. If the file has several agencies, the key includes the agency, so
    that each agency's ratings form a separate sequence.
    """
    parts = [header for header in columns["obligor"] if (header,) != columns.get("agency")]
    parts = parts or list(columns["obligor"])
    for header in parts:
        table.refuse(table.cells[header].is_null(), header, _NO_OBLIGOR)
    keys = read_text(table, *parts)
    if "agency" not in columns:
        if not grades.own:
            refuse_mixed_notations(table, columns, keys)
        return keys
    header = columns["agency"][0]
    agencies = agency_names(table, header)
    warn_of_spellings(table, header)
    if len(distinct := agencies.unique(maintain_order=True)) == 1:
        return keys
    table.warn(
        WarningCode.AGENCIES_KEPT_APART,
        f"The file has ratings by {listing(distinct)}. Each agency's ratings of an obligor are a "
        "sequence of their own, so an obligor counts once per agency and estimates look surer "
        f"than they are. Keep one agency with where={header}:{table.cells[header][0]}.",
    )
    return keys + " | " + agencies


def _obligor_covariates(table: Table, columns: Columns) -> Iterator[tuple[str, pl.Series]]:
    """Yield the name and values of the sector column and of each remaining column, as obligor
    covariates. A column is numeric if all its cells parse, and otherwise text.
    """
    if "sector" in columns:
        yield "sector", table.cells[columns["sector"][0]]
    read = (header for name in ("action", "agency", "prior") for header in columns.get(name, ()))
    for header in (*table.other_columns(columns), *read):
        values = table.cells[header]
        if holds_numbers(table, header):
            try:
                values = read_numbers(table, header)
            except InvalidInput as error:
                detail = f"{error.detail} The column is kept as text."
                table.warn(WarningCode.COVARIATE_AS_TEXT, detail)
        if values.count():
            yield COVARIATE_PREFIX + header, values
