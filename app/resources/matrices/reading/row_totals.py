"""Checks the rows of a matrix against the totals that the file prints beside them."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from app.core.warning_codes import WarningCode
from app.resources.matrices.schemas import RowTotals
from app.risk.numerics.arrays import Floats
from app.risk.ratings.transition_matrix import rounding_of
from app.tables import Table
from app.tables.grid import row_list
from app.tables.headers import key
from app.tables.numbers import readings

_TOTAL = re.compile(r"(row|grand)?(totals?|totale|sum|summe|gesamt|all)")


def total_column(headers: Sequence[str]) -> str | None:
    return next((header for header in headers if _TOTAL.fullmatch(key(header))), None)


def reconciled(table: Table, header: str, values: Floats) -> RowTotals | None:
    """Compare the row sums of `values` with the column of totals `header`, and warn if they differ.

    The totals may include or exclude withdrawals, the last column of `values`. Returns None if the
    column has no numbers, or holds cohort sizes beside rows of probabilities.
    """
    candidates = [
        (printed, sums)
        for reading in readings(table.cells[header]).values()
        if np.isfinite(printed := reading.to_numpy()).any()
        for sums in (values.sum(axis=1), values[:, :-1].sum(axis=1))
    ]
    if not candidates:
        return None
    rounding = rounding_of(values)

    def misses(pair: tuple[Floats, Floats]) -> int:
        return int((~(np.abs(pair[0] - pair[1]) <= rounding)).sum())

    printed, sums = min(candidates, key=misses)
    known = np.isfinite(printed)
    if (values % 1 == 0).all():
        rounding = rounding if (printed[known] == 100).all() else 0.0
    differs = known & (np.abs(printed - sums) > rounding + 1e-9)
    if differs.sum() > known.sum() / 2 and _are_shares(sums) and not _are_shares(printed[known]):
        return None
    if differs.any():
        first = int(differs.argmax())
        table.warn(
            WarningCode.TOTAL_DIFFERS,
            f"The cells do not add up to {header!r} in "
            f"{row_list(table.rows.filter(pl.Series(differs)))}: the first has {sums[first]:.6g} "
            f"against {printed[first]:.6g}. A column may be missing or misread.",
        )
    stated, read = float(printed[known].sum()), float(sums[known].sum())
    return RowTotals(
        column=header, stated=stated, read=read, difference=stated - read, agrees=not differs.any()
    )


def _are_shares(sums: Floats) -> bool:
    return any((np.abs(sums / whole - 1) < 0.03).mean() > 0.7 for whole in (1, 100))
