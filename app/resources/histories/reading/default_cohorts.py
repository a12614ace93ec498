"""Gathers the numbers in a table of default counts into one row for each cohort, that is, each
combination of period, rating and sector.
"""

import re
from dataclasses import replace

import polars as pl

from app.core.problems import Checks, InvalidInput, listing
from app.core.warning_codes import WarningCode
from app.resources.histories.reading.content import holds_flags, holds_numbers
from app.resources.histories.reading.default_layouts import (
    UNSTATED,
    DefaultCountLayout,
    row_measures,
)
from app.resources.histories.reading.default_totals import without_totals
from app.resources.histories.reading.measures import DEFAULTS, OBLIGORS, RATE, measure_in
from app.resources.histories.schemas import HistoryOptions
from app.resources.matrices.schemas import MatrixValues
from app.tables import Limits, Table, has_percent_signs, read_numbers
from app.tables.grid import row_list
from app.tables.headers import unit_of
from app.tables.numbers import PER_UNIT
from app.tables.options import FractionUnit, option_needed
from app.tables.text import TRUE, available

KEYS = ("period", "rating", "sector")


def read_cohorts(layout: DefaultCountLayout, query: HistoryOptions, limits: Limits) -> pl.DataFrame:
    """Return one row for each cohort of a default count table, with its `period`, `rating` and
    `sector`, and a column for each quantity in the file, such as `obligors` or `defaults`.

    `index` is the cohort's first row in the table. `per_unit` turns its default rate into a
    fraction by division (100 for percent), and is null if the unit is unknown.
    """
    table = layout.table
    limits.check("cells", len(table) * len(layout.figures))
    keys = _filled_down(layout)
    checks, parts = Checks(), []
    for header in layout.figures:
        with checks.attempt(), table.offering_to_leave_out():
            parts.append(_figures_of(layout, header, keys, query))
    checks.conclude()
    figures = pl.concat(parts).drop_nulls("measure")
    _warn_of_unread(layout)
    if is_sample(layout):
        return _counted(table, figures)
    figures = without_totals(table, figures, query.notation().grades)
    _refuse_repeats(layout, figures)
    value = pl.col("value")
    return figures.group_by(KEYS, maintain_order=True).agg(
        pl.col("index").first(),
        pl.col("per_unit").filter(pl.col("measure") == RATE).first(),
        *(
            value.filter(pl.col("measure") == name).first().alias(name)
            for name in figures["measure"].unique()
        ),
    )


def is_sample(layout: DefaultCountLayout) -> bool:
    """Whether each row is one obligor in one period, with a flag for its default."""
    table = layout.table
    return (
        layout.measures == {DEFAULTS}
        and bool(table.options.columns.get(DEFAULTS))
        and all(holds_flags(table, header) for header in layout.figures)
    )


def _filled_down(layout: DefaultCountLayout) -> pl.DataFrame:
    """A frame with each table row's number (`index`) and its labels for `period`, `rating`,
    `sector` and `measure` (what the row counts, such as defaults).

    A column that is at least a third blank probably had merged cells. It is filled from the row
    above, unless two rows would then have the same labels.
    """
    table = layout.table
    nothing = pl.lit(None, pl.String)
    keys = table.cells.with_row_index("\0").select(
        pl.col("\0").alias("index"),
        *(
            (pl.col(layout.keys[key]) if key in layout.keys else nothing).alias(key)
            for key in (*KEYS, "measure")
        ),
    )
    merged = [key for key in layout.keys if 3 * keys[key].null_count() >= len(table)]
    filled = keys.with_columns(pl.col(merged).forward_fill())
    if not merged or filled.equals(keys) or filled.drop("index").is_duplicated().any():
        return keys
    headers = listing(layout.keys[key] for key in merged)
    table.warn(
        WarningCode.LABELS_FILLED_DOWN, f"A blank in {headers} was read as the label above it."
    )
    return filled


def _figures_of(
    layout: DefaultCountLayout, header: str, keys: pl.DataFrame, query: HistoryOptions
) -> pl.DataFrame:
    table, (name, label) = layout.table, layout.figures[header]
    per_unit = pl.lit(_per_unit(table, header, query), pl.Float64)
    if name:
        measure = pl.lit(_unstated(table, layout, query) if name == UNSTATED else name)
    else:
        said = row_measures(table, layout.keys["measure"])
        measure = pl.col("measure").replace_strict(said, default=None)
        units = {text: PER_UNIT.get(unit_of(text) or "") for text in said}
        stated = pl.col("measure").replace_strict(units, default=None, return_dtype=pl.Float64)
        per_unit = pl.coalesce(stated, per_unit)
    if is_sample(layout):
        flags = available(table, header).str.to_lowercase()
        values = flags.is_in(TRUE).cast(pl.Float64)
    else:
        values = read_numbers(
            table, header, small=name == RATE and unit_of(header) != FractionUnit.BPS
        )
        table.refuse(values < 0, header, "is negative")
        table.refuse(values > 1e15, header, "is too large for a count")
    across = {layout.across: pl.lit(label)} if layout.across else {}
    return keys.with_columns(measure=measure, per_unit=per_unit, value=values, **across)


