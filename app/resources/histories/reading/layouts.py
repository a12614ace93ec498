"""Converts other layouts of rating histories, such as a column for each date or no header, to one
row per rating action.
"""

import re
from dataclasses import replace

import polars as pl

from app.core.problems import listing
from app.core.warning_codes import WarningCode
from app.resources.histories.reading.columns import DATE, OBLIGOR, RATING
from app.resources.histories.reading.content import holds_ratings
from app.risk.ratings.scale import WITHDRAWN
from app.tables import Limits, Table
from app.tables.dates import holds_dates, looks_like_date
from app.tables.fields import count_known
from app.tables.grid import Grid
from app.tables.layout import is_figure, with_headers
from app.tables.reshape import unpivoted

_RATING_AFFIX = re.compile(r"(?i)^(rating|grade)[ _.]*|[ _.]*(rating|grade)$")


def as_actions(table: Table, limits: Limits) -> Table:
    """Reshape a panel with a column for each date or each obligor into one row per rating. A blank
    in a panel becomes a withdrawn rating.
    """
    if not table.has_header:
        return _with_columns_by_content(table)
    if count_known(table.headers, [RATING]) or "rating" in table.options.columns:
        return table
    if (dates := date_columns(table)) and "date" not in table.headers:
        detail = "Each dated column was read as ratings, and a blank as not rated."
        return _of_panel(unpivoted(table, dates, "date", "rating", limits), detail)
    if count_known(table.headers, [DATE]) and not count_known(table.headers, [OBLIGOR]):
        obligors = {name: name for name in table.headers if holds_ratings(table, name)}
        if len(obligors) == len(table.headers) - 1 and len(obligors) > 1:
            detail = "Each column was read as an obligor's ratings, and a blank as not rated."
            return _of_panel(unpivoted(table, obligors, "obligor", "rating", limits), detail)
    return table


def with_years_as_header(table: Table) -> Table:
    """Use a first row such as `Rating, 2020, 2021` as the header of a table that has none. The
    general table reader takes such a row for data.
    """
    first = table.cells.row(0)
    years = [cell for cell in first if cell and is_figure(cell)]
    is_header = len(years) > 1 and all(re.fullmatch(r"(19|20)\d\d", year) for year in years)
    if table.has_header or not is_header or not count_known(first, [OBLIGOR, RATING]):
        return table
    repeats = pl.all_horizontal(map(pl.Expr.eq_missing, map(pl.col, table.headers), first))
    body = table.keep(~table.cells.select(repeats).to_series())
    if not len(body):
        return table
    grid = Grid(body.cells, body.rows, body.source, body.stored, warnings=body.warnings)
    named = with_headers(grid, first)
    return replace(named, options=table.options, header_row=table.rows[0], titles=table.titles)


def date_columns(table: Table) -> dict[str, str]:
    """For a panel with a row per obligor and a column per date, map each dated header to its date:
    `Rating 2020` gives `2020`. Empty for other tables.
    """
    dates = {header: _RATING_AFFIX.sub("", header) for header in table.headers}
    dates = {header: date for header, date in dates.items() if looks_like_date(date)}
    return dates if len(dates) > 1 and "date" not in table.options.columns else {}


def _of_panel(table: Table, detail: str) -> Table:
    table.warn(WarningCode.PANEL_READ, detail)
    return replace(table, cells=table.cells.with_columns(pl.col("rating").fill_null(WITHDRAWN)))


def _with_columns_by_content(table: Table) -> Table:
    """Identify the obligor, date and rating columns of a three-column table without a header, from
    their cells.
    """
    ratings = [name for name in table.headers if holds_ratings(table, name)]
    dates = [name for name in table.headers if holds_dates(table, name)]
    if len(dates) > 1:  # ids can pass for Excel's day numbers
        dates = [name for name in dates if table.cells[name].str.contains(r"\D").any()]
    if len(table.headers) != 3 or len(ratings) != 1 or len(dates) != 1 or table.options.columns:
        return table
    obligors = [name for name in table.headers if name not in (*ratings, *dates)]
    columns = {"obligor": tuple(obligors), "date": tuple(dates), "rating": tuple(ratings)}
    table.warn(
        WarningCode.LABELS_ASSUMED,
        f"The file has no header. {listing([*obligors, *dates, *ratings])} were read as the "
        "obligor, the date and the rating.",
    )
    return replace(table, options=replace(table.options, columns=columns))
