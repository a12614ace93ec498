"""Recognises a rating history, transition matrix or master scale uploaded as a portfolio by
mistake.
"""

from collections.abc import Mapping, Sequence

from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.resources.portfolios.reading.columns import FIELD
from app.resources.portfolios.reading.ratings import holds_ratings
from app.risk.ratings.scale import DEFAULT, fold_label, parse_rating
from app.tables import Table
from app.tables.dates import holds_dates, looks_like_date
from app.tables.fields import likely_columns
from app.tables.headers import key, words

_PERIODS = {"year", "date", "period", "quarter", "month", "cohort", "time"}
_ENDS = ({"from", "old", "previous", "prior", "origin"}, {"to", "new", "next", "destination"})
_AMOUNTS = {"amount", "amt", "balance", "principal", "outstanding", "exposure"}
_COUNTS = {"n", "transitions", "probability", "prob"}
_SAMPLE = 500


def check_kind(table: Table, matched: Mapping[str, Sequence[str]]) -> None:
    """Refuse a file without exposures that looks like a history, matrix or master scale, and name
    the right route. Only warn if the user has chosen an exposure or count column.
    """
    is_insisted = not {"exposure", "count"}.isdisjoint(table.options.columns)
    has_exposure = bool(likely_columns(table, FIELD["exposure"], {}))
    if has_exposure or not (found := _other_kind(table, matched)):
        return
    detail = f"The file looks like {found[0]}, not a portfolio. Post it to {found[1]}."
    if is_insisted:
        table.warn(WarningCode.OTHER_KIND_OF_FILE, detail)
        return
    counts = matched.get("count")
    choice = f"count:{counts[0]}" if counts else "exposure:HEADER"
    advice = f"If its rows are positions all the same, pass column={choice}."
    raise InvalidInput(f"{detail} {advice}", row=table.header_row)


def _other_kind(table: Table, matched: Mapping[str, Sequence[str]]) -> tuple[str, str] | None:
    """If the table looks like something other than a portfolio, return a description of it and the
    route that accepts it.
    """
    periods = [name for name in table.headers if _holds_periods(table, name)]
    # A position's sector or rating may also head a column of loadings.
    is_described = "lgd" in matched or {"count", "pd"} <= matched.keys()
    if not is_described and _is_matrix(table):
        return "a transition matrix", "/v1/matrices, or with one for each period to /v1/histories"
    if periods and any(key(name).endswith("defaults") for name in table.headers):
        return "a history of default counts", "/v1/histories"
    has_amounts = any(_AMOUNTS.intersection(words(name)) for name in table.headers)
    if matched.get("count") or matched.get("exposure") or has_amounts:
        return None
    is_panel = sum(looks_like_date(name) and holds_ratings(table, name) for name in table.headers)
    names = [found[0] for field in ("obligor", "id") if (found := matched.get(field))]
    recurs = any(table.cells[name].n_unique() < len(table) for name in names)
    if is_panel > 1 or (periods and recurs and "rating" in matched):
        return "a rating history", "/v1/histories"
    ratings = matched.get("rating")
    if ratings and "pd" in matched and not names and table.cells[ratings[0]].is_unique().all():
        return "a master scale of grades and PDs", "/v1/matrices"
    return None


def _holds_periods(table: Table, header: str) -> bool:
    is_named = not _PERIODS.isdisjoint(words(header)) and "maturity" not in words(header)
    return is_named and table.cells[header].n_unique() > 1 and holds_dates(table, header)


def _is_matrix(table: Table) -> bool:
    """Whether the table looks like a transition matrix: a column's labels recur as headers, or two
    rating columns form a from/to list.
    """
    headers = {fold_label(name) for name in table.headers}
    has_default = any(parse_rating(name) == DEFAULT for name in table.headers)
    for cells in table.cells.head(_SAMPLE):
        labels = {fold_label(cell) for cell in cells.drop_nulls()}
        if len(labels & headers) >= max(3 - has_default, len(labels) / 2):
            return True
    rated = [name for name in table.headers if holds_ratings(table, name)]
    is_counted = any(key(name) in _COUNTS for name in table.headers)
    is_named = all(any(ends.intersection(words(name)) for name in rated) for ends in _ENDS)
    return len(rated) == 2 and (is_named or is_counted)
