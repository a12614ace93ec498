"""Applies the option `negative` to a portfolio file's rows with a negative exposure.

Funds list overdrafts and derivatives as negative, and some ledgers list every loan so.
"""

import polars as pl

from app.core.warning_codes import WarningCode
from app.resources.portfolios.schemas import NegativeExposures
from app.risk.portfolio.positions import Side
from app.tables import Table
from app.tables.grid import row_list


def dropped_rows(table: Table, amounts: pl.Series, rule: NegativeExposures | None) -> pl.Series:
    """A mask of the rows that `negative=drop` leaves out. It never leaves out all exposure."""
    negative = (amounts < 0).fill_null(False)
    dropped = negative & (rule == NegativeExposures.DROP and bool((amounts > 0).any()))
    if dropped.any():
        table.warn(
            WarningCode.NEGATIVES_DROPPED,
            f"Left out, as the exposure is negative: {row_list(table.rows.filter(dropped))}, "
            f"{amounts.filter(dropped).sum():,.12g} in all. No hedge is counted.",
        )
    return dropped


def without_signs(
    table: Table, header: str, positions: pl.DataFrame, rule: NegativeExposures | None
) -> pl.DataFrame:
    """The positions with exposures from zero up, and as hedges where `negative=short` says so.

    A minus sign on a position whose side is `short` needs no option. Without an option, any other
    is recorded as an error.
    """
    amounts = positions["exposure"]
    negative = (amounts < 0).fill_null(False)
    if not negative.any():
        return positions
    positions = positions.with_columns(amounts.abs())
    sides = pl.col("side") if "side" in positions else pl.lit(None, pl.String)
    rows = row_list(table.rows.filter(negative))
    if rule == NegativeExposures.ABSOLUTE:
        detail = f"The minus sign of the exposure was dropped in {rows}."
        table.warn(WarningCode.NEGATIVES_REVERSED, detail)
    elif rule == NegativeExposures.SHORT:
        detail = (
            f"Read as hedges, as the exposure is negative: {rows}, "
            f"{-amounts.filter(negative).sum():,.12g} in all. Each gains what a long position in "
            "its obligor would lose."
        )
        table.warn(WarningCode.NEGATIVES_SHORT, detail)
        hedge = pl.lit(Side.SHORT.value)
        return positions.with_columns(side=pl.when(negative).then(hedge).otherwise(sides))
    else:
        if "side" in positions:
            negative &= positions["side"].ne_missing(Side.SHORT.value)
        with table.checks.attempt():
            _refuse(table, header, negative, is_all=not (amounts > 0).any())
    return positions


def _refuse(table: Table, header: str, negative: pl.Series, is_all: bool) -> None:
    if is_all:
        advice, choices = "negative=absolute drops the sign", ["absolute"]
    else:
        advice = "negative=drop leaves it out, and negative=short reads it as a hedge"
        choices = ["drop", "short"]
    complaint = f"is negative, which an exposure cannot be. {advice}"
    table.refuse(negative, header, complaint, "negative", choices)
