"""Finds a portfolio's block of factor loadings: neighbouring columns of small numbers.

Their headers are the names of factors, some of which look like fields. `ID` and `NO` may be
Indonesia and Norway, and `Industry` may be a sector.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import polars as pl

from app.core.number_text import NOT_AVAILABLE
from app.tables.fields import Field, FieldRole, count_known
from app.tables.table import Table
from app.tables.text import EMPTY_MARKS

_SMALL = r"^[-+−(]?(\d?[.,]\d+|[01]|\d([.,]\d+)?[eE]-\d+|\d{1,3}([.,]\d+)? ?%)\)?$"
_FRACTION = r"[.,]\d*[1-9]"
_LIKE_AMOUNTS = ("mv", "size", "value")
"""Names of factors that are also headers of the exposure. MV is the Maldives."""
_MIN_COLUMNS = 3
_SAMPLE_ROWS = 500


def with_weight_columns(table: Table, fields: Sequence[Field]) -> Table:
    """Mark a portfolio's columns that seem to hold loadings, so that no field is looked for there.

    A column is left alone if its header names a field that such numbers could well be, like a PD.
    """
    amounts = [field for field in fields if field.role == FieldRole.AMOUNT]
    if not amounts or not len(table):
        return table
    sample = table.cells.gather_every(len(table) // _SAMPLE_ROWS + 1)
    fits = pl.all().str.contains(_SMALL) | pl.all().is_in([*EMPTY_MARKS, *NOT_AVAILABLE])
    # A row of totals or a mistyped cell does not change what a column is.
    is_small = sample.select((~fits).sum() <= pl.len() // 10).row(0, named=True)
    has_amount = any(count_known([name], amounts) for name in table.headers if not is_small[name])
    labels = [field for field in fields if field.is_label]
    found: list[str] = []
    for small, run in groupby(table.headers, is_small.__getitem__):
        headers = list(run) if small else []
        unknown = [name for name in headers if not count_known([name], fields)]
        if sum(sample[name].count() > 0 for name in unknown) < _MIN_COLUMNS:
            continue
        found += unknown
        for name in set(headers).difference(unknown):
            is_inside = headers.index(unknown[0]) < headers.index(name)
            if count_known([name], labels):
                is_weight = is_inside or sample[name].str.contains(_FRACTION).any()
            else:
                is_weight = is_inside and has_amount and name.casefold() in _LIKE_AMOUNTS
            found += [name] * bool(is_weight)
    return replace(table, weights=frozenset(found))