def _per_unit(table: Table, header: str, query: HistoryOptions) -> float | None:
    """The divisor that turns a column's rates into fractions (100 for percent), taken from its
    cells, the `values` option, its header or a title. None if no unit is stated.
    """
    if has_percent_signs(table, header):
        return PER_UNIT[FractionUnit.PERCENT]
    said = (query.values, *map(unit_of, (header, *table.titles)))
    return next((PER_UNIT[unit] for unit in said if unit in PER_UNIT), None)


def _unstated(table: Table, layout: DefaultCountLayout, query: HistoryOptions) -> str:
    if query.values:
        return DEFAULTS if query.values == MatrixValues.COUNT else RATE
    whole = (table.cells[name].str.contains(r"^\d+$").all() for name in layout.figures)
    return DEFAULTS if all(whole) and not any(map(unit_of, table.titles)) else RATE


def _warn_of_unread(layout: DefaultCountLayout) -> None:
    table = layout.table
    others = table.other_columns(layout.columns)
    unread = [name for name in others if measure_in(name) and holds_numbers(table, name)]
    if "measure" in layout.keys:
        header = layout.keys["measure"]
        texts = table.cells[header].drop_nulls().unique(maintain_order=True)
        unread += [text for text in texts.head(20) if text not in row_measures(table, header)]
    if unread and not is_sample(layout):
        table.warn(
            WarningCode.COLUMN_NOT_READ,
            f"The figures under {listing(unread)} were not read. To use such a column, name it "
            "with column=obligors:, column=defaults: or column=default_rate:.",
        )


def _counted(table: Table, figures: pl.DataFrame) -> pl.DataFrame:
    detail = "Each row was read as one obligor, flagged if it defaulted in the period that follows."
    table.warn(WarningCode.COUNT_ASSUMED, detail)
    if (blank := figures["value"].is_null()).any():
        rows = row_list(table.rows.filter(blank))
        table.warn(WarningCode.COHORTS_DROPPED, f"Left out for want of a flag: {rows}.")
    return (
        figures.drop_nulls("value")
        .group_by(KEYS, maintain_order=True)
        .agg(
            pl.col("index").first(),
            pl.len().cast(pl.Float64).alias(OBLIGORS),
            pl.col("value").sum().alias(DEFAULTS),
        )
    )


def _refuse_repeats(layout: DefaultCountLayout, figures: pl.DataFrame) -> None:
    """Refuse a table that lists a cohort twice. If an unread column tells the two rows apart, the
    error suggests filtering on it or reading it as a key.
    """
    table = layout.table
    first = figures.select(pl.col("index").min().over(*KEYS, "measure")).to_series()
    repeats = (first != figures["index"]).arg_true()
    if repeats.is_empty():
        return
    one, other = first[repeats[0]], figures["index"][repeats[0]]
    row = table.rows[other]
    finding = f"Row {row} has the same period and rating as row {table.rows[one]}."
    apart = [
        name
        for name in table.other_columns(layout.columns)
        if table.cells[name][one] != table.cells[name][other]
        and (2 * table.cells[name].n_unique() <= len(table) or not holds_numbers(table, name))
    ]
    if not apart:
        raise InvalidInput(f"{finding} Give each cohort once, with its sum.", row=row)
    free = [key for key in KEYS if key not in (*layout.keys, layout.across)]
    kept = [f"{apart[0]}:{value}" for value in table.cells[apart[0]].drop_nulls().unique().sort()]
    advice = f"Keep one part of the file, as in where={kept[0]}"
    if not free or re.search(r"(?i)horizon|tenor|agency|scenario|version", apart[0]):
        raise option_needed(f"{finding} {advice}.", "where", kept[:50], row=row)
    choices = [f"{key}:{name}" for key in free for name in apart]
    detail = f"{finding} {advice}, or say what tells them apart, as in column={choices[0]}."
    raise option_needed(detail, "column", choices, row=row)


def cohort_table(layout: DefaultCountLayout, cohorts: pl.DataFrame) -> tuple[Table, dict[str, str]]:
    """Return a table of the cohorts' period, rating and sector labels, and the header of each. It
    keeps the file's row numbers, so that errors point to the right rows.
    """
    table = layout.table
    headers = {key: layout.keys.get(key, key) for key in KEYS if cohorts[key].count()}
    cells = cohorts.select(pl.col(key).alias(header) for key, header in headers.items())
    rows = table.rows.gather(cohorts["index"])
    return replace(table, cells=cells, rows=rows, stored={}, widths=None), headers
