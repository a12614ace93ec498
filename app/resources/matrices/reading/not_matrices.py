"""Builds helpful errors for an uploaded table in which no transition matrix was found."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import polars as pl

from app.core.problems import Checks, InvalidInput, listing
from app.risk.ratings.scale import is_rating
from app.tables import Field, Table
from app.tables.dates import holds_dates
from app.tables.fields import count_known
from app.tables.options import option_needed
from app.tables.vocabulary import OBLIGOR_IDS, OBLIGOR_NAMES, RATINGS, names

_OBLIGOR = Field(
    "obligor",
    (*OBLIGOR_IDS, *(name for name in OBLIGOR_NAMES if name != "name")),
    names("isin, cusip, loan id, position id, facility id, ticker"),
)
_ANY_KEY = Field("id", names("name, country, security, description"))
_RATING = Field("rating", RATINGS, ("pd",))
_EXPOSURE = Field(
    "exposure",
    names(
        "ead, exposure at default, market value, fair value, book value, notional, nominal, par, "
        "par value, face value, balance, outstanding, principal, amount, loan amount"
    ),
)
_SAMPLE_ROWS = 2000
_MAX_LABEL_COLUMNS = 50


def refuse_other_upload(table: Table, *, has_pds: bool = False) -> None:
    """Refuse a portfolio or a rating history that was uploaded as a matrix, and name the right
    route.

    With `has_pds` the table may be a master scale, which may list exposures but names no obligors.
    """
    rated = [name for name in table.headers if count_known([name], [_RATING])]
    repeats = any(not table.cells[name].is_unique().all() for name in rated)
    is_named = bool(count_known(table.headers, [_OBLIGOR]))
    is_keyed = is_named or bool(count_known(table.headers, [_ANY_KEY]) and repeats)
    if count_known(table.headers, [_EXPOSURE]) and (is_keyed or (rated and not has_pds)):
        what, route = "a portfolio, with a row for each position", "portfolios"
    elif rated and is_keyed and any(holds_dates(table, name) for name in table.headers):
        what, route = "a rating history, with a row for each rating action", "histories"
    else:
        return
    raise InvalidInput(
        f"The file looks like {what}, and not like a transition matrix. Post it to /v1/{route}.",
        row=table.header_row,
    )


def refuse_unnamed_sides(table: Table, columns: Mapping[str, Sequence[str]]) -> None:
    """If two columns look like the starting and final ratings of a from/to list but their headers
    were not recognised, raise an error that asks the user to name them.
    """
    taken = {
        name for field, found in columns.items() if field not in ("from", "to") for name in found
    }
    taken |= {header for header in table.headers if is_rating(header)}
    sample = table.cells.head(_SAMPLE_ROWS).drop(taken)
    pairs = [
        (one.name, other.name)
        for one, other in combinations(sample.get_columns()[:_MAX_LABEL_COLUMNS], 2)
        if _are_sides(one, other) and not holds_dates(table, one.name)
    ]
    known = {columns[side][0] for side in ("from", "to") if side in columns}
    pairs = [pair for pair in pairs if known <= set(pair)]
    if not pairs:
        return
    beside_known = [name for pair in pairs for name in pair if name not in known]
    start = pairs[0][0]
    offered = {"from": [start], "to": [other for one, other in pairs if one == start]}
    checks = Checks()
    for side, meaning in (("from", "starting"), ("to", "final")):
        if side not in columns:
            choices = [f"{side}:{name}" for name in (beside_known if known else offered[side])]
            detail = f"No column was recognised as the {meaning} rating. Try column={choices[0]}."
            checks.errors.append(option_needed(detail, "column", choices, row=table.header_row))
    checks.conclude()


def _are_sides(start: pl.Series, end: pl.Series) -> bool:
    """Whether two different columns look like starting and final ratings. Labels must repeat in
    `start`, and over half of the distinct labels must have a row with no move, such as BB to BB.
    """
    labels = start.drop_nulls().n_unique()
    stayers = start.filter(start == end).n_unique()
    return 0 < labels < start.count() and 2 * stayers > labels and not start.equals(end)


def no_matrix(table: Table) -> InvalidInput:
    """Build the general error for a table that holds no matrix, which describes the accepted
    layouts.
    """
    found = f"The headers are {listing(table.headers)}" if table.has_header else "It has no header"
    return InvalidInput(
        f"The file has no column of ratings whose labels also head columns. {found}. A matrix is "
        "a grid with a rating at the start of each row and at the top of each column; or a list "
        "with the columns from, to and count (or column=from:HEADER and column=to:HEADER); or a "
        "table of grades and PDs.",
        row=table.header_row,
    )
