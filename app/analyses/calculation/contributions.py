"""Contributions as tables: grouped, paged and exported."""

import io

import numpy as np
import polars as pl
from xlsxwriter import Workbook

from app.analyses.calculation.result import Contribution
from app.analyses.losses.study import Study
from app.core.problems import InvalidInput
from app.risk.numerics.arrays import Flags, Floats, distinct, sum_by
from app.risk.portfolio.positions import POSITION_KEY, TAG_PREFIX

MAX_SHEET_ROWS = 1_048_575
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def contribution_tables(
    study: Study, by_position: Floats, held: Flags | None
) -> dict[str, pl.DataFrame]:
    """One flat table for each grouping, the largest shortfall at the highest level first."""
    levels, positions = study.request.confidence, study.portfolio.positions
    names = [
        f"{measure} {level:.6g}" + " " * levels[:index].count(level)
        for measure in ("var", "expected_shortfall")
        for index, level in enumerate(levels)
    ]
    figures = pl.DataFrame(
        by_position.T, ["expected_loss", "standard_deviation", *names], orient="row"
    )
    figures.insert_column(0, positions["exposure"] * positions["count"])
    live = np.zeros(len(positions), bool)
    live[study.placed.obligors.position] = True
    live &= True if held is None else held

    tables = {}
    for name in study.request.contributions or ():
        keys = {"position": POSITION_KEY, "obligor": pl.coalesce("obligor", POSITION_KEY)}
        column = pl.col(name if name in ("rating", "sector") else TAG_PREFIX + name)
        table = positions.select(key=keys.get(name, column)).hstack(figures)
        if name == "obligor":
            # A position without an obligor is its own, even if its id is another's name.
            alone = positions.select(
                pl.when(pl.col("obligor").is_null()).then("row").alias("alone")
            )
            table = _summed(table.hstack(alone).filter(live), "key", "alone").drop("alone")
        elif name == "position":
            table = table.filter(live)
        else:
            table = _summed(table.filter(live), "key")
        leading = names[len(levels) + levels.index(max(levels))]
        tables[name] = table.sort(leading, descending=True, maintain_order=True)
    return tables


def _summed(table: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """By group. Polars' own sums add in no fixed order, which would change last digits."""
    first_row = table.select(keys).with_row_index().select(pl.min("index").over(keys))
    leaders, group = distinct(first_row.to_series().to_numpy().astype(np.int64))
    sums = {column.name: sum_by(group, column.to_numpy()) for column in table.drop(keys)}
    return table[leaders].with_columns(**sums)


def rows_of(table: pl.DataFrame) -> list[Contribution]:
    figures = table.drop("key").to_numpy()
    var, shortfall = np.split(figures[:, 3:], 2, axis=1)
    columns = (table["key"].to_list(), *figures.T[:3].tolist(), var.tolist(), shortfall.tolist())
    return [
        {
            "key": key,
            "exposure": exposure,
            "expected_loss": mean,
            "standard_deviation": deviation,
            "var": at_var,
            "expected_shortfall": beyond,
        }
        for key, exposure, mean, deviation, at_var, beyond in zip(*columns, strict=True)
    ]


def as_csv(table: pl.DataFrame) -> bytes:
    """An apostrophe goes before a key that a spreadsheet would take for a formula."""
    key, buffer = pl.col("key"), io.BytesIO()
    guarded = pl.when(key.str.contains(_FORMULA)).then("'" + key).otherwise(key)
    table.with_columns(key=guarded).write_csv(buffer, include_bom=True)
    return buffer.getvalue()


def as_workbook(table: pl.DataFrame) -> bytes:
    if len(table) > MAX_SHEET_ROWS:
        raise InvalidInput(f"A sheet cannot hold {len(table):,} rows. Ask for `format=csv`.")
    buffer = io.BytesIO()
    with Workbook(buffer, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet("Contributions")
        sheet.set_column(0, 0, 32, workbook.add_format({"num_format": "@"}))
        sheet.set_column(1, table.width - 1, 24, workbook.add_format({"num_format": "#,##0.00##"}))
        sheet.freeze_panes(1, 1)
        sheet.write_row(0, 0, table.columns, workbook.add_format({"bold": True}))
        for row, (key, *figures) in enumerate(table.iter_rows(), 1):
            sheet.write_string(row, 0, key or "")
            sheet.write_row(row, 1, figures)
    return buffer.getvalue()
