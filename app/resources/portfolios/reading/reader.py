"""Reads an uploaded table into a validated portfolio."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

from app.core.number_text import EITHER_MARK, DecimalMark, bare_numbers
from app.core.problems import InvalidInput
from app.core.warning_codes import WarningCode
from app.resources.portfolios.reading.columns import TOTAL_EXPOSURES
from app.resources.portfolios.reading.currency import amount_unit, read_currency, stated_currency
from app.resources.portfolios.reading.double_counting import (
    check_one_date,
    warn_of_total_among_positions,
)
from app.resources.portfolios.reading.matching import Matched, is_last_resort, match_fields
from app.resources.portfolios.reading.maturities import read_maturities, read_years
from app.resources.portfolios.reading.negatives import dropped_rows, without_signs
from app.resources.portfolios.reading.obligors import read_obligors
from app.resources.portfolios.reading.ratings import ratings_of, without_industries
from app.resources.portfolios.reading.reconciliation import Ledger
from app.resources.portfolios.reading.terms.columns import TERM
from app.resources.portfolios.reading.terms.reader import TermReader
from app.resources.portfolios.reading.unread import warn_of_unread_columns
from app.resources.portfolios.schemas import PortfolioOptions
from app.risk.portfolio.positions import TAG_PREFIX, Portfolio, Side
from app.tables import Limits, Table, has_percent_signs, read_fractions, read_numbers, read_text
from app.tables.grid import row_list
from app.tables.headers import key, unit_of, words
from app.tables.options import option_needed

_FRACTIONS = ("lgd", "recovery", "lgd_sd", "pd")
_AVERAGE = {"average", "avg", "weighted"}


def read_portfolio(
    table: Table, query: PortfolioOptions, limits: Limits
) -> tuple[Portfolio, dict[str, Any]]:
    """Return the portfolio in a table, and the summary fields that describe how it was read.

    Assumptions are added to `table.warnings`. Errors are collected over all columns and raised
    together.
    """
    checks = table.checks
    matched = match_fields(table, query)
    with checks.attempt():
        check_one_date(table, matched)
    is_one_date = not any(error.faults[0].option == "where" for error in checks.errors)
    columns = {"row": table.rows}
    for name in (name for name, found in matched.items() if found and name not in TERM):
        with checks.attempt(), table.offering_to_leave_out(), _offering_to_skip(name):
            columns[name] = _read_field(table, name, matched[name], query, limits)
    negative = pl.repeat(False, len(table), eager=True)
    if (amounts := columns.get("exposure")) is not None:
        negative = dropped_rows(table, amounts, query.negative)
    headers = {name: found[0] for name, found in matched.items() if name in columns}
    if "recovery" in columns:
        columns["lgd"], headers["lgd"] = 1 - columns.pop("recovery"), headers.pop("recovery")
        table.warn(
            WarningCode.LGD_FROM_RECOVERY, f"The LGD is one minus the column {headers['lgd']!r}."
        )
    if not is_one_date or not (matched.keys() & {"rating", "pd"}) <= columns.keys():
        columns.pop("obligor", None)  # whether its positions agree cannot be told yet
    # Names of securities say more than who the issuer is, so they stay a tag as well. So do the
    # loan terms, since contributions are often wanted by currency or by stage.
    tags = [
        *table.other_columns({name: found for name, found in matched.items() if name not in TERM}),
        *(name for name in matched.get("obligor", ()) if is_last_resort(table, name)),
    ]
    columns |= {TAG_PREFIX + name: table.cells[name] for name in table.headers if name in tags}
    terms = _read_terms(
        table.keep(~negative), matched, query, pl.DataFrame(columns).filter(~negative)
    )
    positions, matched = terms.positions, matched | terms.columns
    headers |= {
        "undrawn" if name == "limit" else name: found[0] for name, found in terms.columns.items()
    }
    with checks.attempt():
        positions = _per_obligor(table, positions, headers) if "count" in headers else positions
    try:
        portfolio = Portfolio.of(
            positions, headers, table.source.sheet, query.rating_scale, query.obligor_rating
        )
    except InvalidInput as error:
        checks.errors += [table.with_rows_to_leave_out(part) for part in error.parts or [error]]
    checks.conclude()

    rows = portfolio.positions["row"]
    impaired = rows.filter(portfolio.marked("stage", 3)) if "stage" in matched else None
    warn_of_unread_columns(table, matched, query.as_of, terms.unread, impaired)
    warn_of_total_among_positions(table, portfolio)
    origin = table.summary(matched).model_dump()
    if amounts is not None:
        ledger = Ledger(table, headers["exposure"], amounts, negative)
        if "count" in headers:
            ledger.count_obligors(headers["count"], not _is_shared(table, headers["exposure"]))
        if "side" in headers:
            ledger.allow_for_hedges(rows.filter(portfolio.marked("side", Side.SHORT)))
        origin |= {
            "currency": _currency(table, headers["exposure"], portfolio),
            "amount_unit": amount_unit(headers["exposure"]),
            "left_out": ledger.left_out(),
            "reconciliation": ledger.reconciliation(),
        }
    return _with_decimal_mark(portfolio, table.options.decimal), origin


def _with_decimal_mark(portfolio: Portfolio, stated: DecimalMark | None) -> Portfolio:
    """Keep the decimal mark that the user stated, if a tag needs it to be read as numbers."""
    tags = (portfolio.positions[TAG_PREFIX + tag] for tag in portfolio.tags)
    if stated and any(bare_numbers(cells).str.contains(EITHER_MARK).any() for cells in tags):
        return replace(portfolio, decimal_mark=stated)
    return portfolio


def _read_terms(
    table: Table, matched: Matched, query: PortfolioOptions, positions: pl.DataFrame
) -> TermReader:
    """Add the loan terms to the positions, and settle the signs of their exposures."""
    terms = TermReader(table, matched, query, positions)
    # The side may explain a minus sign, and the other terms need the exposure without one.
    terms.read("side")
    if "exposure" in positions:
        header = matched["exposure"][0]
        terms.positions = without_signs(table, header, terms.positions, query.negative)
    terms.read(*(name for name in TERM if name != "side"))
    return terms


def _currency(table: Table, exposure: str, portfolio: Portfolio) -> str | None:
    """The one currency of all the exposures, or None."""
    if not portfolio.has("currency"):
        return read_currency(table, exposure)
    stated = stated_currency(table, exposure)
    currencies = portfolio.positions["currency"].drop_nulls().unique()
    return currencies[0][:20] if len(currencies) == 1 and stated in (None, "$") else stated


@contextmanager
def _offering_to_skip(name: str) -> Iterator[None]:
    """A context that extends an error in an optional column (maturity, duration or sector) with the
    suggestion to skip that column.
    """
    try:
        yield
    except InvalidInput as error:
        if name not in ("maturity", "duration", "sector") or error.faults[0].option:
            raise
        faults = [replace(fault, option="column", choices=(f"{name}:",)) for fault in error.faults]
        detail = f"{error.detail} To read no {name}, pass `column={name}:`."
        raise InvalidInput(detail, faults=faults) from None


def _read_field(
    table: Table, name: str, found: tuple[str, ...], query: PortfolioOptions, limits: Limits
) -> pl.Series:
    header = found[0]
    if name == "id":
        return table.cells[header]
    if name == "sector":
        return read_text(table, header)
    if name == "obligor":
        return read_obligors(table, found, query.obligor_names)
    if name == "rating":
        ratings = ratings_of(table, found, query.rating_rule, query.rating_scale, limits)
        return without_industries(table, ratings, header)
    table.refuse(table.cells[header].is_in(["NaN", "nan", "NAN"]), header, "is not a number")
    if name in _FRACTIONS:
        return _fractions(table, header, name)
    if name == "maturity":
        return read_maturities(table, header, query.as_of)
    if name == "duration":
        years = read_years(table, header, name)
        table.refuse(years < 0, header, "is negative")
        return years
    if has_percent_signs(table, header):
        table.warn(
            WarningCode.PERCENT_EXPOSURE, f"The column {header!r} is in percent: 1% was read as 1."
        )
    return read_numbers(table, header)


def _fractions(table: Table, header: str, name: str) -> pl.Series:
    """Read the LGD, recovery or PD column as fractions from 0 to 1. Asks for the unit if the size
    of the values contradicts the header.
    """
    values = read_fractions(table, header, name)
    if name in table.options.units or has_percent_signs(table, header):
        too_large = values > 1
        table.refuse(too_large, header, "is more than 100%")
        return values
    if unit_of(header) is None and (values > 1).any():
        index = (values > 1).arg_true()[0]
        detail = (
            f"The {name} must be from 0 to 1, and is {table.cells[header][index]} in row "
            f"{table.rows[index]}. If {header!r} is in percent, pass unit={name}:percent."
        )
        choices = (f"{name}:percent", f"{name}:bps")
        raise option_needed(detail, "unit", choices, row=table.rows[index], column=header)
    table.refuse(values > 1, header, "is more than 100%")
    # PDs may well all be below 1%, but not losses or recoveries.
    if name != "pd" and unit_of(header) and (values <= 0.01).all() and (values > 0).any():
        detail = (
            f"By its header, no value in {header!r} is above 1%. If the values are fractions, "
            f"pass unit={name}:fraction; if they are that small, unit={name}:{unit_of(header)}."
        )
        choices = (f"{name}:fraction", f"{name}:{unit_of(header)}")
        raise option_needed(detail, "unit", choices, row=table.header_row, column=header)
    return values


def _is_shared(table: Table, exposure: str) -> bool:
    """Whether the exposure column is the total over each row's `count` obligors, and not the
    exposure of each.
    """
    stated = table.options.units.get("exposure")
    return stated == "total" or (stated is None and key(exposure) in map(key, TOTAL_EXPOSURES))


def _shared_out(positions: pl.DataFrame) -> pl.DataFrame:
    """Divide each of a row's amounts by its count of obligors."""
    count = pl.col("count").clip(1)
    shares = [pl.col(name) / count for name in ("exposure", "undrawn") if name in positions]
    if "schedule" in positions:
        divisors = pl.concat_arr(pl.lit(1.0, pl.Float64), count.cast(pl.Float64))
        steps = positions.select("row", "schedule", divisors=divisors).explode("schedule")
        steps = steps.drop_nulls("schedule").select("row", pl.col("schedule") / pl.col("divisors"))
        schedules = steps.group_by("row", maintain_order=True).agg("schedule")
        positions = positions.drop("schedule").join(schedules, "row", "left", maintain_order="left")
    return positions.with_columns(shares)


