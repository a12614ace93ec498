"""Whether a table of moves between ratings holds counts, or the events of single obligors."""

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
    """Choose the columns where their headers alone would mislead, unless the user chose any."""
    if table.options.columns:
        return table
    return _with_spells(table) if may_name_obligors(table.headers) else _with_sides(table)


def _with_sides(table: Table) -> Table:
    """Without obligors, a rating beside the next or the prior one is a list of transitions."""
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
    """Between two dates, an obligor held the rating `from` and ended in the rating `to`."""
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
    """Counts have columns of from and to, or columns headed by ratings. Events are the rest."""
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
    """The same grades head the columns and the rows, or default heads one among ratings."""
    rated = [name for name in table.headers if is_rating(name)]
    if any(map(notches_of, rated)) and DEFAULT in map(parse_rating, rated):
        return any(holds_ratings(table, name) for name in table.headers)
    ends = {_AFFIXES.sub("", name).casefold() for name in table.headers}
    return any(
        len({cell.casefold() for cell in sample(table, name)} & ends) > 1
        for name in table.headers
        if not measure_in(name)
    )
