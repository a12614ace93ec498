"""Reads what borrowers may still draw, from a column of undrawn amounts or of credit limits."""

import re

import polars as pl

from app.core.warning_codes import Severity, WarningCode
from app.resources.portfolios.reading.columns import DRAWN
from app.resources.portfolios.reading.currency import amount_unit, stated_currency
from app.resources.portfolios.reading.terms.columns import TERM
from app.resources.portfolios.reading.terms.currencies import says_converted
from app.resources.portfolios.reading.terms.doubts import doubt, is_named
from app.tables import Table, has_percent_signs, read_numbers
from app.tables.grid import row_list
from app.tables.headers import key, words

_AT_DEFAULT = re.compile(r"\bead\b|at default|exposure value|(post|after|incl\w*) ccf")
_WITH_UNDRAWN = re.compile(r"(total|gross) exposure|\b(limit|commitment|committed)\b")
_DRAWN = re.compile(
    r"\b(drawn|outstanding|balance|bal|principal|upb|utili[sz]\w+|disbursed|funded|carrying|book"
    r"|saldo|encours|buchwert)\b"
)
_VALUATION = re.compile(r"\b(market|mkt|fair|mv|marktwert)\b")


def is_at_default(exposure: str) -> bool:
    """Whether a header names an exposure at default, in which undrawn amounts are counted."""
    said = " ".join(words(exposure))
    return bool(_AT_DEFAULT.search(said)) and not re.search(r"\bdrawn|on balance", said)


def read_undrawn(
    table: Table, header: str, name: str, exposure: str | None, positions: pl.DataFrame
) -> pl.Series:
    """Read the undrawn amounts from the column `header`, which holds the term `name`: `undrawn` or
    `limit`.

    `exposure` is the header of the drawn amounts, and `positions` has the fields read so far.
    """
    if exposure:
        _check_exposure(table, header, name, exposure)
    else:
        doubt(table, name, header, "No column was read as the exposure.")
    if has_percent_signs(table, header):
        table.refuse(table.cells[header].str.contains("%"), header, "is not an amount")
    amounts = read_numbers(table, header)
    if (amounts < 0).any() and not (amounts > 0).any():
        doubt(table, name, header, "Its amounts are negative, and would lose their sign.")
        amounts = amounts.abs()
    if name == "limit":
        table.refuse(amounts < 0, header, "is negative, which a limit cannot be")
        amounts = _unused(table, header, amounts, positions)
    if (overdrawn := amounts < 0).any():
        table.warn(
            WarningCode.OVERDRAWN,
            f"By {header!r}, more is drawn than the limit allows in "
            f"{row_list(table.rows.filter(overdrawn))}. The whole exposure counts, and nothing "
            "as undrawn.",
        )
    if exposure and (amounts > 0).any():
        _warn_unless_drawn(table, header, name, exposure)
    return amounts.clip(0)


def _check_exposure(table: Table, header: str, name: str, exposure: str) -> None:
    """Raise a doubt if the exposure is not a drawn amount in the same unit as the column."""
    said = " ".join(words(exposure))
    if is_at_default(exposure):
        reason = f"{exposure!r} is an exposure at default, which already counts what may be drawn."
        doubt(table, name, header, reason, Severity.LOW)
    cells = table.cells[exposure]
    others = [other for other in table.headers if other not in (exposure, header)]
    has_drawn = any(key(one) in DRAWN and not table.cells[one].equals(cells) for one in others)
    is_limit = any(
        _WITH_UNDRAWN.search(" ".join(words(one))) and table.cells[one].equals(cells)
        for one in others
    )
    if not _DRAWN.search(said) and (_WITH_UNDRAWN.search(said) or has_drawn or is_limit):
        reason = f"{exposure!r} may include what is undrawn, which would then count twice."
        doubt(table, name, header, reason, Severity.MEDIUM)
    if name == "limit" and _VALUATION.search(said):
        reason = f"{exposure!r} is a valuation, so the limit less it is not what may be drawn."
        doubt(table, name, header, reason, Severity.MEDIUM)
    currencies = {stated_currency(table, one) for one in (header, exposure)} - {None}
    if amount_unit(header) != amount_unit(exposure) or len(currencies) > 1:
        doubt(table, name, header, f"It does not state the same unit as {exposure!r}.")
    is_mixed = any(
        table.cells[one].drop_nulls().n_unique() > 1
        for one in TERM["currency"].candidates(table, others)
    )
    if is_mixed and says_converted(table, exposure) != says_converted(table, header):
        reason = f"Of this column and {exposure!r}, only one seems converted into one currency."
        doubt(table, name, header, reason)


def _unused(table: Table, header: str, limits: pl.Series, positions: pl.DataFrame) -> pl.Series:
    """Each limit less the drawn amount. A limit of zero means that the position has none."""
    drawn = positions.get_column("exposure", default=1.0)
    unused = (limits - drawn).set((limits == 0).fill_null(False), 0.0)
    if "side" in positions:
        unused = unused.set(positions["side"].eq_missing("short"), None)
    if (unused < 0).sum() > max(unused.count() / 2, 1):
        doubt(table, "limit", header, "Most exposures exceed it.")
    if "obligor" in positions:
        lines = pl.DataFrame({"obligor": positions["obligor"], "limit": limits, "unused": unused})
        several = lines.drop_nulls().filter(pl.col("obligor").is_duplicated(), pl.col("limit") > 0)
        is_shared = several.n_unique(["obligor", "limit"]) == several["obligor"].n_unique()
        if is_shared and (several["unused"] > 0).any():
            reason = "It is the same on all of an obligor's rows, so they may share one limit."
            doubt(table, "limit", header, reason)
    return unused


def _warn_unless_drawn(table: Table, header: str, name: str, exposure: str) -> None:
    said = " ".join(words(exposure))
    is_plain = _DRAWN.search(said) or _VALUATION.search(said) or is_named(table, name)
    if is_at_default(exposure) or not is_plain:
        table.warn(
            WarningCode.TERM_ASSUMED,
            f"{exposure!r} was taken as the drawn amount alone, beside {header!r}. If it already "
            f"counts what may be drawn, upload with `column={name}:`.",
        )