def _per_obligor(table: Table, positions: pl.DataFrame, headers: Mapping[str, str]) -> pl.DataFrame:
    """Apply the `count` column: drop rows with a count of zero, and divide the exposure by the
    count if the file gives each row's total.
    """
    empty = (positions["count"] == 0).fill_null(False)
    if empty.any() and not empty.all():
        rows = row_list(positions["row"].filter(empty))
        table.warn(WarningCode.EMPTY_ROWS_DROPPED, f"Left out, as the count is zero: {rows}.")
        positions = positions.filter(~empty)
    if "exposure" not in headers or not (positions["count"] > 1).any():
        return positions
    exposure, count = headers["exposure"], headers["count"]
    stated = table.options.units.get("exposure")
    if _is_shared(table, exposure):
        table.warn(
            WarningCode.EXPOSURE_SHARED,
            f"{exposure!r} was shared equally among each row's {count!r}.",
        )
        return _shared_out(positions)
    averaged = [name for name in headers.values() if _AVERAGE.intersection(words(name))]
    if stated is None and averaged and exposure not in averaged:
        raise option_needed(
            f"Beside {averaged[0]!r}, {exposure!r} may be the sum over a row's {count!r}. Say "
            "which it is, with unit=exposure:total or unit=exposure:each.",
            "unit",
            ("exposure:total", "exposure:each"),
            row=table.header_row,
            column=exposure,
        )
    table.warn(
        WarningCode.EXPOSURE_PER_OBLIGOR,
        f"{exposure!r} was read as the exposure of each one of a row's {count!r}. If it is their "
        "sum, upload with unit=exposure:total.",
    )
    return positions
