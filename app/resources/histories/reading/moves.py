"""Decides whether a table of rating moves holds transition counts or the rating actions of
individual obligors.
"""

import re
from dataclasses import replace

from app.resources.histories.reading.columns import (
    DATE,
    FIELDS,
    OBLIGOR,
    RATING,
    may_name_obligors,
    names_next,
    names_prior,
    names_rating_end,
)
from app.resources.histories.reading.content import (
    holds_calendar_dates,
    holds_labels,
    holds_ratings,
    sample,
)
from app.resources.histories.reading.layouts import date_columns
from app.resources.histories.reading.measures import measure_in
from app.resources.histories.schemas import HistoryOptions
from app.resources.matrices.reading import rows
from app.risk.ratings.scale import DEFAULT, is_rating, notches_of, parse_rating
from app.tables import Table
from app.tables.fields import count_known

_AFFIXES = re.compile(r"(?i)^to[ _:.]+|[ _.]+(cnt|counts?|n|pct)$")


def with_moves_named(table: Table) -> Table:
    """Preset the `column` options for two layouts whose headers would be misread: a rating beside a
    next or prior rating, and from/to ratings with start and end dates. Does nothing if the user
    chose any column.
    """
    if table.options.columns:
        return table
    return _with_spells(table) if may_name_obligors(table.headers) else _with_sides(table)


def _with_sides(table: Table) -> Table:
    """In a table without obligors, read a rating column and a next or prior rating column as the
    `from` and `to` of a list of transitions.
    """
    ratings = [name for name in table.headers if count_known([name], [RATING])]
    sides = count_known(table.headers, [rows.ORIGIN, rows.DESTINATION])
    if len(ratings) != 1 or sides == 2:
        return table
    for name in table.headers:
        is_next, cells = names_next(name), table.cells[ratings[0]]
        if (
            name != ratings[0]
            and (is_next or names_prior(name))
            and holds_labels(table, name, cells)
        ):
            origin, end = (ratings[0], name) if is_next else (name, ratings[0])
            columns = {"from": (origin,), "to": (end,)}
            return replace(table, options=replace(table.options, columns=columns))
    return table


def _with_spells(table: Table) -> Table:
    """Read rows of obligor, start date, end date, `from` and `to` as rating actions: `from` is the
    rating at the start date, and `to` the next rating at the end date.
    """
    origin, end = (
        next((name for name in table.headers if count_known([name], [side])), None)
        for side in (rows.ORIGIN, rows.DESTINATION)
    )
    dates = [name for name in table.headers if holds_calendar_dates(table, name)] if end else []
    are_spells = len(dates) == 2 and names_rating_end(dates[1], dates[0])
    if not (origin and end and are_spells) or origin in dates:
        return table
    # Cohorts have one end for each start, and can be counted as they are.
    are_cohorts = table.cells.select(dates).n_unique() == table.cells[dates[0]].n_unique()
    is_dated = count_known(table.headers, [DATE]) and not count_known(table.headers, [rows.COUNT])
    if are_cohorts and not is_dated:
        return table
    columns = {"date": (dates[0],), "rating": (origin,), "next": (end,)}
    return replace(table, options=replace(table.options, columns=columns))


def holds_counts(table: Table, query: HistoryOptions) -> bool:
    """Whether a table holds transition counts (from/to columns, or columns headed by ratings) and
    not rating actions.
    """
    chosen = set(table.options.columns)
    if chosen & {field.name for field in FIELDS} - {"sector"} or date_columns(table):
        return False
    if chosen & {"from", "to", "count", "period", "horizon"}:
        return True
    if count_known(table.headers, [OBLIGOR, DATE, RATING]) == 3:
        return count_known(table.headers, [rows.ORIGIN, rows.DESTINATION, rows.COUNT]) == 3
    if count_known(table.headers, [rows.ORIGIN, rows.DESTINATION]) == 2:
        origins = [name for name in table.headers if count_known([name], [rows.ORIGIN])]
        return not holds_calendar_dates(table, origins[0])
    labels = {*query.grades, *query.default}
    rated = [header for header in table.headers if is_rating(header) or header in labels]
    is_flag = {name.casefold() for name in rated} <= {"default", "defaulted"}
    return not is_flag or is_matrix(table)


def is_matrix(table: Table) -> bool:
    """Whether a table is laid out as a transition matrix: the same grades label rows and columns,
    or ratings and default head the columns beside a column of ratings.
    """
    rated = [name for name in table.headers if is_rating(name)]
    if any(map(notches_of, rated)) and DEFAULT in map(parse_rating, rated):
        return any(holds_ratings(table, name) for name in table.headers)
    ends = {_AFFIXES.sub("", name).casefold() for name in table.headers}
    return any(
        len({cell.casefold() for cell in sample(table, name)} & ends) > 1
        for name in table.headers
        if not measure_in(name)
    )
