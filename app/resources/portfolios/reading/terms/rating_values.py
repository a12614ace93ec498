"""Reads each position's own values by rating, from one cell of JSON or from a column for each
rating, such as `Value AAA` and `Value AA`.
"""

import json
import re
from collections.abc import Sequence

import polars as pl
from pydantic import TypeAdapter, ValidationError

from app.core.duplicates import repeated
from app.core.problems import InvalidInput, listing
from app.core.warning_codes import Severity, WarningCode
from app.risk.ratings.scale import DEFAULT, is_rating, parse_rating
from app.tables import Table, read_fractions
from app.tables.numbers import PER_UNIT
from app.tables.options import FractionUnit, option_needed
from app.tables.text import available

_VALUE = r"(?:(?:rating|forward|fwd)[ _]?)?(?:value|val|price)"
_HEADER = re.compile(
    rf"(?i){_VALUE}[ _:(\[-]*(?:(?:if|in|at)[ _])?(?P<after>[^ )\]%]+)[)\]]?(?: ?\(?%\)?)?"
    rf"|(?P<before>\S+?)[ _]{_VALUE}(?: ?\(?%\)?)?"
)
_MIN_COLUMNS = 3
"""Fewer columns, such as `Value A` and `Value B`, are likelier to be about something else."""
_MAX_PLAIN_VALUE = 2
"""A larger value of one unit of exposure suggests prices per hundred, or amounts."""
_BY_RATING: TypeAdapter[dict[str, float] | list[float]] = TypeAdapter(
    dict[str, float] | list[float]
)


def value_columns(headers: Sequence[str]) -> list[str]:
    """The headers that give a value in an agency's rating, if there are enough of them."""
    found = [name for name in headers if _HEADER.fullmatch(name) and is_rating(_label(name))]
    return found if len(found) >= _MIN_COLUMNS else []


def _label(header: str) -> str:
    found = _HEADER.fullmatch(header)
    return found["after"] or found["before"] if found else header


def read_rating_values(table: Table, headers: Sequence[str]) -> pl.Series:
    """Read each row's values per unit of exposure, as the JSON text in which they are stored."""
    if len(headers) == 1:
        return _from_json(table, headers[0])
    if defaults := [name for name in headers if parse_rating(_label(name)) == DEFAULT]:
        detail = f"{listing(defaults)} was not read: in default, a position is worth 1 − its LGD."
        table.warn(WarningCode.COLUMN_NOT_READ, detail, Severity.LOW)
    headers = [name for name in headers if name not in defaults]
    if not headers or len(repeated(pl.Series(map(_label, headers), dtype=pl.String))):
        detail = "The rating_values need one column for each rating other than default."
        raise InvalidInput(detail, row=table.header_row)
    members = []
    for header in headers:
        values = read_fractions(table, header, "rating_values")
        _check_size(table, header, values > _MAX_PLAIN_VALUE)
        members.append(f"{json.dumps(_label(header))}: " + values.cast(pl.String))
    joined = pl.concat_str(map(pl.lit, members), separator=", ", ignore_nulls=True)
    return pl.select(pl.when(joined != "").then("{" + joined + "}")).to_series()


def _from_json(table: Table, header: str) -> pl.Series:
    cells = available(table, header)
    divisor = PER_UNIT[table.options.units.get("rating_values", FractionUnit.FRACTION)]
    stored, large = {}, []
    for cell in cells.drop_nulls().unique(maintain_order=True):
        try:
            given = _BY_RATING.validate_json(cell.replace("'", '"'), strict=True)
        except ValidationError:
            continue
        if isinstance(given, dict):
            stored[cell] = json.dumps({key.strip(): one / divisor for key, one in given.items()})
        else:
            stored[cell] = json.dumps([one / divisor for one in given])
        if max(given.values() if isinstance(given, dict) else given, default=0) > _MAX_PLAIN_VALUE:
            large.append(cell)
    values = cells.replace_strict(stored, default=None, return_dtype=pl.String).cast(pl.String)
    complaint = 'is not a JSON list of values, nor an object like {"A": 1.01, "B": 0.93}'
    table.refuse(cells.is_not_null() & values.is_null(), header, complaint)
    _check_size(table, header, cells.is_in(large))
    return values


def _check_size(table: Table, header: str, large: pl.Series) -> None:
    if large.any() and "rating_values" not in table.options.units:
        raise option_needed(
            f"Rating values are per unit of exposure, and {header!r} has some above "
            f"{_MAX_PLAIN_VALUE}. For prices per hundred, pass unit=rating_values:percent; to take "
            "them as they are, unit=rating_values:fraction.",
            "unit",
            ("rating_values:percent", "rating_values:fraction"),
            row=table.rows.filter(large)[0],
            column=header,
        )
