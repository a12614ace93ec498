"""Reads exposure schedules from single cells, such as `1:800; 2:500` or `[[1, 800], [2, 500]]`."""

from dataclasses import replace
from datetime import date

import polars as pl

from app.resources.portfolios.reading.maturities import read_years, years_left
from app.resources.portfolios.reading.terms.doubts import doubt
from app.risk.portfolio.field_values import MAX_STEPS
from app.tables import Table, read_numbers
from app.tables.headers import words
from app.tables.text import available

_JSON = r"^[\[{]"
_STEP = r"^\s*(?<time>[^:]*[^:\s])\s*:\s*(?<amount>[^:%]*[^:%\s])\s*$"


def read_schedules(
    table: Table, header: str, as_of: date | None, exposures: pl.Series | None
) -> pl.Series:
    """Read each row's steps of years and exposure. Times may be tenors such as `6M`, or with
    `as_of` dates.
    """
    cells = available(table, header)
    texts = _step_texts(cells)
    table.refuse(texts.list.len() > MAX_STEPS, header, f"has more than {MAX_STEPS:,} steps")
    steps = pl.DataFrame({"text": texts}).with_row_index().explode("text").drop_nulls()
    steps = steps.hstack(steps["text"].str.extract_groups(_STEP).struct.unnest())
    indices = cells.to_frame("cell").with_row_index()["index"]
    malformed = indices.is_in(steps["index"].filter(steps["time"].is_null()).implode())
    table.refuse(malformed, header, "is not a schedule of years and exposures, like 1:800; 2:500")
    if steps.is_empty():
        return pl.repeat(None, len(table), eager=True)

    is_json = cells.str.contains(_JSON).all()
    options = replace(table.options, decimal=".") if is_json else table.options
    by_step = replace(table, rows=table.rows.gather(steps["index"]), stored={}, options=options)
    times = replace(by_step, cells=steps.select(pl.col("time").alias(header)))
    years = _years(times, header, as_of)
    by_step = replace(by_step, cells=steps.select(pl.col("amount").alias(header)))
    amounts = read_numbers(by_step, header)

    pairs = steps.select("index", step=pl.concat_arr(pl.lit(years), pl.lit(amounts)))
    schedules = pairs.group_by("index", maintain_order=True).agg("step")
    found = indices.to_frame("index").join(schedules, "index", "left", maintain_order="left")[
        "step"
    ]
    if exposures is not None:
        _check_balances(table, header, found, exposures)
    return found


def _check_balances(table: Table, header: str, schedules: pl.Series, exposures: pl.Series) -> None:
    """Raise a doubt if most schedules seem to list payments or shares, and not what is owed."""
    amounts = schedules.list.eval(pl.element().arr.get(1)).list
    most = schedules.count() / 2
    if (
        amounts.max().is_between(0, 100, "right") & (amounts.max() < 0.05 * exposures)
    ).sum() > most:
        doubt(table, "schedule", header, "Its amounts are so small that they may be shares.")
    repaid = amounts.sum() / exposures
    # With interest, payments come to more than the loan, but then they do not fall as balances do.
    is_level = (
        (amounts.len() > 1)
        & (amounts.last() >= amounts.first())
        & (amounts.first() < 0.6 * exposures)
    )
    are_payments = (repaid.is_between(0.995, 1.005) & (amounts.last() > 0)) | (
        is_level & (repaid > 1)
    )
    if are_payments.sum() > most and {"exposure", "ead", "balance"}.isdisjoint(words(header)):
        reason = "Its amounts would repay the exposure, so they may be payments and not balances."
        doubt(table, "schedule", header, reason)


def _years(times: Table, header: str, as_of: date | None) -> pl.Series:
    """Read a table that has one step's time in each row."""
    dated = times.cells[header].str.contains(r"^[0-9]{4}|[-/.].*[-/.]")
    if as_of and dated.any():
        return years_left(times, header, as_of)
    times.refuse(dated, header, "is not a number of years. Dates need as_of=YYYY-MM-DD")
    return read_years(times, header, "schedule")


def _step_texts(cells: pl.Series) -> pl.Series:
    """Split each cell into texts of the form `TIME:AMOUNT`."""
    cell = pl.col("cell")
    as_pairs = (
        cell.str.replace_all(r"[\])]\s*,\s*[\[(]", ";")
        .str.replace_all(r"[\[\]()\"']", "")
        .str.replace_all(",", ":")
    )
    as_object = cell.str.replace_all(r"[{}\"']", "").str.replace_all(",", ";")
    plain = cell.str.replace_all("=", ":").str.replace_all(r"[|\r\n]", ";")
    # A comma or a space divides steps only where nothing else does, as it may be part of a number.
    is_run_on = ~plain.str.contains(";") & (plain.str.count_matches(":") > 1)
    divided = plain.str.replace_all(r"[,\s]+([0-9][0-9.-]*[A-Za-z]*\s*:)", ";$1")
    text = (
        pl.when(cell.str.starts_with("["))
        .then(as_pairs)
        .when(cell.str.starts_with("{"))
        .then(as_object)
        .when(is_run_on)
        .then(divided)
        .otherwise(plain)
    )
    filled = pl.element().filter(pl.element().str.strip_chars() != "")
    return cells.to_frame("cell").select(text.str.split(";").list.eval(filled)).to_series()
