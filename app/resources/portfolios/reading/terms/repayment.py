"""Settles a file's rows whose kind of repayment does not go with their other terms."""

import polars as pl

from app.core.warning_codes import WarningCode
from app.resources.portfolios.reading.terms.doubts import is_named
from app.risk.portfolio.positions import Repayment
from app.tables import Table
from app.tables.grid import row_list


def settled_repayments(table: Table, header: str, positions: pl.DataFrame) -> pl.Series:
    """The positions' `repayment`, replaced with a warning where it cannot be applied.

    If the user named the column, only a missing maturity is mended, since overdue and open-ended
    loans are part of any book. The other conflicts are then refused, as they are in JSON.
    """

    def lacks(name: str) -> pl.Expr:
        return pl.col(name).is_null() if name in positions else pl.lit(True)

    kind, is_lenient = pl.col("repayment"), not is_named(table, "repayment")
    amortises = kind.is_in([Repayment.LINEAR.value, Repayment.ANNUITY.value])
    for conflict, replacement, finding in (
        (
            amortises & ~lacks("schedule") & is_lenient,
            None,
            "also has a schedule, which was used instead",
        ),
        (
            amortises & lacks("maturity") & lacks("schedule"),
            Repayment.BULLET.value,
            "has no maturity ahead to repay by, so its exposure stays as it is (bullet)",
        ),
        (
            (kind == Repayment.ANNUITY.value) & lacks("interest_rate") & is_lenient,
            Repayment.LINEAR.value,
            "is an annuity without an interest rate, so it was stored as linear, which repays "
            "somewhat sooner",
        ),
    ):
        rows = table.rows.filter(positions.select(conflict).to_series())
        if len(rows):
            detail = f"A loan that amortises by {header!r} {finding}: {row_list(rows)}."
            table.warn(WarningCode.REPAYMENT_REPLACED, detail)
            mended = pl.when(conflict).then(pl.lit(replacement, pl.String)).otherwise(kind)
            positions = positions.with_columns(repayment=mended)
    return positions["repayment"]
